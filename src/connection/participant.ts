import { randomUUID } from 'node:crypto';
import { ConfigurationError, OutcomeUnknownError, WaitTimeoutError } from '../base/errors';
import { isReadOnlyRefusal } from '../dialect/error-kind';
import type { Session } from '../dialect/session';
import { plainStatement } from '../dialect/statement';
import type { Preparing, TwoPhaseDialect } from '../dialect/two-phase';
import type { Decision, FinishResult, Participant } from '../strategy/participant';
import { bounded } from './bounded';
import { unconfirmed } from './branch-errors';
import type { Pools } from './pools';
import type { Resource } from './resource';

/** A live transaction is given this long to decide before recovery moves on. */
const PROBE_WAIT_MS = 1000;
/** The pool is given this long before a spare connection is opened. */
const POOL_WAIT_MS = 500;
const LOOK = 'typeorm_units_look';

/** The work that `jta` and recovery do on a unit outside any transaction of the application's. */
export class UnitParticipant implements Participant {
  identity: string | undefined;
  lacksRights = false;
  hasUnconfirmedTables = false;
  /** The role of the pool's connections, which is read with the identity. */
  role: string | undefined;

  constructor(
    private readonly resource: Resource,
    private readonly pools: Pick<Pools, 'acquireOrSpare'>,
  ) {}

  get unit(): string {
    return this.resource.name;
  }

  get sql(): TwoPhaseDialect {
    const { twoPhase } = this.resource.dialect;
    if (twoPhase) return twoPhase;
    throw new ConfigurationError(
      `Unit '${this.unit}' cannot take part in 'jta', which needs PostgreSQL or SQLite. ` +
        `Use strategy 'resource-local'.`,
    );
  }

  get preparing(): Preparing {
    return this.sql.preparing!;
  }

  get whyNoPrepare(): string | undefined {
    return this.sql.whyNoPrepare;
  }

  get isDurable(): boolean {
    return this.sql.isDurable;
  }

  /** A standby or a read-only role shares its primary's identity, but can give no verdict. */
  async readIdentity(): Promise<string | undefined> {
    const { tables, preparing, replication } = this.sql;
    return this.#use(async (session) => {
      this.role ??= await preparing?.currentRole(session);
      const access = await tables.access(session);
      // It may hold decisions, so it must not pass for a unit that has none.
      if (this.identity && (access === 'read-only' || access === 'denied')) {
        throw new ConfigurationError(`its decision table can no longer be written to (${access})`);
      }
      this.lacksRights = access === 'denied';
      const identity = access === 'usable' ? await tables.readIdentity(session) : undefined;
      if (replication && identity && identity !== this.identity) this.hasUnconfirmedTables = true;
      return (this.identity = identity);
    });
  }

  async createTables(waitMs = Infinity): Promise<void> {
    if (this.identity && !this.hasUnconfirmedTables) return;
    if (!(await this.#hasTables())) await this.#create();
    if (!this.identity || !this.hasUnconfirmedTables) return;
    const read = (session: Session): Promise<unknown> => this.sql.tables.readIdentity(session);
    if ((await this.#confirmed({ waitMs }, read)) === this.identity) {
      this.hasUnconfirmedTables = false;
    }
  }

  async #create(): Promise<void> {
    try {
      await this.#inTransaction({ mayDecide: true }, async (session) => {
        for (const sql of this.sql.tables.createSql()) {
          await session.execute(plainStatement(sql), []);
        }
        await session.commit();
      });
    } catch (error) {
      // A unit that cannot be written to needs no table, and another replica may have won the race.
      if (!isReadOnlyRefusal(error) && !(await this.#hasTables())) throw error;
    }
    await this.readIdentity();
  }

  async #hasTables(): Promise<boolean> {
    return (await this.readIdentity()) !== undefined || this.lacksRights;
  }

  /** A SELECT would miss a row that is yet to commit; an INSERT of the same key waits for it. */
  probe(id: string): Promise<boolean> {
    const lockWaitMs = Math.min(this.resource.waitTimeoutMs, PROBE_WAIT_MS);
    const found = this.#confirmed({ lockWaitMs }, async (session) => {
      return !(await this.sql.tables.tryInsert(session, id));
    });
    return found.catch((cause: unknown) => {
      if (!(cause instanceof WaitTimeoutError)) throw cause;
      throw new WaitTimeoutError('it is busy, or the transaction is still running', { cause });
    });
  }

  listDecisions(): Promise<Decision[]> {
    return this.#use((session) => this.sql.tables.list(session));
  }

  deleteDecisions(ids: readonly string[]): Promise<void> {
    return this.#inTransaction({}, async (session) => {
      await this.sql.tables.delete(session, ids);
      await session.commit();
    });
  }

  async listPrepared({ confirmed } = { confirmed: false }): Promise<string[]> {
    const { preparing } = this.sql;
    if (!preparing) return [];
    const list = (session: Session): Promise<string[]> => preparing.list(session);
    return confirmed ? this.#confirmed({}, list) : this.#use(list);
  }

  finishPrepared(id: string, commit: boolean): Promise<FinishResult> {
    return this.#use((session) => this.preparing.finish(session, id, commit));
  }

  didCommit(receipt: string): Promise<boolean | undefined> {
    return this.#use((session) => this.preparing.didCommit(session, receipt));
  }

  /**
   * Gives what `look` saw, once the synchronous standbys have it too. They get the log in order, so
   * a later commit that they acknowledge proves it. That commit is in the same transaction, since
   * after a failover another would vouch for a different server. What `look` writes is undone.
   */
  #confirmed<T>(
    { lockWaitMs, waitMs = Infinity }: { lockWaitMs?: number; waitMs?: number },
    look: (session: Session) => Promise<T>,
  ): Promise<T> {
    const { replication, tables } = this.sql;
    return this.#inTransaction({ lockWaitMs }, async (session) => {
      if (!replication || !(await replication.isSynchronous(session))) return look(session);
      await session.savepoint(LOOK);
      const seen = await look(session);
      // Only a transaction that has written waits for a standby, even if it undid the write.
      await tables.tryInsert(session, randomUUID());
      await session.rollbackToSavepoint(LOOK);
      await replication.demand(session);
      try {
        await bounded(session, session.commit(), Math.min(waitMs, this.resource.waitTimeoutMs));
      } catch (error) {
        throw error instanceof OutcomeUnknownError ? unconfirmed(error) : error;
      }
      return seen;
    });
  }

  /** Rolls back whatever `work` has not committed. */
  #inTransaction<T>(
    { lockWaitMs, mayDecide = false }: { lockWaitMs?: number | undefined; mayDecide?: boolean },
    work: (session: Session) => Promise<T>,
  ): Promise<T> {
    return this.#use(async (session) => {
      if (lockWaitMs) session.boundLockWaits(lockWaitMs);
      try {
        // At a stronger level, a row that commits during the wait would be an error.
        await session.begin({ isolation: 'READ COMMITTED', readOnly: false, mayDecide });
        return await work(session);
      } finally {
        await session.rollback();
      }
    });
  }

  async #use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    // The whole pool may be waiting for the locks of the very branch that is to be finished.
    const lease = await this.pools.acquireOrSpare('recovery', POOL_WAIT_MS);
    try {
      const { session } = lease;
      return await bounded(session, work(session), this.resource.waitTimeoutMs + PROBE_WAIT_MS);
    } finally {
      lease.release();
    }
  }
}
