import { prototypeChain } from './class-source';
import { isObject } from './objects';

const BRAND = Symbol.for('typeorm-units.error');

/** The base of every error of this library. `code` is stable; the message may be reworded. */
export abstract class UnitsError extends Error {
  abstract readonly code: string;

  constructor(message: string, options?: { cause?: unknown }) {
    super(message, options);
  }

  override get name(): string {
    return this.constructor.name;
  }

  override set name(value: string) {
    Object.defineProperty(this, 'name', { value, writable: true, configurable: true });
  }
}

// An error from another copy of the package is an instance of the classes of the same names here.
Object.defineProperty(UnitsError.prototype, BRAND, { value: UnitsError });
Object.defineProperty(UnitsError, Symbol.hasInstance, {
  value(this: { name: string; prototype: object }, error: unknown): boolean {
    if (!isObject(error)) return false;
    if (Object.prototype.isPrototypeOf.call(this.prototype, error)) return true;
    const base: unknown = Reflect.get(error, BRAND);
    if (typeof base !== 'function' || base === UnitsError) return false;
    return prototypeChain(error).some((link) => link.constructor.name === this.name);
  },
});

/** The config, the bean graph or a decorator is wrong. `problems` has one entry per mistake. */
export class ConfigurationError extends UnitsError {
  readonly code = 'CONFIGURATION';
  readonly problems: readonly string[];

  constructor(problems: string | readonly string[], options?: { cause?: unknown }) {
    const list = typeof problems === 'string' ? [problems] : problems;
    super(
      list.length === 1 ? list[0]! : `${list.length} problems:\n- ${list.join('\n- ')}`,
      options,
    );
    this.problems = list;
  }
}

/** A call or a statement is not allowed in the transaction that is current, or without one. */
export class TransactionStateError extends UnitsError {
  readonly code = 'TRANSACTION_STATE';
}

/** The body returned, but something in it had failed, so nothing was committed. See `cause`. */
export class TransactionRolledBackError extends UnitsError {
  readonly code = 'TRANSACTION_ROLLED_BACK';
}

/** Work arrived after the transaction that it belongs to had ended. It was not done. */
export class TransactionEndedError extends UnitsError {
  readonly code = 'TRANSACTION_ENDED';
}

/** `timeoutMs` ran out. The transaction is rolled back. */
export class TransactionTimeoutError extends UnitsError {
  readonly code = 'TRANSACTION_TIMEOUT';
}

/** A wait for a connection, a lock or other work ran out, or could never have ended. */
export class WaitTimeoutError extends UnitsError {
  readonly code = 'WAIT_TIMEOUT';
}

/** The answer to `COMMIT` was lost: the work may or may not be stored. */
export class OutcomeUnknownError extends UnitsError {
  readonly code = 'OUTCOME_UNKNOWN';
}

/** Some units committed and others did not. Each list holds names of units. */
export class PartialCommitError extends UnitsError {
  readonly code = 'PARTIAL_COMMIT';
  readonly committed: readonly string[];
  readonly rolledBack: readonly string[];
  /** Units whose answer to `COMMIT` was lost. */
  readonly unknown: readonly string[];

  constructor(
    message: string,
    units: Pick<PartialCommitError, 'committed' | 'rolledBack' | 'unknown'>,
    options?: { cause?: unknown },
  ) {
    super(message, options);
    this.committed = units.committed;
    this.rolledBack = units.rolledBack;
    this.unknown = units.unknown;
  }
}

keepNames({
  UnitsError,
  ConfigurationError,
  TransactionStateError,
  TransactionRolledBackError,
  TransactionEndedError,
  TransactionTimeoutError,
  WaitTimeoutError,
  OutcomeUnknownError,
  PartialCommitError,
});

/** A minifier renames classes, but not the keys of an object. */
export function keepNames(classes: Record<string, object>): void {
  for (const [value, type] of Object.entries(classes))
    Object.defineProperty(type, 'name', { value });
}

/** What was thrown, as a clause to quote in a message. */
export function messageOf(error: unknown): string {
  if (!isObject(error)) return String(error);
  // A refused connection to a host with several addresses has a code and an empty message.
  const { message, code } = error as { message?: string; code?: string };
  return String(message || code || 'an error without a message').replace(/\.$/, '');
}

/** The error and its causes, outermost first. */
export function causeChain(error: unknown): object[] {
  const chain: object[] = [];
  for (let link = error; isObject(link) && !chain.includes(link);) {
    chain.push(link);
    link = (link as { cause?: unknown }).cause;
  }
  return chain;
}

/** Throws an error made in a timer, with a stack that reaches the code awaiting it instead. */
export function throwToCaller(error: unknown): never {
  if (error instanceof UnitsError) Error.captureStackTrace(error, throwToCaller);
  throw error;
}
