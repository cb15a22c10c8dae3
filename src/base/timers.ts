/**
 * The real clock. A test's fake timers would stop our waits, or run them out at once, while the
 * database goes on in real time. So these are taken when the module loads, and not from the globals.
 */
import { performance } from 'node:perf_hooks';
import timers from 'node:timers';

export const { setTimeout, clearTimeout, setInterval, clearInterval } = timers;
const { setImmediate } = timers;
export const now = performance.now.bind(performance);

/** Timers fire at once beyond this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** Resolves once every promise that is ready to go on has done so. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Whether `work` settled, either way, within `ms`. */
export function settlesWithin(work: PromiseLike<unknown>, ms: number): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms, false);
    const settled = (): void => {
      clearTimeout(timer);
      resolve(true);
    };
    work.then(settled, settled);
  });
}

/** Between half of `ms` and all of it, so that two parties that block each other part ways. */
export function jittered(ms: number): number {
  return Math.ceil(ms * (0.5 + Math.random() / 2));
}
