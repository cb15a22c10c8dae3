/** In typeorm-transactional each data source has a current transaction of its own: its lane. */
import { currentFrame, type Frame } from '../../transaction/context';
import type { Outcome } from '../../transaction/transaction';

export type Hook = (outcome: Outcome, error: Error | undefined) => unknown;

export interface Lane {
  /** The data source that the frame speaks of. */
  readonly name: string;
  /** The frames of the others. */
  readonly others: ReadonlyMap<string, Frame>;
  /** The frame from before any lane, for data sources that have none. */
  readonly base: Frame;
  /** Where hooks go while the innermost call runs without a transaction. */
  readonly hooks?: Hook[];
}

/** The current frame as the data source `name` sees it. */
export function frameIn(name: string): Frame {
  const frame = currentFrame();
  const lane = frame.lane as Lane | undefined;
  if (!lane || lane.name === name) return frame;
  const others = new Map(lane.others).set(lane.name, { ...frame, lane: undefined });
  const next: Lane = { name, others, base: lane.base };
  return { ...(others.get(name) ?? lane.base), lane: next };
}

/** The frame from which a call on the data source `name` starts. */
export function enterLane(name: string, hooks: Hook[]): Frame {
  const frame = frameIn(name);
  const lane = (frame.lane as Lane | undefined) ?? { name, others: new Map(), base: frame };
  return { ...frame, lane: { ...lane, hooks } satisfies Lane };
}
