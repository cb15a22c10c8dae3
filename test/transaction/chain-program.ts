/** Prints the heap after each thousand links of an awaited chain. A test worker's own would blur it. */
import { afterCommit, currentTransaction, runInTransaction } from 'typeorm-units';

export const links = {
  afterCommit: (next) => afterCommit(next),
  afterCompletion: (next) => currentTransaction()!.afterCompletion(next),
  afterRollback(next) {
    currentTransaction()!.afterRollback(next);
    currentTransaction()!.setRollbackOnly();
  },
  REQUIRES_NEW: (next) => Promise.resolve().then(next),
};

if (require.main === module) {
  const heap: number[] = [];
  const step = (index) =>
    runInTransaction(
      () => {
        if (index % 1000 === 0) heap.push((gc!(), process.memoryUsage().heapUsed));
        return index < 5000 && links[process.argv[2]](() => step(index + 1));
      },
      { propagation: 'REQUIRES_NEW' },
    );
  void step(0).then(() => console.log(JSON.stringify(heap)));
}
