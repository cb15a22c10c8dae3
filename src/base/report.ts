import { messageOf } from './errors';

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

export function warn(error: unknown): void {
  process.emitWarning(error instanceof Error ? error : messageOf(error));
}
