import { QueryFailedError, type QueryRunner } from 'typeorm';
import { ignore } from '../../base/maybe-promise';
import { driverErrorOf } from '../error-kind';
import type { LockView } from '../session';
import type { Result, Statement } from '../statement';
import { effectOf } from './effect';
import { endsConnection } from './errors';
import { hangUp, type Connection, type Mysql2 } from './mysql2';
import { blockersOf, killQuery, SERVER_SQL, serverIn } from './spare';

export interface WireContext {
  readonly mysql: Mysql2;
  /** Gives the ids of each `waiter` for a row lock and its `holder`, and no row if it cannot tell yet. */
  lockWaitsSql(): string;
  /** The driver's pool puts each connection back to the server's settings. */
  readonly isResetOnRelease: boolean;
  readonly setUpSql: string;
  /** mysql2's time-out for each statement, where TypeORM's `enableQueryTimeout` asks for one. */
  readonly timeout: number | undefined;
}

/** What a statement without rows gives. */
interface Header {
  readonly serverStatus?: number;
  readonly affectedRows?: number;
}

/** The protocol's flags. */
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;

/** The server of each connection that has been set up. */
const servers = new WeakMap<Connection, unknown>();

/** One connection. Whatever waits for it fails when it is lost or destroyed. */
export class Wire {
  #status = AUTOCOMMIT;
  #failure: Error | undefined;
  /** Fails the one wait for the server. */
  #abort: ((error: Error) => void) | undefined;
  /** A stream's query, which goes on after its reader has left. */
  #streaming: Promise<void> | undefined;
  #killing: Promise<void> | undefined;
  #isReleased = false;

  constructor(
    private readonly runner: QueryRunner,
    readonly native: Connection,
    private readonly context: WireContext,
  ) {
    native.on('error', this.#lose).on('end', this.#lose);
  }

  get isBroken(): boolean {
    return this.#failure !== undefined;
  }

  /** As the database last reported it. */
  get inTransaction(): boolean {
    return (this.#status & IN_TRANSACTION) !== 0;
  }

  /** False for a connection that is new, or that has been changed since we last had it. */
  get isSetUp(): boolean {
    const commitsAtOnce = ((this.native.serverStatus ?? AUTOCOMMIT) & AUTOCOMMIT) !== 0;
    return servers.has(this.native) && commitsAtOnce && !this.context.isResetOnRelease;
  }

  async setUp(): Promise<void> {
    const isKnown = servers.has(this.native);
    try {
      await this.#ask(this.context.setUpSql);
      if (!isKnown) servers.set(this.native, serverIn((await this.#ask(SERVER_SQL)).raw));
    } catch (error) {
      this.destroy();
      throw error;
    }
  }

  /**
   * Fails with the driver's own error. Neither rows nor an error come with the status, so that is
   * asked for if it may have changed.
   */
  send(sql: string, values?: readonly unknown[], statement?: Statement): Promise<Result> {
    const idle = this.idle();
    if (idle) return idle.then(() => this.send(sql, values, statement));
    return this.#ask(sql, values, statement?.isFixed).then(
      (result) => {
        const mayHaveChanged =
          Array.isArray(result.raw) &&
          ((this.#status & AUTOCOMMIT) === 0 || effectOf(sql, statement) !== 'none');
        return mayHaveChanged ? this.#probe().then(() => result) : result;
      },
      async (error: unknown) => {
        if (this.#status !== AUTOCOMMIT || effectOf(sql, statement) !== 'none') await this.#probe();
        throw error;
      },
    );
  }

  async stream(sql: string, values: unknown[] | undefined): ReturnType<QueryRunner['stream']> {
    await this.idle();
    if (this.#failure) throw new QueryFailedError(sql, values, this.#failure);
    let stream!: ReturnType<QueryRunner['stream']>;
    this.#streaming = this.#unlessLost<void>((resolve, reject) => {
      stream = this.runner.stream(sql, values, resolve, reject);
      stream.catch(reject);
    })
      .catch(() => this.#probe())
      .then(() => (this.#streaming = undefined));
    return stream;
  }

  /** Waits for the rest of a stream, and for a request to kill, which would hit the next statement. */
  idle(): Promise<void> | undefined {
    if (this.isBroken) return undefined;
    return (this.#streaming ?? this.#killing)?.then(() => this.idle());
  }

  /** Asks the database whether a transaction is open. */
  async refresh(): Promise<void> {
    await this.idle();
    await this.#probe();
  }

  get locks(): LockView {
    const { native, context } = this;
    const server = servers.get(native);
    return {
      database: server,
      id: native.threadId,
      blockers: () => blockersOf(context.mysql, native, server, () => context.lockWaitsSql()),
    };
  }

  cancel(): void {
    if (!this.#abort || this.#killing) return;
    const { native } = this;
    this.#killing = killQuery(this.context.mysql, native, servers.get(native)).then((isSettled) => {
      this.#killing = undefined;
      if (!isSettled) this.destroy();
    });
  }

  destroy(): void {
    this.#lose();
  }

  /** Discards the connection if it is not clean. */
  release(): void {
    const isBusy = this.#abort ?? this.#streaming ?? this.#killing;
    const isClean = !isBusy && this.#status === AUTOCOMMIT;
    if (!isClean) this.destroy();
    if (this.isBroken || this.#isReleased) return;
    this.#isReleased = true;
    this.native.off('error', this.#lose).off('end', this.#lose);
    void this.runner.release();
  }

  readonly #lose = (error?: Error): void => {
    if (this.#failure || this.#isReleased) return;
    const code = 'PROTOCOL_CONNECTION_LOST';
    this.#failure = error ?? Object.assign(new Error('The connection is closed.'), { code });
    hangUp(this.native);
    this.#abort?.(this.#failure);
  };

  /** A connection whose state cannot be learnt is of no more use. */
  #probe(): Promise<void> {
    return this.#ask('DO 0').then(ignore, () => this.destroy());
  }

  /** Past TypeORM's runner, which makes a dozen promises and a stack trace, and gives no arrays. */
  #ask(sql: string, values?: readonly unknown[], asArrays = false): Promise<Result> {
    const { timeout } = this.context;
    const options = asArrays ? { sql, timeout, rowsAsArray: true } : { sql, timeout };
    return this.#unlessLost((resolve, reject) =>
      this.native.query(options, values, (error, raw) => {
        if (error) return reject(error);
        const { serverStatus, affectedRows } = raw as Header;
        if (serverStatus !== undefined) this.#status = serverStatus & (IN_TRANSACTION | AUTOCOMMIT);
        resolve({ raw, rows: Array.isArray(raw) ? raw : [], affected: affectedRows });
      }),
    );
  }

  /** mysql2 leaves a query unanswered when its connection is destroyed. */
  #unlessLost<T>(
    work: (resolve: (value: T) => void, reject: (error: unknown) => void) => void,
  ): Promise<T> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const ended = (): void => {
        if (this.#abort === fail) this.#abort = undefined;
      };
      const fail = (thrown: unknown): void => {
        const error = driverErrorOf(thrown);
        ended();
        if (endsConnection(error)) this.#lose(error as Error);
        reject(error);
      };
      this.#abort = fail;
      try {
        work((value) => (ended(), resolve(value)), fail);
      } catch (error) {
        fail(error);
      }
    });
  }
}
