/** Nest finds a provider by one token, so each pair of a type and a qualifier gets its own. */
import { EntityManager } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import { isClass, keyOf, labelOf, notAType, type Class } from '../container/bean-type';

const tokens = new WeakMap<object, Map<string | undefined, symbol>>();

/**
 * The token of what `@Unit(name)` injects, for `inject`, `app.get()` and `overrideProvider()`.
 * `type` is `EntityManager`, `DataSource` or a repository class.
 */
export function getUnitToken(name?: string, type: Class = EntityManager): symbol {
  if (name !== undefined && typeof name !== 'string') {
    throw new ConfigurationError(`getUnitToken() takes the name of a unit first.`);
  }
  if (!isClass(type)) throw new ConfigurationError(`getUnitToken()'s type ${notAType(type)}`);
  const ofType = tokens.get(keyOf(type)) ?? new Map<string | undefined, symbol>();
  const token = ofType.get(name) ?? Symbol(labelOf(type, name));
  tokens.set(keyOf(type), ofType.set(name, token));
  return token;
}

/** Those that any code in the process has asked for so far, in whichever application. */
export function qualifiersOf(type: Class): string[] {
  return [...(tokens.get(keyOf(type))?.keys() ?? [])].filter((name) => name !== undefined);
}
