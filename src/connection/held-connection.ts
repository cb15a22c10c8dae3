import { TransactionStateError } from '../base/errors';
import { attempt, ignore, type MaybePromise } from '../base/maybe-promise';
import type { Session } from '../dialect/session';
import { bounded } from './bounded';
import { Pool, type Lease } from './pool';
import type { Resource } from './resource';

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
    private readonly resource: Resource,
    private readonly lease: Lease,
    private readonly onReleased: () => void,
  ) {
    this.pool = new Pool(resource.name, {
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
          this.onReleased();
          this.lease.release();
          resolve();
        };
        // A BEGIN sent by hand may still be open.
        const rollback = (): MaybePromise<void> =>
          bounded(session, session.rollback(), this.resource.waitTimeoutMs);
        void attempt(rollback, giveBack, giveBack);
      });
    }));
  }
}
