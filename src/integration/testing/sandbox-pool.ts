import { TransactionStateError } from '../../base/errors';
import { ignore, type MaybePromise } from '../../base/maybe-promise';
import { settlesWithin } from '../../base/timers';
import { Pool, type Claim, type Lease } from '../../connection/pool';
import type { Session } from '../../dialect/session';
import type { Unit } from '../../unit/unit';
import { SandboxSettings } from './sandbox-settings';
import { SandboxSession, type Write } from './sandbox-session';

/**
 * Gives the sandbox's one connection to one transaction at a time. Where the real database has more
 * connections, a transaction passes it on in turn, to the calls that suspend it.
 */
export class SandboxPool extends Pool {
  constructor(
    private readonly owner: Unit,
    real: Session,
    private readonly mayNest: boolean,
    depth = 1,
    /** Told of what commits here, which the transaction around it must not take down with it. */
    onCommit: (writes: readonly Write[]) => void = ignore,
    settings = new SandboxSettings(real),
  ) {
    const inner = (keep: typeof onCommit): SandboxPool =>
      new SandboxPool(owner, real, mayNest, depth + 1, keep, settings);
    super(owner.name, {
      size: 1,
      subject: `the sandbox's one connection`,
      remedy: 'In a sandbox, transactions run one at a time.',
      open: () => new SandboxSession(owner, real, settings, depth, inner, onCommit),
      close: ignore,
    });
  }

  override acquire(claim: Claim): MaybePromise<Lease> {
    const [lease] = this.leases;
    const session = lease?.session as SandboxSession | undefined;
    const isSuspended = claim.suspended.some((waiting) => waiting === lease?.claim.holder);
    const nests = this.mayNest && isSuspended && session?.inTransaction;
    return nests ? session.inner.acquire(claim) : super.acquire(claim);
  }

  /** The next holder has to wait for those who borrowed from the last. */
  override giveBack(lease: Lease): void {
    const session = lease.session as SandboxSession | undefined;
    if (!session) return super.giveBack(lease);
    session.inner.whenEmpty(() => super.giveBack(lease));
  }

  /** Says whether all work had ended in time. What has not is cut off from the connection. */
  async end(): Promise<boolean> {
    const empty = new Promise<void>((resolve) => this.whenEmpty(resolve));
    const isIdle = await settlesWithin(empty, this.owner.waitTimeoutMs);
    this.#cutOff();
    return isIdle;
  }

  #cutOff(): void {
    for (const { session } of this.leases) (session as SandboxSession).inner.#cutOff();
    this.leases.clear();
    this.close(() => new TransactionStateError('The sandbox of this work has been rolled back.'));
  }
}
