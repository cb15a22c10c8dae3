import { isObject } from '../base/objects';
import { currentFrame, outsideTransaction } from '../transaction/context';
import type { Listener, Observer } from './read-class';
import type { OnFailure } from './store';

/** Inject it to tell the methods marked `@Observes` that something has happened. */
export abstract class Events {
  /** Resolves once the observers that run at once have done so, and rejects if one of them fails. */
  abstract fire(event: object): Promise<void>;
}

export class Dispatcher extends Events {
  constructor(
    private readonly listeners: readonly Listener[],
    private readonly deliver: (observer: Observer, event: object) => Promise<void>,
    /** Stores the event for a durable observer, in the current transaction. */
    private readonly enqueue: (name: string, event: object) => Promise<void>,
    private readonly report: OnFailure,
  ) {
    super();
  }

  async fire(event: object): Promise<void> {
    if (!isObject(event)) {
      throw new TypeError('fire() needs an instance of an event class: fire(new OrderPlaced()).');
    }
    // A transaction that has been rolled back refuses the hooks, so nobody hears of undone work.
    const { level } = currentFrame();
    const transaction = level?.ended?.state === 'committed' ? undefined : level?.transaction;
    const first: (() => Promise<void>)[] = [];
    const now: (() => Promise<void>)[] = [];
    const last: (() => Promise<void>)[] = [];
    for (const observer of this.listeners) {
      if (!('type' in observer && event instanceof observer.type)) continue;
      const { durable } = observer;
      if (durable !== undefined) {
        (transaction ? first : last).push(() => this.enqueue(durable, event));
        continue;
      }
      const tell = (): Promise<void> => this.deliver(observer, event);
      const tellAfter = (): Promise<void> => outsideTransaction(tell).catch(this.report);
      switch (observer.during) {
        case 'immediate':
          now.push(tell);
          break;
        case 'before-commit':
          if (transaction) transaction.beforeCommit(tell);
          else now.push(tell);
          break;
        case 'after-commit':
          if (transaction) transaction.afterCommit(tellAfter);
          else last.push(tellAfter);
          break;
        case 'after-rollback':
          transaction?.afterRollback(tellAfter);
      }
    }
    // All at once, so that a commit waits for them even if nobody awaits this.
    if (first.length > 0) await Promise.all(first.map((store) => store()));
    for (const tell of [...now, ...last]) await tell();
  }
}
