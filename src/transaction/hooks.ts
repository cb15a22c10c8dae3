import { report, type ErrorSink } from '../base/report';
import type { Level } from './level';
import type { Outcome } from './transaction';

type AfterHook = (outcome: Outcome) => unknown;

/** A chain of synchronous transactions, each in a hook of the last, then goes on with an empty stack. */
const HOOKS_PER_STACK = 50;
let hooksOnStack = 0;

/** The hooks of one transaction, each with the level that added it. */
export class Hooks {
  readonly #before: { level: Level; run: () => unknown }[] = [];
  readonly #after: { level: Level; run: AfterHook }[] = [];
  readonly #last: AfterHook[] = [];
  #nextBefore = 0;
  readonly #beforeRollback: (() => Promise<void>)[] = [];

  get hasBeforeCommit(): boolean {
    return this.#nextBefore < this.#before.length;
  }

  addBeforeCommit(level: Level, run: () => unknown): void {
    this.#before.push({ level, run });
  }

  /** `run` must not fail. It is skipped where the rollback cannot wait, as after a timeout. */
  addBeforeRollback(run: () => Promise<void>): void {
    this.#beforeRollback.push(run);
  }

  /** Gives nothing if there are none, or if they have been run. */
  runBeforeRollback(): Promise<void> | undefined {
    const [first, ...rest] = this.#beforeRollback.splice(0);
    return first && rest.reduce((earlier, run) => earlier.then(run), first());
  }

  addAfter(level: Level, run: AfterHook): void {
    this.#after.push({ level, run });
  }

  addLast(run: AfterHook): void {
    this.#last.push(run);
  }

  /** One at a time, because a hook may add another. */
  takeBeforeCommit(): (() => unknown) | undefined {
    while (this.hasBeforeCommit) {
      const { level, run } = this.#before[this.#nextBefore++]!;
      if (!wasUndone(level)) return run;
    }
    return undefined;
  }

  async runAfter(outcome: Outcome, sink: ErrorSink | undefined): Promise<void> {
    const guarded = async (run: AfterHook, told: Outcome): Promise<void> => {
      try {
        if (hooksOnStack >= HOOKS_PER_STACK) await Promise.resolve();
        await onStack(run, told);
      } catch (error) {
        report(sink, error);
      }
    };
    for (const { level, run } of this.#after) {
      await guarded(run, wasUndone(level) ? 'rolled-back' : outcome);
    }
    for (const run of this.#last) await guarded(run, outcome);
  }
}

function onStack(run: AfterHook, outcome: Outcome): unknown {
  hooksOnStack++;
  try {
    return run(outcome);
  } finally {
    hooksOnStack--;
  }
}

/** Whether a savepoint around `level` was rolled back, whatever became of the transaction. */
function wasUndone(level: Level): boolean {
  return level.ended?.parent !== undefined;
}
