import type { Session } from '../dialect/dialect';
import { TransactionStateError } from '../base/errors';
import { attempt, ignore, type MaybePromise } from '../base/maybe-promise';
import { bounded } from './bounded';
import { Pool, type Lease } from './pool';
import type { Unit } from '../unit/unit';

/**
 * A connection that a query runner keeps until it is released. It is a pool of one, from which the
 * runner's statements and the transactions that it takes part in borrow in turn.
 */
export class HeldConnection {
  readonly pool: Pool;
  /** Whether something has been set on it that another connection would lack. */
  hasState = false;
  #released: Promise<void> | undefined;

  constructor(
    private readonly unit: Unit,
    private readonly lease: Lease,
  ) {
    unit.held.add(this);
    this.pool = new Pool(unit.name, {
      size: 1,
      subject: `a query runner's own connection`,
      remedy: 'Or use a manager that is not tied to a query runner.',
      open: () => lease.session,
      close: ignore,
    });
  }

  get session(): Session {
    return this.lease.session;
  }

  get isReleased(): boolean {
    return this.#released !== undefined;
  }

  /** Takes effect once no transaction runs on the connection. */
  release(): Promise<void> {
    return (this.#released ??= new Promise((resolve) => {
      this.pool.whenEmpty(() => {
        this.pool.close(() => new TransactionStateError('The query runner has been released.'));
        const { session } = this;
        const giveBack = (): void => {
          this.unit.held.delete(this);
          this.lease.release();
          resolve();
        };
        // A BEGIN sent by hand may still be open.
        const rollback = (): MaybePromise<void> =>
          bounded(session, session.rollback(), this.unit.host.waitTimeoutMs);
        void attempt(rollback, giveBack, giveBack);
      });
    }));
  }
}
