import { ConfigurationError } from '../base/errors';
import { andThen, toPromise, type MaybePromise } from '../base/maybe-promise';
import type { Coordination, Decision, FinishResult, TwoPhaseBranch } from '../strategy/participant';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import { UnitBranch } from './branch';
import type { UnitParticipant } from './participant';
import type { Pool } from './pool';
import type { Resource } from './resource';

/** A branch with the further steps that `jta` takes. */
export class JtaBranch extends UnitBranch implements TwoPhaseBranch {
  constructor(
    resource: Resource,
    transaction: ManagedTransaction,
    pool: Pool,
    mayDecide: boolean,
    readonly participant: UnitParticipant,
    readonly coordination: Coordination,
  ) {
    super(resource, transaction, pool, mayDecide);
  }

  hasWritten(): MaybePromise<boolean> {
    return this.whileOpen((session) => this.participant.sql.hasWritten(session));
  }

  recordDecision(decision: Decision): MaybePromise<void> {
    const { participant } = this;
    const recorded = this.whileOpen((session) =>
      participant.sql.tables.record(session, participant.identity!, decision),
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
    const { preparing, role } = this.participant;
    return toPromise(() =>
      this.end('prepared', (session) => preparing.prepare(session, id, role!), String),
    );
  }

  async finishPrepared(id: string, commit: boolean): Promise<FinishResult> {
    const { session } = this;
    if (session && !session.isBroken) {
      return this.bounded(session, this.participant.preparing.finish(session, id, commit));
    }
    void this.release();
    return this.participant.finishPrepared(id, commit);
  }
}
