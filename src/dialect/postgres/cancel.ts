import type { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import type { Client } from 'pg';
import { settlesWithin } from '../../base/timers';

export type PgClient = Client & { readonly processID: number; readonly secretKey: number };

/** What we use of pg's `Connection`. */
interface Connection extends EventEmitter {
  readonly stream: Duplex;
  readonly ssl: unknown;
  readonly sslNegotiation?: string;
  connect(portOrPath: number | string, host?: string): void;
  requestSsl(): void;
  cancel(processID: number, secretKey: number): void;
}

const TIMEOUT_MS = 1000;

/**
 * Asks the server to cancel what `client` is running, by the way that the client itself took:
 * through the pool's `stream` option, and with TLS. Gives false if the request may yet arrive.
 */
export async function requestCancel(client: PgClient, stream: unknown): Promise<boolean> {
  const { host, port, processID, secretKey } = client;
  const { ssl, sslNegotiation, constructor } = client.connection as unknown as Connection;
  const Type = constructor as new (options: object) => Connection;
  let connection: Connection | undefined;
  const closed = new Promise((resolve) => {
    // A stream that is no factory is taken: it is the client's own.
    const factory = typeof stream === 'function' ? stream : undefined;
    const opened = (connection = new Type({ stream: factory, ssl, sslNegotiation }));
    opened.on('error', resolve).on('end', resolve);
    opened.once(ssl ? 'sslconnect' : 'connect', () => opened.cancel(processID, secretKey));
    if (ssl && sslNegotiation !== 'direct') opened.once('connect', () => opened.requestSsl());
    if (host.startsWith('/')) opened.connect(`${host}/.s.PGSQL.${port}`);
    else opened.connect(port, host);
  });
  const isOver = await settlesWithin(closed, TIMEOUT_MS);
  connection?.stream.destroy();
  return isOver;
}
