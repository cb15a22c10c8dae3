import { callbackify } from 'node:util';
import type { Client } from 'pg';
import { toPromise } from '../../base/maybe-promise';
import { standInFor, type SendNative } from '../native';

type Callback = (error: unknown, result?: unknown) => void;
type Query = (...args: unknown[]) => Promise<unknown>;

interface Config {
  readonly text?: string;
  readonly cursor?: Config;
  callback?: Callback;
  submit?: unknown;
  handleError: (...args: unknown[]) => void;
  handleReadyForQuery: (...args: unknown[]) => void;
}

/** pg's `query()` gives a promise, calls back, or gives back a cursor or a COPY stream. */
export function guardClient(client: object, send: SendNative): object {
  const heard = new WeakSet([client]);
  /** The runner may have another connection by now, and listeners are on the first. */
  const heardFrom = (native: Client): Client => {
    if (heard.has(native)) return native;
    heard.add(native);
    return native.on('notification', (message) => (client as Client).emit('notification', message));
  };

  const query = (given: string | Config, ...rest: unknown[]): unknown => {
    const config = typeof given === 'string' ? undefined : given;
    const sql = config ? (config.text ?? config.cursor?.text ?? '') : (given as string);
    const run = (use: (query: Query) => Promise<unknown>): Promise<unknown> =>
      toPromise(() => send(sql, (native) => use(heardFrom(native as Client).query.bind(native))));

    if (typeof config?.submit === 'function') {
      let isSubmitted = false;
      run((query) => {
        isSubmitted = true;
        return untilEnded(config, () => query(config, ...rest));
      }).catch((error: unknown) => {
        if (isSubmitted) return;
        config.callback ??= rest.find(isCallback);
        config.handleError(error, (client as Client).connection);
      });
      return config;
    }

    const callback = rest.find(isCallback) ?? config?.callback;
    if (!callback) return run((query) => query(given, ...rest));
    const plain = config && Object.assign(Object.create(config) as Config, { callback: undefined });
    const answer = run((query) => query(plain ?? given, ...rest.filter((arg) => arg !== callback)));
    return callbackify(() => answer)((error, result) => callback(error, result));
  };
  return standInFor(client, { query });
}

function isCallback(value: unknown): value is Callback {
  return typeof value === 'function';
}

/** These two are all that pg tells a custom query of its end. */
function untilEnded(config: Config, submit: () => unknown): Promise<void> {
  return new Promise((resolve, reject) => {
    const { handleError, handleReadyForQuery } = config;
    config.handleError = (...args) => (reject(args[0]), handleError.apply(config, args));
    config.handleReadyForQuery = (...args) => (resolve(), handleReadyForQuery.apply(config, args));
    submit();
  });
}
