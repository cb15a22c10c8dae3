import { WaitTimeoutError } from '../base/errors';
import { isThenable } from '../base/maybe-promise';
import { settlesWithin } from '../base/timers';
import { outsideTransaction } from '../transaction/context';
import type { Bean, Callable } from './bean';
import type { Scope } from './scope';

export type OnFailure = (error: unknown) => void;

interface Disposal extends Pick<Callable, 'name' | 'boundsItself'> {
  run(): unknown;
}

/** The instances of one application, session, conversation, request or transaction. */
export class Store {
  readonly instances = new Map<Bean, unknown>();
  /** The beans whose constructor or producer is running. */
  readonly making = new Set<Bean>();
  isEnded = false;
  readonly #disposals: Disposal[] = [];
  #ending: Promise<void> | undefined;

  constructor(
    readonly scope: Scope,
    private readonly waitTimeoutMs: number,
  ) {}

  onEnd(disposal: Disposal): void {
    this.#disposals.push(disposal);
  }

  /** Disposes of everything, newest first, and only once. It never rejects. */
  end(onFailure: OnFailure): Promise<void> | undefined {
    if (this.#ending || this.#disposals.length > 0) {
      return (this.#ending ??= outsideTransaction(() => this.#disposeAll(onFailure)));
    }
    return void this.#forget();
  }

  /** A disposer may still use the scope. What it makes there is disposed of next. */
  async #disposeAll(onFailure: OnFailure): Promise<void> {
    for (let next; (next = this.#disposals.pop());) {
      try {
        const result = next.run();
        if (!isThenable(result)) continue;
        if (!next.boundsItself && !(await settlesWithin(result, this.waitTimeoutMs))) {
          result.then(undefined, onFailure);
          throw new WaitTimeoutError(
            `${next.name} had not finished after ${this.waitTimeoutMs} ms, so disposal went on ` +
              `without it. Make it quicker, or raise waitTimeoutMs.`,
          );
        }
        await result;
      } catch (error) {
        onFailure(error);
      }
    }
    this.#forget();
  }

  #forget(): void {
    this.isEnded = true;
    this.instances.clear();
  }
}
