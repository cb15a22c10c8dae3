import { ensure, ignore, toPromise, type MaybePromise } from './maybe-promise';

/** Runs steps one at a time, in order. A step that finds nobody ahead of it starts at once. */
export class Turns {
  #isBusy = false;
  #queue: (() => void)[] | undefined;
  #next = 0;

  get isBusy(): boolean {
    return this.#isBusy;
  }

  get hasWaiters(): boolean {
    return this.#queue !== undefined;
  }

  run<T>(step: () => MaybePromise<T>): MaybePromise<T> {
    const turn = this.take();
    return turn ? turn.then(() => ensure(step, this.pass)) : ensure(step, this.pass);
  }

  /** Gives a promise if the turn has to be waited for. Each call needs its `pass()`. */
  take(): Promise<void> | undefined {
    if (this.#isBusy) return new Promise((resolve) => (this.#queue ??= []).push(resolve));
    this.#isBusy = true;
    return undefined;
  }

  /** Resolves when the steps that are queued now have run. */
  idle(): Promise<void> {
    return toPromise(() => this.run(ignore));
  }

  readonly pass = (): void => {
    const queue = this.#queue;
    if (!queue) return void (this.#isBusy = false);
    queue[this.#next++]!();
    if (this.#next < queue.length) return;
    this.#queue = undefined;
    this.#next = 0;
  };
}
