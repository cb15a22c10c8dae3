/** What we use of mysql2, which is an optional peer. */
import type { EventEmitter } from 'node:events';

export interface Connection extends EventEmitter {
  readonly threadId: number;
  readonly config: object;
  /** The flags of the server's last answer. Older versions do not keep them. */
  readonly serverStatus?: number;
  readonly stream: { destroy(): void };
  query(options: object, values: unknown, done: (error: Error | null, raw: unknown) => void): void;
  promise(): { query(options: object | string, values?: unknown): Promise<[unknown, unknown]> };
  end(done: () => void): void;
  destroy(): void;
}

export interface Mysql2 {
  readonly Connection: new (options: { config: object }) => Connection;
  createConnection(options: object): Connection;
}

/** mysql2's own `destroy()` only half-closes the socket, and then waits for the server. */
export function hangUp(connection: Connection): void {
  connection.destroy();
  connection.stream.destroy();
}
