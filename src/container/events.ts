import { isObject } from '../base/objects';
import { currentFrame, outsideTransaction } from '../transaction/context';
import type { Observer } from './read-class';
import type { OnFailure } from './store';

/** Inject it to tell the methods marked `@Observes` that something has happened. */
export abstract class Events {
  /** Resolves once the observers that run at once have done so, and rejects if one of them fails. */
  abstract fire(event: object): Promise<void>;
}

export class Dispatcher extends Events {
  constructor(
    private readonly observers: readonly Observer[],
    private readonly deliver: (observer: Observer, event: object) => Promise<void>,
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
    const now: (() => Promise<void>)[] = [];
    const last: (() => Promise<void>)[] = [];
    for (const observer of this.observers) {
      if (!(event instanceof observer.type)) continue;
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
    for (const tell of [...now, ...last]) await tell();
  }
}
