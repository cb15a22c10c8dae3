import type { EntityManager } from 'typeorm';
import { withManager, type Account, type Bank } from '../bank';

/** The same service for each library that offers a decorator and a current manager. */
export function managedBank(
  transactional: () => MethodDecorator,
  manager: () => EntityManager,
): Bank {
  class ManagedBank implements Bank {
    @transactional()
    async get(id: number): Promise<Account | null> {
      return withManager.get(manager(), id);
    }

    @transactional()
    async list(branch: number): Promise<Account[]> {
      return withManager.list(manager(), branch);
    }

    @transactional()
    async transfer(from: number, to: number, amount: number): Promise<void> {
      await withManager.transfer(manager(), from, to, amount);
    }
  }
  return new ManagedBank();
}
