import { messageOf } from './errors';
import { shared } from './shared';

/** Whoever has an `onError` from the config. */
export interface ErrorSink {
  readonly onError: ((error: unknown) => unknown) | undefined;
}

/** Passes on an error that no caller is waiting for. */
export function report(sink: ErrorSink | undefined, error: unknown): void {
  const onError = sink?.onError ?? warn;
  new Promise((resolve) => resolve(onError(error))).catch((failure: unknown) => {
    warn(error);
    warn(failure);
  });
}

const warned = shared('warnings', () => new Set<string>());

/** A process warning with a stable `code`, given once for each `place`, such as a method's name. */
export function warnOnce(code: `TYPEORM_UNITS_${string}`, message: string, place = ''): void {
  const key = `${code} ${place}`;
  if (warned.has(key)) return;
  warned.add(key);
  process.emitWarning(message, { code });
}

export function warn(error: unknown): void {
  try {
    process.emitWarning(error instanceof Error ? error : messageOf(error));
  } catch {
    // Under Jest our `Error` is not Node's, which takes no other.
    process.emitWarning(messageOf(error), (error as Error).name);
  }
}
