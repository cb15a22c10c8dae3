import { attempt, ignore, type MaybePromise } from '../base/maybe-promise';
import type { Session } from '../dialect/session';
import type { EnlistedBranch } from '../transaction/branch';
import { alreadyEnded, lostAnswer, silentRollback } from './branch-errors';
import { OpenBranch } from './open-branch';

/** A branch with the steps that end it. Its `state` says what the database answered. */
export class UnitBranch extends OpenBranch implements EnlistedBranch {
  check(): MaybePromise<void> {
    return attempt(
      () => this.whileOpen((session) => session.checkConstraints()),
      ignore,
      (error) => {
        throw this.suspect(error);
      },
    );
  }

  commit(): MaybePromise<void> {
    if (this.#isUnused()) return void (this.state = 'committed');
    return this.end('committed', (session) => session.commit(), ignore);
  }

  rollback(): MaybePromise<void> {
    // Without a connection there is nothing to undo; one that arrives later goes straight back.
    if (this.#isUnused()) return void (this.state = 'rolled-back');
    if (!this.session) return undefined;
    const undone = this.turns.run(() => {
      const { session } = this;
      if (!session) return undefined;
      if (this.state === 'open') this.state = 'rolled-back';
      if (this.state === 'rolled-back' && session.isPartlyCommitted) this.state = 'unknown';
      return attempt(
        () => this.bounded(session, session.rollback()),
        ignore,
        () => session.destroy(),
      );
    });
    return this.interrupting(this.transaction.root, undone);
  }

  #isUnused(): boolean {
    return this.state === 'open' && !this.session;
  }

  /** Sends `COMMIT` or `PREPARE`. A falsy answer means that the database rolled back instead. */
  protected end<T, U>(
    state: 'committed' | 'prepared',
    send: (session: Session) => MaybePromise<T>,
    onAnswer: (answer: NonNullable<T>) => U,
  ): MaybePromise<U> {
    return this.whileOpen((session) => {
      const wasBroken = session.isBroken;
      return attempt(
        () => send(session),
        (answer) => {
          this.state = answer ? state : 'rolled-back';
          if (answer) return onAnswer(answer);
          throw silentRollback(this);
        },
        (cause) => {
          const isLost = !wasBroken && session.leavesOutcomeUnknown(cause);
          this.state = !isLost ? 'rolled-back' : state === 'prepared' ? state : 'unknown';
          if (this.state !== 'unknown') throw this.suspect(cause);
          throw lostAnswer(this, cause);
        },
      );
    });
  }

  protected whileOpen<T>(step: (session: Session) => MaybePromise<T>): MaybePromise<T> {
    return this.turns.run(() => {
      const { session } = this;
      if (this.state === 'open' && session) return this.bounded(session, step(session));
      if (this.state === 'open') return undefined as T;
      throw alreadyEnded(this, this.state);
    });
  }
}
