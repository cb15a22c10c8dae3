/** All that is known of class-validator's insides. */
import { createRequire } from 'node:module';
import type { UnitHost } from '../unit/host';

export type ValidationOptions = Exclude<UnitHost['settings']['validation'], boolean>;

export type AnyClass = abstract new (...args: never[]) => unknown;

/** Gives the instance of a custom constraint, or `undefined` to leave that to class-validator. */
export type ConstraintProvider = (type: AnyClass) => unknown;

export interface Constraint {
  readonly type: string;
  readonly propertyName: string;
  readonly constraintCls?: AnyClass;
  /** The decorator's arguments. */
  readonly constraints?: readonly unknown[];
}

interface Broken {
  readonly message: string;
  readonly arguments: readonly unknown[];
}

export interface Failure {
  readonly property: string;
  readonly constraints?: Record<string, Broken>;
  readonly children?: Failure[];
}

interface Storage {
  getTargetValidationMetadatas(type: unknown, ...rest: unknown[]): Constraint[];
  getTargetValidatorConstraints(type: AnyClass): object[];
}

interface Executor {
  metadataStorage: Storage;
  readonly awaitingPromises: Promise<unknown>[];
  execute(object: object, schema: undefined, failures: Failure[]): void;
  createValidationError(
    object: object,
    value: unknown,
    constraint: Constraint,
    ...rest: unknown[]
  ): [name: string, message: unknown];
}

let Executor: (new (validator: undefined, options: object) => Executor) | undefined;

/** Its decorators leave this on the global object, so without any it is never loaded. */
function globalStorage(): Storage | undefined {
  return (globalThis as { classValidatorMetadataStorage?: Storage }).classValidatorMetadataStorage;
}

export function constraintsOf(type: unknown, options: ValidationOptions): Constraint[] {
  if (typeof type !== 'function') return [];
  const { always = false, strictGroups = false, groups } = options;
  return (
    globalStorage()?.getTargetValidationMetadatas(type, undefined, always, strictGroups, groups) ??
    []
  );
}

export function isConstraintClass(type: AnyClass): boolean {
  return !!globalStorage()?.getTargetValidatorConstraints(type).length;
}

/** `validate()` would take every constraint of the class, and its instances from a global. */
export async function check(
  object: object,
  constraints: Constraint[],
  options: ValidationOptions,
  provide: ConstraintProvider | undefined,
): Promise<Failure[]> {
  Executor ??= (
    createRequire(__filename)('class-validator/cjs/validation/ValidationExecutor') as {
      ValidationExecutor: NonNullable<typeof Executor>;
    }
  ).ValidationExecutor;
  const executor = new Executor(undefined, { forbidUnknownValues: false, ...options });
  const storage = executor.metadataStorage;
  let isNested = false;
  const overrides: Storage = {
    getTargetValidationMetadatas(...args) {
      if (isNested) return storage.getTargetValidationMetadatas(...args);
      isNested = true;
      return constraints;
    },
    getTargetValidatorConstraints(type) {
      const found = storage.getTargetValidatorConstraints(type);
      const instance = provide?.(type);
      return instance ? found.map((constraint) => ({ ...constraint, instance })) : found;
    },
  };
  executor.metadataStorage = Object.assign(Object.create(storage) as object, overrides);
  // Only here are a failure and its constraint seen together. The executor just stores the result.
  const describe = executor.createValidationError.bind(executor);
  executor.createValidationError = (...args) => {
    const [name, message] = describe(...args);
    return [name, { message, arguments: [...(args[2].constraints ?? [])] }];
  };

  const failures: Failure[] = [];
  executor.execute(object, undefined, failures);
  await Promise.all(executor.awaitingPromises);
  return failures;
}
