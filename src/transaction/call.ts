import { isThenable } from '../base/maybe-promise';
import { shared } from '../base/shared';
import { runInFrame, type Frame } from './context';
import { persistence } from './contexts';
import type { CallOptions } from './options';
import { warnIfObservable } from './warnings';

/** One call of a transactional method or function. */
export interface Call {
  readonly options: CallOptions;
  /** Whether the body is known to give a promise, so that the call may wait before it runs. */
  readonly isAsync: boolean;
  readonly body: () => unknown;
}

/** The frame in which a call's body runs, given the frame that it goes on from. */
export function frameFor(
  { options }: Call,
  from: Frame,
  level: Frame['level'],
  isOwner: boolean,
  joined?: Frame['joined'],
): Frame {
  const { name, units, readOnly } = options;
  // A spread, for the reason that `newList` gives.
  return {
    ...from,
    level,
    isOwner,
    joined,
    unitLimits: units ? limitedTo(from.unitLimits, name, units) : from.unitLimits,
    readOnlyCall: readOnly && !level?.transaction.readOnly ? name : from.readOnlyCall,
  };
}

/** A limit that rules out nothing new is left out, so that recursion does not lengthen the list. */
function limitedTo(
  limits: Frame['unitLimits'],
  name: string,
  units: readonly string[],
): Frame['unitLimits'] {
  const isImplied = limits.some((limit) => limit.units.every((unit) => units.includes(unit)));
  return isImplied ? limits : [...limits, { name, units }];
}

/** `managed/` puts here what runs the calls that have to do with a context. */
export const managedCalls = shared('managed calls', () => ({
  run: undefined as
    ((call: Call, frame: Frame, body: (frame: Frame) => unknown) => unknown) | undefined,
}));

export function runBody(call: Call, frame: Frame): unknown {
  const { level } = frame;
  const isManaged =
    level && (level.transaction.contexts ?? call.options.managed ?? persistence.defaults);
  return isManaged
    ? managedCalls.run!(call, frame, (inside) => runAsIs(call, inside))
    : runAsIs(call, frame);
}

/** Gives a real promise for any thenable. A lazy one starts its work in `then`, so do it inside. */
function runAsIs({ body, options }: Call, frame: Frame): unknown {
  const result = runInFrame(frame, body);
  if (result instanceof Promise) return result;
  if (isThenable(result)) return runInFrame(frame, () => Promise.resolve(result));
  if (frame.level) warnIfObservable(result, options.name);
  return result;
}

export function commitsDespite({ options }: Call, error: unknown): boolean {
  return options.noRollbackFor?.some((type) => error instanceof type) ?? false;
}
