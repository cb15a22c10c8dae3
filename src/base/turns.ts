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
    if (!this.#isBusy) {
      this.#isBusy = true;
      return ensure(step, this.#pass);
    }
    const turn = new Promise<void>((resolve) => (this.#queue ??= []).push(resolve));
    return turn.then(() => ensure(step, this.#pass));
  }

  /** Resolves when the steps that are queued now have run. */
  idle(): Promise<void> {
    return toPromise(() => this.run(ignore));
  }

  readonly #pass = (): void => {
    const queue = this.#queue;
    if (!queue) return void (this.#isBusy = false);
    queue[this.#next++]!();
    if (this.#next < queue.length) return;
    this.#queue = undefined;
    this.#next = 0;
  };
}
