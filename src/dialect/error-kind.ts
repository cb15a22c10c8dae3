import { QueryFailedError } from 'typeorm';
import { WaitTimeoutError } from '../base/errors';
import { shared } from '../base/shared';

export type ErrorKind =
  'unique' | 'foreign-key' | 'not-null' | 'check' | 'deadlock' | 'serialization' | 'connection';

/** The fields of a driver's error. TypeORM's `QueryFailedError` copies them. */
export interface DriverError {
  readonly code?: unknown;
  readonly message?: unknown;
}

export function codeOf(error: unknown): string {
  const code = (error as DriverError | null | undefined)?.code;
  return typeof code === 'string' ? code : '';
}

const suspectedDeadlocks = shared('suspected deadlocks', () => new WeakSet<object>());

/** No database sees a deadlock that spans two. A wait that runs out is all there is to see. */
export function suspectDeadlock(error: object): void {
  suspectedDeadlocks.add(error);
}

export function isSuspectedDeadlock(error: object): boolean {
  return suspectedDeadlocks.has(error);
}

export function isReadOnlyRefusal(error: unknown): boolean {
  return /^(?:25006|SQLITE_READONLY)/.test(codeOf(error));
}

export function driverErrorOf(error: unknown): unknown {
  return error instanceof QueryFailedError ? error.driverError : error;
}

export function lockWaitTimedOut(
  unit: string,
  ms: number | undefined,
  cause: unknown,
): WaitTimeoutError {
  return new WaitTimeoutError(
    `A statement on unit '${unit}' waited ${ms === undefined ? 'too long' : `${ms} ms`} for a lock. No database sees a deadlock that ` +
      `spans two, so this wait is bounded. Use units and rows in the same order everywhere, add ` +
      `the retry option, or raise waitTimeoutMs.`,
    { cause },
  );
}
