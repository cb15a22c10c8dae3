import { connect } from 'node:net';
import type { Client } from 'pg';
import { ignore } from '../../base/maybe-promise';
import { isServerError } from './errors';
import { Exchange, type Request } from './exchange';

export type PgClient = Client & { readonly processID: number; readonly secretKey: number };

const CANCEL_REQUEST_CODE = 80877102;
const CANCEL_TIMEOUT_MS = 1000;

/** One pg client's health and transaction status, and the round trips made on it. */
export class Wire {
  /** From the server's last ReadyForQuery: idle, in a transaction, or in a failed one. */
  status: 'I' | 'T' | 'E' = 'I';
  /** Why the connection is unusable. */
  failure: unknown;
  #current: Exchange | undefined;
  #onReady: (() => void) | undefined;
  #cancelling: Promise<void> | undefined;

  constructor(readonly client: PgClient) {
    const lost = (error?: unknown): void => {
      this.failure ??= error ?? new Error('Connection terminated');
      this.#ready();
    };
    // Without a listener, an error between two statements would end the process.
    client.on('error', lost).on('end', lost);
    client.on('notice', ({ routine }) => {
      if (this.#current && routine === 'SyncRepWaitForLSN') this.#current.isUnreplicated = true;
    });
    client.connection.prependListener('readyForQuery', ({ status }: Pick<Wire, 'status'>) => {
      this.status = status;
      this.#ready();
    });
  }

  /** Never rejects. It resolves once `status` and `failure` say what the exchange left behind. */
  send(request: Request): Promise<Exchange> {
    // A cancel request that is still on its way would hit this statement instead.
    if (this.#cancelling) return this.#cancelling.then(() => this.send(request));
    return new Promise((resolve) => {
      const exchange: Exchange = new Exchange(request, this.#parserFor, (error) => {
        if (error) exchange.error = error;
        if (error && !this.failure && isServerError(error)) {
          this.#onReady = () => resolve(exchange);
          return;
        }
        // After pg's own `query_timeout` the server is still at work on the statement.
        if (error) this.destroy(error);
        resolve(exchange);
      });
      this.#current = exchange;
      if (this.failure) exchange.callback(this.failure);
      else this.client.query(exchange);
    });
  }

  cancel(): void {
    const { host, port, processID, secretKey } = this.client;
    if (this.#current) this.#current.wasCancelled = true;
    this.#cancelling ??= new Promise((resolve) => {
      const packet = Buffer.alloc(16);
      [16, CANCEL_REQUEST_CODE, processID, secretKey].forEach((field, index) => {
        packet.writeInt32BE(field, index * 4);
      });
      const socket = host.startsWith('/')
        ? connect(`${host}/.s.PGSQL.${port}`)
        : connect(port, host);
      socket.setTimeout(CANCEL_TIMEOUT_MS, () => {
        socket.destroy();
        this.destroy();
      });
      socket.on('error', ignore).on('close', () => {
        this.#cancelling = undefined;
        resolve();
      });
      socket.resume().write(packet);
    });
  }

  destroy(reason: unknown = new Error('Connection terminated: the server did not answer')): void {
    this.failure ??= reason;
    this.client.connection.stream.destroy();
  }

  get isCancelling(): boolean {
    return this.#cancelling !== undefined;
  }

  readonly #parserFor = (oid: number): ((text: string) => unknown) =>
    this.client.getTypeParser(oid, 'text') as (text: string) => unknown;

  #ready(): void {
    this.#onReady?.();
    this.#onReady = undefined;
  }
}
