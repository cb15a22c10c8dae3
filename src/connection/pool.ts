import { throwToCaller, WaitTimeoutError } from '../base/errors';
import { andThen, attempt, ensure, isThenable, type MaybePromise } from '../base/maybe-promise';
import { Roster } from '../base/roster';
import { clearTimeout, setTimeout } from '../base/timers';
import type { Session } from '../dialect/session';
import type { ManagedTransaction } from '../transaction/managed-transaction';

/** Who wants a connection. */
export interface Claim {
  /** A transaction, or words for work outside one. */
  readonly holder: ManagedTransaction | string;
  /** Transactions that will not go on until the claimant is done. */
  readonly suspended: Pick<ManagedTransaction['suspended'], 'includes' | 'some'>;
  readonly waitMs: number;
}

export interface PoolSource {
  readonly size: number;
  /** What is waited for, as in "waited for …". */
  readonly subject: string;
  /** What to do about it when the wait is too long. */
  readonly remedy: string;
  open(): MaybePromise<Session>;
  close(session: Session): void;
}

/** The right to use one connection, until `release()`. */
export class Lease {
  /** Set by the pool before it hands the lease over. */
  session!: Session;

  constructor(
    readonly pool: Pool,
    readonly claim: Claim,
  ) {}

  release(): void {
    this.pool.giveBack(this);
  }
}

interface Waiter {
  readonly lease: Lease;
  readonly timer: NodeJS.Timeout;
  readonly resolve: (lease: Lease) => void;
  readonly reject: (error: unknown) => void;
}

/** Hands out connections in order of arrival, knows who holds them, and lets nobody wait forever. */
export class Pool {
  /** Those that have a slot, whether or not their connection has arrived. */
  readonly leases = new Roster<Lease>();
  readonly #queued = new Roster<Waiter>();
  readonly #connecting = new Roster<Waiter>();
  #refusal: (() => Error) | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(
    private readonly unit: string,
    private readonly source: PoolSource,
  ) {}

  acquire(claim: Claim): MaybePromise<Lease> {
    if (this.#refusal) throw this.#refusal();
    const lease = new Lease(this, claim);
    let opening: Promise<Session> | undefined;
    if (this.leases.size < this.source.size) {
      const session = this.source.open();
      this.leases.add(lease);
      if (!isThenable(session)) {
        lease.session = session;
        return lease;
      }
      opening = session;
    } else {
      this.#refuseSelfWait(claim);
    }

    return new Promise<Lease>((resolve, reject) => {
      const timer = setTimeout(() => this.#dismiss(waiter, this.#timedOut(waiter)), claim.waitMs);
      const waiter = { lease, timer, resolve, reject };
      if (opening) this.#connect(waiter, () => opening);
      else this.#queued.add(waiter);
    }).catch(throwToCaller);
  }

  use<T>(claim: Claim, action: (session: Session) => MaybePromise<T>): MaybePromise<T> {
    return andThen(this.acquire(claim), (lease) =>
      ensure(
        () => action(lease.session),
        () => lease.release(),
      ),
    );
  }

  giveBack(lease: Lease): void {
    if (!this.leases.delete(lease)) return;
    if (lease.session) this.source.close(lease.session);
    if (this.#queued.size > 0) {
      const [next] = this.#queued;
      this.#queued.delete(next!);
      this.leases.add(next!.lease);
      this.#connect(next!, () => this.source.open());
    } else if (this.leases.size === 0) {
      this.#onEmpty?.();
    }
  }

  /** Calls back when nobody holds a connection or waits for one, which may be at once. */
  whenEmpty(callback: () => void): void {
    this.#onEmpty = callback;
    if (this.leases.size === 0) callback();
  }

  /** Turns away waiters and newcomers, and takes the connections from those who hold one. */
  close(refusal: () => Error): void {
    this.#refusal = refusal;
    for (const waiter of [...this.#queued, ...this.#connecting]) this.#dismiss(waiter, refusal());
    this.takeBack();
  }

  takeBack(): void {
    for (const lease of [...this.leases]) {
      if (!lease.session || !this.leases.has(lease)) continue;
      lease.session.cancel();
      lease.session.destroy();
      lease.release();
    }
  }

  #connect(waiter: Waiter, open: () => MaybePromise<Session>): void {
    const { lease } = waiter;
    this.#connecting.add(waiter);
    void attempt(
      open,
      (session) => {
        lease.session = session;
        if (!this.#connecting.delete(waiter)) return lease.release();
        clearTimeout(waiter.timer);
        waiter.resolve(lease);
      },
      (error) => {
        this.#dismiss(waiter, error);
        lease.release();
      },
    );
  }

  #dismiss(waiter: Waiter, error: unknown): void {
    clearTimeout(waiter.timer);
    this.#queued.delete(waiter);
    this.#connecting.delete(waiter);
    waiter.reject(error);
  }

  #refuseSelfWait({ holder, suspended }: Claim): void {
    for (const { claim } of this.leases) {
      const other = claim.holder;
      if (typeof other === 'string' || other.root.ended || !suspended.includes(other)) return;
    }
    throw new WaitTimeoutError(
      `On unit '${this.unit}', ${nameOf(holder)} would wait forever for ${this.source.subject}: ` +
        `it is held by ${this.#holders()}, which is suspended until this call returns. Join that ` +
        `transaction ('REQUIRED' or 'NESTED'), or move the work to afterCommit(). ${this.source.remedy}`,
    );
  }

  #timedOut(waiter: Waiter): WaitTimeoutError {
    const { holder, waitMs } = waiter.lease.claim;
    const why = this.#connecting.has(waiter)
      ? `The database gave none. Check that it is up and can be reached.`
      : `It is held by ${this.#holders()}. Keep transactions short, avoid asking for a second ` +
        `connection while holding one, or raise waitTimeoutMs. ${this.source.remedy}`;
    return new WaitTimeoutError(
      `On unit '${this.unit}', ${nameOf(holder)} waited ${waitMs} ms for ${this.source.subject}. ${why}`,
    );
  }

  #holders(): string {
    return [...new Set([...this.leases].map(({ claim }) => nameOf(claim.holder)))].join(' and ');
  }
}

function nameOf(holder: Claim['holder']): string {
  return typeof holder === 'string' ? holder : holder.root.label;
}
