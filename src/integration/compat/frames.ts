/** In typeorm-transactional each data source has a current transaction of its own. */
import { currentFrame, type Frame } from '../../transaction/context';
import type { Outcome } from '../../transaction/transaction';

export type Hook = (outcome: Outcome, error: Error | undefined) => unknown;

export interface SourceFrames {
  /** The data source that the frame speaks of. */
  readonly name: string;
  /** The frames of the others. */
  readonly others: ReadonlyMap<string, Frame>;
  /** The frame from before any such call, for data sources that have none. */
  readonly base: Frame;
  /** Where hooks go while the innermost call runs without a transaction. */
  readonly hooks?: Hook[];
}

/** The current frame as the data source `name` sees it. */
export function frameIn(name: string): Frame {
  const frame = currentFrame();
  const frames = frame.baggage as SourceFrames | undefined;
  if (!frames || frames.name === name) return frame;
  const others = new Map(frames.others).set(frames.name, { ...frame, baggage: undefined });
  const next: SourceFrames = { name, others, base: frames.base };
  return { ...(others.get(name) ?? frames.base), baggage: next };
}

/** The frame from which a call on the data source `name` starts. */
export function enterDataSource(name: string, hooks: Hook[]): Frame {
  const frame = frameIn(name);
  const frames = (frame.baggage as SourceFrames | undefined) ?? {
    name,
    others: new Map(),
    base: frame,
  };
  return { ...frame, baggage: { ...frames, hooks } satisfies SourceFrames };
}
