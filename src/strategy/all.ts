import { ignore, toPromise } from '../base/maybe-promise';

/** Like `Promise.all`, but nothing is still running when it fails. */
export async function all<T, U>(
  items: readonly T[],
  step: (item: T) => U | Promise<U>,
): Promise<U[]> {
  const steps = items.map((item) => toPromise(() => step(item)));
  if (steps.length > 1) await Promise.all(steps.map((running) => running.catch(ignore)));
  return Promise.all(steps);
}
