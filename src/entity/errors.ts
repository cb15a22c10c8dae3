import { keepNames, UnitsError } from '../base/errors';
import type { Violation } from '../base/violation';

export type { Violation };

/** An entity breaks its class-validator constraints, and was not written. */
export class EntityValidationError extends UnitsError {
  readonly code = 'ENTITY_VALIDATION';
  readonly violations: readonly Required<Violation>[];

  constructor(
    readonly entity: string,
    violations: readonly Violation[],
  ) {
    const list = violations.map((v) => `\n- ${v.property} (${v.constraint}): ${v.message}`);
    super(`${entity} was not written, because it is not valid:${list.join('')}`);
    this.violations = violations.map((v) => ({ ...v, arguments: v.arguments ?? [] }));
  }
}

/** Someone else has written the row since this version of it was loaded. */
export class OptimisticLockError extends UnitsError {
  readonly code = 'OPTIMISTIC_LOCK';

  constructor(
    readonly entity: string,
    /** The version that the write expected to find. */
    readonly version: unknown,
    unit: string,
    /** In place of the version's being stale. */
    reason?: string,
  ) {
    super(
      `${entity} was not written to unit '${unit}': ` +
        (reason
          ? `${reason}. Load it again and repeat the change.`
          : `its row is no longer at version ${String(version)}. Load it again and repeat the ` +
            `change. If your code sets versions itself, put optimisticLocking: false into the config.`),
    );
  }
}

keepNames({ EntityValidationError, OptimisticLockError });
