import { EntityManager } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import type { Class } from '../container/bean-type';
import { declare } from '../container/declarations';
import { missingParentheses } from '../container/decorators';
import { prototypeOf, recordInjection } from '../container/injection-points';
import type { CheckedRepository } from '../repository/signatures';
import { describeInherited } from './nest-metadata';

/** `@Unit` on a class: the unit of a repository, and what a bare `@Unit()` in the class means. */
export interface UnitClassDecorator {
  <T extends Class>(type: T & CheckedRepository<InstanceType<T>>): void;
}

export interface UnitDecorator extends UnitClassDecorator {
  /** On a field. */
  (target: object, field: string | symbol): void;
  /** On a parameter. */
  (target: object, method: string | symbol | undefined, index: number): void;
}

/**
 * Injects the `EntityManager` of a unit, or of a produced qualifier. Beside `@Inject(Type)` it is
 * that injection's qualifier. The result can be kept and used again.
 *
 * @example
 * const Users = Unit('users');
 * class Accounts {
 *   \@Users private readonly manager!: EntityManager;
 * }
 */
export function Unit(name?: string): UnitDecorator {
  if (arguments.length > 1 || typeof name === 'function') throw missingParentheses('Unit');
  if (name !== undefined && typeof name !== 'string') {
    throw new ConfigurationError(`@Unit takes the name of a unit: @Unit('orders').`);
  }
  return (...at: unknown[]): void => {
    const [target, member, index] = at;
    if (target === undefined && member === undefined) {
      throw new ConfigurationError(`The result of Unit() is a decorator: write it without ().`);
    }
    if (member === undefined && index === undefined) {
      declare(prototypeOf('@Unit', target, member)).unit = name;
      describeInherited(target as Class);
    } else {
      recordInjection(at, { unit: { type: EntityManager, qualifier: name } });
    }
  };
}
