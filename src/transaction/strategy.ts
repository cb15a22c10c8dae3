import { oneOf, type Check } from '../base/checks';

/** One unit's part in a transaction that is ready to commit. */
export interface Branch {
  /** The unit's name. */
  readonly unit: string;
  /** Checks deferred constraints now, so that `commit()` is unlikely to fail. */
  check(): Promise<void> | void;
  /** Fails with `OutcomeUnknownError` if the answer is lost; any other error means rolled back. */
  commit(): Promise<void> | void;
}

/**
 * Decides how the branches of a transaction commit. The caller is told what happened to the
 * branches, whatever the strategy claims: those that it leaves open are rolled back, and a mixed
 * outcome is a `PartialCommitError`.
 */
export interface TransactionStrategy {
  /** Whether it hands branches to `jta`, which needs the decision table and recovery. */
  readonly twoPhase?: boolean;
  /** Commits the branches, which come in order of enlistment. Throws to roll back the rest. */
  commit(branches: readonly Branch[]): Promise<void> | void;
}

const STRATEGY_NAMES = ['resource-local', 'jta'] as const;
export type StrategyName = (typeof STRATEGY_NAMES)[number];

export const aStrategy: Check = (value, refuse) =>
  typeof (value as TransactionStrategy | null)?.commit === 'function'
    ? value
    : oneOf(STRATEGY_NAMES)(value, (problem) =>
        refuse(typeof value === 'string' ? problem : `${problem} Or give an object with commit().`),
      );
