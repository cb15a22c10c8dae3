import { messageOf } from '../base/errors';
import { parseBranchId } from './branch-id';
import type { Finished, Participant } from './participant';

const DELETE_BATCH = 500;

/**
 * Deletes the rows of decisions that nothing can need again, and gives the units that failed.
 *
 * A branch that was seen to end is prepared again after a failover to a standby that missed its
 * end. Without its decision it would be rolled back. So each follower confirms that it has none.
 */
export async function forget(
  decisions: readonly Finished[],
): Promise<{ unit: string; reason: string }[]> {
  const failures = new Map<Participant, string>();
  const onEach = (
    units: readonly Participant[],
    step: (unit: Participant) => Promise<void>,
  ): Promise<unknown> =>
    Promise.all(
      [...new Set(units)].map((unit) =>
        step(unit).catch((error: unknown) => failures.set(unit, messageOf(error))),
      ),
    );

  const needed = new Set<string | undefined>();
  await onEach(
    decisions.flatMap(({ followers }) => followers),
    async (follower) => {
      const prepared = await follower.listPrepared({ confirmed: true });
      for (const id of prepared) needed.add(parseBranchId(id)?.transaction);
    },
  );
  const done = decisions.filter(({ id, followers }) => {
    return !needed.has(id) && !followers.some((follower) => failures.has(follower));
  });
  await onEach(
    done.map(({ decider }) => decider),
    async (unit) => {
      const ids = done.filter(({ decider }) => decider === unit).map(({ id }) => id);
      while (ids.length > 0) await unit.deleteDecisions(ids.splice(0, DELETE_BATCH));
    },
  );
  return [...failures].map(([{ unit }, reason]) => ({ unit, reason }));
}
