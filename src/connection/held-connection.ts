import { TransactionStateError } from '../base/errors';
import { andThen, attempt, ignore, toPromise, type MaybePromise } from '../base/maybe-promise';
import type { Session } from '../dialect/session';
import { bounded } from './bounded';
import { Pool, type Lease } from './pool';
import type { Resource } from './resource';

/**
 * A connection that query runners keep, or that has state of its own. It is a pool of one, from
 * which their statements and transactions borrow in turn. When nobody keeps or uses it any more,
 * it is cleaned and goes back to the pool that it came from.
 */
export class HeldConnection {
  readonly pool: Pool;
  /** Whether something has been set on it that another connection would lack. */
  hasState = false;
  /** Whoever makes it is the first. */
  #keepers = 1;
  #returned: Promise<void> | undefined;

  constructor(
    private readonly resource: Resource,
    private readonly lease: Lease,
    readonly isReplica: boolean,
    private readonly onReturned: () => void,
  ) {
    this.pool = new Pool(resource.name, {
      size: 1,
      subject: `a query runner's own connection`,
      remedy: 'Or use a manager that is not tied to a query runner.',
      open: () => lease.session,
      close: ignore,
    });
    this.pool.whenEmpty(() => this.#returnIfFree());
  }

  get session(): Session {
    return this.lease.session;
  }

  get isKept(): boolean {
    return this.#keepers > 0;
  }

  /** Set once it is on its way back, and resolves when it is there. */
  get returned(): Promise<void> | undefined {
    return this.#returned;
  }

  keep(): void {
    this.#keepers++;
  }

  letGo(): void {
    this.#keepers = Math.max(this.#keepers - 1, 0);
    this.#returnIfFree();
  }

  takeFromKeepers(): void {
    this.#keepers = 0;
    this.#returnIfFree();
  }

  #returnIfFree(): void {
    if (this.#returned || this.isKept || this.pool.leases.size > 0) return;
    this.pool.close(() => new TransactionStateError('The query runner has been released.'));
    const { session } = this;
    // A BEGIN sent by hand may still be open.
    const clean = (): MaybePromise<void> =>
      andThen(session.rollback(), () => (this.hasState ? session.reset?.() : undefined));
    const giveBack = (): void => {
      this.onReturned();
      this.lease.release();
    };
    this.#returned = toPromise(() =>
      attempt(() => bounded(session, clean(), this.resource.waitTimeoutMs), giveBack, giveBack),
    );
  }
}
