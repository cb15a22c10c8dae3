import type { Session } from '../dialect/dialect';
import { isReadOnlyRefusal } from '../dialect/classify';
import { plainStatement } from '../dialect/statement';
import type { Preparing, TwoPhaseDialect } from '../dialect/two-phase';
import type { Decision, FinishResult, Participant } from '../strategy/participant';
import { ConfigurationError, WaitTimeoutError } from '../transaction/errors';
import { toPromise } from '../transaction/maybe-promise';
import { bounded } from './bounded';
import type { Unit } from './unit';

/** A live transaction is given this long to decide before recovery moves on. */
const PROBE_WAIT_MS = 1000;

/** The work that `jta` and recovery do on a unit outside any transaction of the application's. */
export class UnitParticipant implements Participant {
  identity: string | undefined;

  constructor(private readonly owner: Unit) {}

  get unit(): string {
    return this.owner.name;
  }

  get sql(): TwoPhaseDialect {
    const { twoPhase } = this.owner.dialect;
    if (twoPhase) return twoPhase;
    throw new ConfigurationError(
      `Unit '${this.unit}' cannot take part in 'jta', which needs PostgreSQL or SQLite. ` +
        `Use strategy 'resource-local'.`,
    );
  }

  get preparing(): Preparing {
    return this.sql.preparing as Preparing;
  }

  get whyNoPrepare(): string | undefined {
    return 'whyNot' in this.sql.preparing ? this.sql.preparing.whyNot : undefined;
  }

  get isDurable(): boolean {
    return this.sql.isDurable;
  }

  async readIdentity(): Promise<string | undefined> {
    return (this.identity = await this.#use((session) => this.sql.tables.readIdentity(session)));
  }

  async createTables(): Promise<void> {
    if (await this.readIdentity()) return;
    try {
      await this.#inTransaction(async (session) => {
        for (const sql of this.sql.tables.createSql())
          await session.execute(plainStatement(sql), []);
        await session.commit();
      });
    } catch (error) {
      // A unit that cannot be written to needs no table, and another replica may have won the race.
      if (!isReadOnlyRefusal(error) && !(await this.readIdentity())) throw error;
    }
    await this.readIdentity();
  }

  /** A SELECT would miss a row that is yet to commit; an INSERT of the same key waits for it. */
  probe(id: string): Promise<boolean> {
    const waitMs = Math.min(this.owner.host.waitTimeoutMs, PROBE_WAIT_MS);
    const found = this.#inTransaction(
      async (session) => !(await this.sql.tables.tryInsert(session, id)),
      waitMs,
    );
    return found.catch((cause: unknown) => {
      if (!(cause instanceof WaitTimeoutError)) throw cause;
      throw new WaitTimeoutError('it is busy, or the transaction is still running', { cause });
    });
  }

  listDecisions(): Promise<Decision[]> {
    return this.#use((session) => this.sql.tables.list(session));
  }

  deleteDecisions(ids: readonly string[]): Promise<void> {
    return this.#inTransaction(async (session) => {
      await this.sql.tables.delete(session, ids);
      await session.commit();
    });
  }

  async listPrepared(): Promise<string[]> {
    return this.whyNoPrepare ? [] : this.#use((session) => this.preparing.list(session));
  }

  finishPrepared(id: string, commit: boolean): Promise<FinishResult> {
    return this.#use((session) => this.preparing.finish(session, id, commit));
  }

  didCommit(receipt: string): Promise<boolean | undefined> {
    return this.#use((session) => this.preparing.didCommit(session, receipt));
  }

  /** Rolls back whatever `work` has not committed. */
  #inTransaction<T>(work: (session: Session) => Promise<T>, lockWaitMs?: number): Promise<T> {
    return this.#use(async (session) => {
      if (lockWaitMs) session.boundLockWaits(lockWaitMs);
      try {
        // At a stronger level, a row that commits during the wait would be an error.
        await session.begin({ isolation: 'READ COMMITTED', readOnly: false, mayDecide: false });
        return await work(session);
      } finally {
        await session.rollback();
      }
    });
  }

  #use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const { pool, host } = this.owner;
    const claim = { holder: 'recovery', suspended: [], waitMs: host.waitTimeoutMs };
    const limitMs = host.waitTimeoutMs + PROBE_WAIT_MS;
    return toPromise(() => pool.use(claim, (session) => bounded(session, work(session), limitMs)));
  }
}
