import type {
  Coordination,
  Decision,
  FinishResult,
  Participant,
  TwoPhaseBranch,
} from '../strategy/participant';
import { ConfigurationError } from '../base/errors';
import { andThen, toPromise, type MaybePromise } from '../base/maybe-promise';
import { UnitBranch } from './branch';

/** A branch with the further steps that `jta` takes. */
export class JtaBranch extends UnitBranch implements TwoPhaseBranch {
  get participant(): Participant {
    return this.owner.participant;
  }

  get coordination(): Coordination {
    return this.owner.host.coordinator;
  }

  hasWritten(): MaybePromise<boolean> {
    return this.whileOpen((session) => this.owner.participant.sql.hasWritten(session));
  }

  recordDecision(decision: Decision): MaybePromise<void> {
    const { participant } = this.owner;
    const recorded = this.whileOpen((session) =>
      participant.sql.recordDecision(session, participant.identity!, decision),
    );
    return andThen(recorded, (isRecorded) => {
      if (isRecorded) return;
      // Recovery reads the identity anew.
      this.coordination.recoverSoon();
      throw new ConfigurationError(
        `The ${this.label} is rolled back: the decision table of unit '${this.unit}' was replaced ` +
          `or emptied while the application ran. Restart the application.`,
      );
    });
  }

  prepare(id: string): Promise<string> {
    const { preparing, role } = this.owner.participant;
    return toPromise(() =>
      this.end('prepared', (session) => preparing.prepare(session, id, role!), String),
    );
  }

  async finishPrepared(id: string, commit: boolean): Promise<FinishResult> {
    const { session, owner } = this;
    if (session && !session.isBroken) {
      return this.bounded(session, owner.participant.preparing.finish(session, id, commit));
    }
    this.release();
    return this.participant.finishPrepared(id, commit);
  }
}
