/** What `jta` sets up and checks before its first transaction. */
import { ConfigurationError, messageOf, OutcomeUnknownError } from '../base/errors';
import type { Participant } from './participant';

export const GRANT_REMEDY =
  'Grant its role SELECT, INSERT and DELETE on typeorm_units_decisions, and SELECT on ' +
  'typeorm_units_identity.';

const STANDBY_WAIT_MS = 1000;

export async function createTables(participants: readonly Participant[]): Promise<void> {
  const results = await Promise.allSettled(participants.map(createIn));
  const failed = participants.filter((_, index) => results[index]!.status === 'rejected');
  const problems: string[] = [];
  // A unit that may not run DDL can share its database with one that just has.
  for (const participant of failed) {
    await createIn(participant).catch((error: unknown) => {
      problems.push(
        error instanceof ConfigurationError
          ? error.message
          : `units.${participant.unit}: jta could not make its decision table: ` +
              `${messageOf(error)}. If the application may not run DDL, add ` +
              `DecisionTableMigration to the unit's migrations.`,
      );
    });
  }
  if (problems.length > 0) throw new ConfigurationError(problems);
}

/** Reads and other units work while a standby is down. A commit that needs the tables asks again. */
function createIn(participant: Participant): Promise<void> {
  return participant.createTables(STANDBY_WAIT_MS).catch((error: unknown) => {
    if (!(error instanceof OutcomeUnknownError)) throw error;
  });
}

/** Why some of these units could never commit together. */
export function warningsAbout(participants: readonly Participant[]): string[] {
  if (participants.length < 2) return [];
  const warnings: string[] = [];
  for (const { unit, isDurable, lacksRights } of participants) {
    const alone = 'so under jta it cannot commit with another.';
    if (!isDurable) warnings.push(`Unit '${unit}' is in memory, ${alone}`);
    if (lacksRights) {
      warnings.push(`Unit '${unit}' may not use its decision table, ${alone} ${GRANT_REMEDY}`);
    }
  }
  const unable = participants.filter(({ whyNoPrepare }) => whyNoPrepare);
  if (unable.length > 1) {
    const units = unable.map(({ unit, whyNoPrepare }) => `'${unit}' (${whyNoPrepare})`);
    warnings.push(
      `Units ${units.join(' and ')} cannot prepare, so under jta a transaction that writes to two ` +
        `of them is rolled back. All but one need PostgreSQL with max_prepared_transactions above 0.`,
    );
  }
  return warnings;
}
