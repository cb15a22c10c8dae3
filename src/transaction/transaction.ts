export type Outcome = 'committed' | 'rolled-back' | 'partial' | 'unknown';

/**
 * The transaction that code runs in. After-hooks run once, in the order in which they were added,
 * outside the transaction and after its connections are released; the caller waits for them. What
 * one throws goes to the config's `onError`, and stops neither the others nor the caller.
 */
export interface Transaction {
  readonly name: string;
  /** Aborts when the transaction times out or otherwise fails to commit. */
  readonly signal: AbortSignal;
  /**
   * Makes the transaction, or the current `NESTED` call, roll back. Its owner's caller is told
   * nothing if the owner asked, and gets `TransactionRolledBackError` if a joined call did.
   */
  setRollbackOnly(): void;
  /** Runs `fn` inside the transaction, after the body. If it throws, nothing commits. */
  beforeCommit(fn: () => unknown): void;
  afterCommit(fn: () => unknown): void;
  afterRollback(fn: () => unknown): void;
  afterCompletion(fn: (outcome: Outcome) => unknown): void;
}
