import { shared } from '../base/shared';
import type { Branch, TransactionStrategy } from '../transaction/strategy';

/**
 * Commits the units one after another. Their deferred constraints are checked first, so that only
 * an outage or a serialization failure can split the outcome.
 */
export const resourceLocal: TransactionStrategy = shared('resource-local', () => ({
  commit: (branches) => (branches.length === 1 ? branches[0]!.commit() : commitInOrder(branches)),
}));

async function commitInOrder(branches: readonly Branch[]): Promise<void> {
  // The first needs no check: if its commit fails, nothing is stored yet.
  for (const branch of branches.slice(1)) await branch.check();
  for (const branch of branches) await branch.commit();
}
