import { report, type ErrorSink } from '../base/report';
import type { Level } from './level';
import type { Outcome } from './transaction';

type AfterHook = (outcome: Outcome) => unknown;

/** A chain of synchronous transactions, each in a hook of the last, then goes on with an empty stack. */
const HOOKS_PER_STACK = 50;
let hooksOnStack = 0;

/** The hooks of one transaction, each with the level that added it. */
export class Hooks {
  /** Is given each hook as it is added, and gives the one to run. */
  wrap?: <Args extends unknown[]>(run: (...args: Args) => unknown) => (...args: Args) => unknown;
  readonly #before: { level: Level; run: () => unknown }[] = [];
  readonly #after: { level: Level; run: AfterHook }[] = [];
  readonly #last: AfterHook[] = [];
  #nextBefore = 0;
  #afterWrites: { level: Level; run: () => unknown }[] | undefined;
  readonly #beforeRollback: (() => Promise<void>)[] = [];

  get hasBeforeCommit(): boolean {
    return this.#nextBefore < this.#before.length || this.#afterWrites !== undefined;
  }

  addBeforeCommit(level: Level, run: () => unknown): void {
    this.#before.push({ level, run: this.wrap?.(run) ?? run });
  }

  /** Before the commit too, but after the other hooks and the writing of managed entities. */
  addAfterWrites(level: Level, run: () => unknown): void {
    (this.#afterWrites ??= []).push({ level, run: this.wrap?.(run) ?? run });
  }

  /** Gives them as one hook. */
  takeAfterWrites(): (() => Promise<void>) | undefined {
    const hooks = this.#afterWrites;
    if (!hooks) return undefined;
    this.#afterWrites = undefined;
    return async () => {
      for (const { level, run } of hooks) if (!wasUndone(level)) await run();
    };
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
    this.#after.push({ level, run: this.wrap?.(run) ?? run });
  }

  addLast(run: AfterHook): void {
    this.#last.push(run);
  }

  /** One at a time, because a hook may add another. */
  takeBeforeCommit(): (() => unknown) | undefined {
    while (this.#nextBefore < this.#before.length) {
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
