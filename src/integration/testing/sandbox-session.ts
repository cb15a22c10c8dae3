import type { Readable } from 'node:stream';
import { QueryFailedError, type QueryRunner } from 'typeorm';
import { TransactionStateError } from '../../base/errors';
import { toPromise, type MaybePromise } from '../../base/maybe-promise';
import type { BeginOptions, LocalSettings, Session } from '../../dialect/session';
import { plainStatement, shownValues, type Result, type Statement } from '../../dialect/statement';
import { NO_FRAME } from '../../transaction/context';
import type { Unit } from '../../unit/unit';
import type { SandboxPool } from './sandbox-pool';
import type { SandboxSettings } from './sandbox-settings';

export type Write = readonly [
  statement: Statement,
  values: readonly unknown[] | undefined,
  settings: LocalSettings | undefined,
];

/** Plays a connection of its own on the sandbox's: a transaction is a savepoint. */
export class SandboxSession implements Session {
  inTransaction = false;
  /** Whoever holds this uses the real connection: this session, or one that suspends it. */
  readonly inner: SandboxPool;
  #readOnly = false;
  /** Those of its transaction, or of its one statement. */
  #settings: LocalSettings | undefined;
  /** What has been written since `begin`, and whether another transaction has committed it. */
  readonly #log: { write: Write; isKept: boolean }[] = [];
  readonly #marks = new Map<string, { logged: number; inForce: LocalSettings | undefined }>();

  constructor(
    private readonly unit: Unit,
    private readonly real: Session,
    private readonly realSettings: SandboxSettings,
    private readonly depth: number,
    makeInner: (keep: (writes: readonly Write[]) => void) => SandboxPool,
    private readonly onCommit: (writes: readonly Write[]) => void,
  ) {
    this.inner = makeInner((writes) => {
      if (this.inTransaction) this.#log.push(...writes.map((write) => ({ write, isKept: true })));
      onCommit(writes);
    });
  }

  get native(): unknown {
    return this.real.native;
  }

  get isBroken(): boolean {
    return this.real.isBroken || !this.real.inTransaction;
  }

  get wasCommittedByStatement(): boolean {
    return this.real.wasCommittedByStatement;
  }

  async execute(
    statement: Statement,
    values: readonly unknown[] | undefined,
    runner?: QueryRunner,
  ): Promise<Result> {
    this.#permit(statement, shownValues(statement, values));
    if (!this.inTransaction) return this.#autoCommit(() => this.execute(statement, values, runner));
    return this.#onReal(async () => {
      const write: Write = [statement, values, this.#settings];
      const result = await this.#send(write, runner);
      if (statement.mayWrite) this.#log.push({ write, isKept: false });
      return result;
    });
  }

  async stream(sql: string, values: unknown[] | undefined, runner: QueryRunner): Promise<Readable> {
    this.#permit(plainStatement(sql, this.unit.dialect.querySql.syntax), values);
    return this.flush().then(() => this.#onReal(() => this.real.stream(sql, values, runner)));
  }

  async withSettings<T>(
    settings: LocalSettings,
    _: Statement,
    send: () => MaybePromise<T>,
  ): Promise<T> {
    this.#settings = settings;
    try {
      return await send();
    } finally {
      this.#settings = undefined;
    }
  }

  async begin({ readOnly, settings }: Pick<BeginOptions, 'readOnly' | 'settings'>): Promise<void> {
    await this.savepoint('root');
    this.#settings = settings;
    this.inTransaction = true;
    this.#readOnly = readOnly;
  }

  flush(): Promise<void> {
    return this.#onReal(async () => {
      this.realSettings.use(this.#settings);
      await this.real.flush();
    });
  }

  savepoint(name: string): Promise<void> {
    return this.#onReal(async () => {
      this.#marks.set(name, { logged: this.#log.length, inForce: this.realSettings.inForce });
      await this.real.savepoint(this.#realName(name));
    });
  }

  releaseSavepoint(name: string): Promise<void> {
    return this.#onReal(async () => this.real.releaseSavepoint(this.#realName(name)));
  }

  /** What a `REQUIRES_NEW` call committed meanwhile is undone with it, and so is written again. */
  rollbackToSavepoint(name: string): Promise<void> {
    return this.#onReal(async () => {
      await this.real.rollbackToSavepoint(this.#realName(name));
      const { logged, inForce } = this.#marks.get(name)!;
      this.realSettings.rolledBackTo(inForce);
      const kept = this.#log.splice(logged).filter(({ isKept }) => isKept);
      for (const { write } of kept) await this.#send(write);
      this.#log.push(...kept);
    });
  }

  /** In a savepoint, or PostgreSQL would go on checking at once for the rest of the test. */
  async checkConstraints(): Promise<void> {
    if (this.#log.length === 0) return;
    await this.savepoint('check');
    try {
      await this.#onReal(async () => {
        this.realSettings.use(this.#settings);
        await this.real.checkConstraints();
      });
    } finally {
      await this.rollbackToSavepoint('check');
    }
  }

  async commit(): Promise<boolean> {
    // A suspended transaction may have violations that it has yet to mend.
    if (this.depth === 1) await this.checkConstraints();
    await this.releaseSavepoint('root');
    this.onCommit(this.#end().flatMap(({ write, isKept }) => (isKept ? [] : [write])));
    return true;
  }

  async rollback(): Promise<void> {
    if (!this.inTransaction) return;
    try {
      await this.rollbackToSavepoint('root');
    } finally {
      this.#end();
    }
  }

  leavesOutcomeUnknown(): boolean {
    return false;
  }

  cancel(): void {
    this.real.cancel();
  }

  destroy(): void {
    this.real.destroy();
  }

  // No other transaction can hold a lock, and the pool gives the connection on.
  boundLockWaits(): void {}
  release(): void {}

  #send([statement, values, settings]: Write, runner?: QueryRunner): MaybePromise<Result> {
    this.realSettings.use(settings);
    return this.real.execute(statement, values, runner);
  }

  #permit({ sql, control, mayWrite }: Statement, values: readonly unknown[] | undefined): void {
    if (control) {
      throw new TransactionStateError(
        `BEGIN and COMMIT as SQL would end the sandbox. Use startTransaction().`,
      );
    }
    if (this.#readOnly && mayWrite) {
      const refusal = new Error('cannot write in a read-only transaction');
      throw new QueryFailedError(sql, values as unknown[], refusal);
    }
  }

  /** On PostgreSQL a failed statement would otherwise abort the whole sandbox. */
  async #autoCommit(run: () => Promise<Result>): Promise<Result> {
    await this.begin({ readOnly: false, settings: this.#settings });
    try {
      const result = await run();
      await this.commit();
      return result;
    } finally {
      await this.rollback();
    }
  }

  #end(): { write: Write; isKept: boolean }[] {
    this.inTransaction = this.#readOnly = false;
    this.#settings = undefined;
    return this.#log.splice(0);
  }

  #onReal<T>(step: () => Promise<T>): Promise<T> {
    const claim = this.unit.claim('a suspended transaction', NO_FRAME);
    return toPromise(() =>
      this.inner.use(claim, () => {
        // Once the sandbox's own transaction is gone, a statement would commit for real.
        if (!this.isBroken) return step();
        throw new TransactionStateError(
          `The sandbox of unit '${this.unit.name}' has lost its transaction.`,
        );
      }),
    );
  }

  #realName(name: string): string {
    return `sandbox_${this.depth}_${name}`;
  }
}
