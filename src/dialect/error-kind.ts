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
