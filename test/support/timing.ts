export { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { setTimeout as sleep } from 'node:timers/promises';

/** A promise that the test resolves, to put concurrent work in order. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  const opened = new Promise<T>((resolve) => (open = resolve));
  return Object.assign(opened, { open });
}

/** Repeats `check` until it stops throwing. */
export async function eventually<T>(check: () => T | Promise<T>, ms = 15_000): Promise<T> {
  const giveUpAt = Date.now() + ms;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > giveUpAt) throw error;
      await sleep(10);
    }
  }
}

/** What `work` rejects with. Fails if it resolves. */
export function failureOf(work: PromiseLike<unknown>): Promise<any> {
  return Promise.resolve(work).then(
    (value) => Promise.reject(new Error(`Expected a rejection, got ${JSON.stringify(value)}`)),
    (error) => error,
  );
}
