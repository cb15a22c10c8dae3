/**
 * SQLite answers at once, and under `AsyncLocalStorage` every promise costs. So the steps of a
 * transaction return plain values, and throw, until one of them really has to wait.
 */
export type MaybePromise<T> = T | Promise<T>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

export function andThen<T, U>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<U>,
): MaybePromise<U> {
  return isThenable(value) ? value.then(next) : next(value);
}

/** Each step waits for the one before it. */
export function inTurn<T>(
  items: readonly T[],
  step: (item: T) => MaybePromise<void>,
): MaybePromise<void> {
  return items.reduce<MaybePromise<void>>(
    (last, item) => andThen(last, () => step(item)),
    undefined,
  );
}

/** `step().then(onValue, onError)`, without a promise if the step needs none. */
export function attempt<T, U>(
  step: () => MaybePromise<T>,
  onValue: (value: T) => MaybePromise<U>,
  onError: (error: unknown) => MaybePromise<U>,
): MaybePromise<U> {
  let value: MaybePromise<T>;
  try {
    value = step();
  } catch (error) {
    return onError(error);
  }
  return isThenable(value) ? value.then(onValue, onError) : onValue(value);
}

/** `work.finally(cleanUp)`, with one promise where that makes three. */
export function lastly<T>(work: Promise<T>, cleanUp: () => void): Promise<T> {
  return work.then(
    (value) => {
      cleanUp();
      return value;
    },
    (error: unknown) => {
      cleanUp();
      throw error;
    },
  );
}

/** `try { step() } finally { cleanUp() }`, waiting for the step if it has to. */
export function ensure<T>(step: () => MaybePromise<T>, cleanUp: () => void): MaybePromise<T> {
  let result: MaybePromise<T> | undefined;
  try {
    result = step();
  } finally {
    if (!isThenable(result)) cleanUp();
  }
  return isThenable(result) ? lastly(result, cleanUp) : result;
}

export function toPromise<T>(step: () => T | PromiseLike<T>): Promise<T> {
  try {
    return Promise.resolve(step());
  } catch (error) {
    return Promise.reject(error);
  }
}

export function ignore(): void {}
