import { checkKeys, oneOf } from '../base/checks';
import { ConfigurationError } from '../base/errors';
import { notOneOf } from '../base/suggest';
import type { LockMode } from '../dialect/query-sql';
import type { Declaration } from './binding';
import { declaredMethod, derivedDeclaration } from './methods';
import { QUERY_RESULTS, sqlQuery, type QueryResult } from './sql-query';

const LOCK_MODES: readonly LockMode[] = ['pessimistic_read', 'pessimistic_write'];

const declarations = new WeakMap<object, Map<string, Declaration>>();

/**
 * Gives an abstract property the SQL to run. It takes the `:name` parameters as one object.
 *
 * @example
 * \@Query('select max(total) from orders where customer = :customer', { result: 'scalar' })
 * abstract largest: (parameters: { customer: string }) => Promise<number | null>;
 */
export function Query(
  sql: string,
  options: { readonly result?: QueryResult } = {},
): PropertyDecorator {
  return declare('@Query', (name, refuse) => {
    if (typeof sql !== 'string' || sql.trim() === '') refuse('it needs its SQL.');
    const { result = 'rows' } = checkKeys(options, { result: oneOf(QUERY_RESULTS) }, refuse);
    return {
      name,
      // Only the unit knows how to read the SQL, so the plan sees to it if it is a write.
      kind: 'read',
      plan: (table, label) => sqlQuery(table, sql, result as QueryResult, label),
    };
  });
}

/** Makes the derived method of an abstract property lock its rows until the transaction ends. */
export function Lock(mode: LockMode): PropertyDecorator {
  return declare('@Lock', (name, refuse) => {
    if (!LOCK_MODES.includes(mode)) refuse(`the mode ${notOneOf(mode, LOCK_MODES)}`);
    return derivedDeclaration(name, mode);
  });
}

/** The decorated methods of a class and of those that it extends. */
export function declarationsOf(prototype: object | null): Declaration[] {
  if (!prototype) return [];
  const own = declarations.get(prototype);
  const inherited = declarationsOf(Object.getPrototypeOf(prototype) as object | null);
  return [...inherited.filter(({ name }) => !own?.has(name)), ...(own?.values() ?? [])];
}

function declare(
  decorator: string,
  describe: (name: string, refuse: (problem: string) => never) => Declaration,
): PropertyDecorator {
  return (prototype, key) => {
    const name = String(key);
    const refuse = (problem: string): never => {
      throw new ConfigurationError(
        `${decorator} on ${prototype.constructor.name}.${name}: ${problem}`,
      );
    };
    const own = declarations.get(prototype) ?? new Map<string, Declaration>();
    if (own.has(name)) refuse('use either @Query or @Lock. In SQL, write the lock yourself.');
    if (typeof prototype === 'function' || Object.hasOwn(prototype, key)) {
      refuse('it supplies the body, so it belongs on an abstract property.');
    }
    const declaration = describe(name, refuse);
    declarations.set(prototype, own.set(name, declaration));

    const descriptor = { value: declaredMethod(declaration), writable: true, configurable: true };
    Object.defineProperty(prototype, key, descriptor);
    // A decorator above this one gets the descriptor, and so sees a method.
    return descriptor;
  };
}
