import type { QueryRunner } from 'typeorm';
import type { IsolationLevel } from '../transaction/options';
import type { Unit } from '../unit/unit';
import { afterQuery, beforeQuery } from './query-events';

type Step = 'Start' | 'Commit' | 'Rollback';

/** Runs `use` with the query runner that subscribers are to see. */
export type WithRunner = (use: (runner: QueryRunner) => Promise<void>) => Promise<void>;

/**
 * Tells subscribers of the steps of one transaction or savepoint, as TypeORM's own runner does.
 * Query subscribers hear the SQL that it would send, since ours may travel with other statements.
 */
export class Announcer {
  /** The statement that has had its `beforeQuery`, and no `afterQuery` yet. */
  #unanswered: string | undefined;
  #hasBegun = false;
  #isRollingBack = false;

  constructor(
    private readonly unit: Unit,
    private readonly withRunner: WithRunner,
    /** 0 for a transaction. */
    private readonly depth: number,
    private readonly isolation?: IsolationLevel,
  ) {}

  /** Tells of a rollback only once, and only of what has begun. `cause` is what failed a commit. */
  async before(step: Step, cause?: unknown): Promise<void> {
    if (step === 'Rollback' && (this.#isRollingBack || !this.#hasBegun)) return;
    this.#isRollingBack = step === 'Rollback';
    await this.withRunner(async (runner) => {
      await this.#answer(runner, { error: cause });
      await runner.broadcaster.broadcast(`BeforeTransaction${step}`);
      this.#hasBegun = true;
      for (const sql of this.#sqlOf(step)) {
        await this.#answer(runner);
        this.#unanswered = sql;
        await beforeQuery(this.unit, runner, sql, undefined);
      }
    });
  }

  async after(step: Step): Promise<void> {
    if (!this.#hasBegun) return;
    await this.withRunner(async (runner) => {
      await this.#answer(runner);
      await runner.broadcaster.broadcast(`AfterTransaction${step}`);
    });
  }

  /** For a commit of which it is not known whether it took place. */
  failed(error: unknown): Promise<void> {
    return this.withRunner((runner) => this.#answer(runner, { error }));
  }

  async #answer(runner: QueryRunner, failure?: { readonly error: unknown }): Promise<void> {
    const sql = this.#unanswered;
    if (sql === undefined) return;
    this.#unanswered = undefined;
    const result = this.unit.dialect.events?.resultOf?.(sql);
    await afterQuery(this.unit, runner, sql, undefined, failure ?? { elapsed: 0, result });
  }

  #sqlOf(step: Step): readonly string[] {
    const savepoint = `SAVEPOINT typeorm_${this.depth}`;
    if (step === 'Commit') return [this.depth > 0 ? `RELEASE ${savepoint}` : 'COMMIT'];
    if (step === 'Rollback') return [this.depth > 0 ? `ROLLBACK TO ${savepoint}` : 'ROLLBACK'];
    if (this.depth > 0) return [savepoint];
    return this.unit.dialect.events?.beginSql(this.isolation) ?? ['START TRANSACTION'];
  }
}
