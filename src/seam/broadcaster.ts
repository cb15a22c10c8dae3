import type { QueryRunner } from 'typeorm';
import { Broadcaster } from 'typeorm/subscriber/Broadcaster';
import { BroadcasterResult } from 'typeorm/subscriber/BroadcasterResult';
import { ignore } from '../base/maybe-promise';
import { inFlight, type Blame } from '../transaction/join';
import type { Route } from './route';

/** Makes a commit wait for a query builder's write while its listeners are at work. */
export class TrackingBroadcaster extends Broadcaster {
  constructor(
    protected readonly runner: QueryRunner,
    readonly route: Route,
  ) {
    super(runner);
  }
}

type Broadcast = (this: TrackingBroadcaster, result: BroadcasterResult, ...rest: unknown[]) => void;

for (const step of ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover']) {
  for (const method of [`broadcastBefore${step}Event`, `broadcastAfter${step}Event`]) {
    const original = (Broadcaster.prototype as unknown as Record<string, Broadcast>)[method]!;
    const value: Broadcast = function (result, ...rest) {
      const known = result.promises.length;
      const frame = this.route.frame();
      const { level, write } = frame;
      const contexts = level?.transaction.contexts;
      const tell = (told: BroadcasterResult): void =>
        contexts
          ? contexts.tellListeners(frame, rest[1], () => original.call(this, told, ...rest))
          : original.call(this, told, ...rest);
      // A query builder's event must not be the first that a subscriber hears of a transaction.
      const started = this.route.announceStart();
      if (!started) tell(result);
      else result.promises.push(started.then(() => heard(tell)));
      // A manager's write is in flight as a whole already.
      if (!level || level.ended || write) return;
      this.route.expectIn(level.effective);
      const isAfter = method.includes('After');
      const listeners = (): Promise<unknown> => Promise.all(result.promises.slice(known));
      const blame = (): Blame | undefined =>
        isAfter || level.hasBodyReturned
          ? { what: 'a listener of one of its writes threw', unit: this.route.unit.name }
          : undefined;
      inFlight(level.effective, listeners, blame).catch(ignore);
    };
    Object.defineProperty(TrackingBroadcaster.prototype, method, { value });
  }
}

function heard(tell: (result: BroadcasterResult) => void): Promise<unknown> {
  const result = new BroadcasterResult();
  tell(result);
  return result.wait();
}
