/** Parts find options into their shape, which decides the SQL, and the values that it binds. */
import { EqualOperator, FindOperator, InstanceChecker } from 'typeorm';
import type { EntityMetadata, ObjectLiteral, ValueTransformer } from 'typeorm';
import { ApplyValueTransformers } from 'typeorm/util/ApplyValueTransformers';
import { isPlain } from '../base/objects';
import { Slot, standInFor } from './compiled';

type Transformer = ValueTransformer | ValueTransformer[] | undefined;
type Operator = FindOperator<unknown>;

/** On a relation, these count its rows, and TypeORM writes the number into the SQL. */
const COMPARISONS = ['lessThan', 'lessThanOrEqual', 'moreThan', 'moreThanOrEqual'];
/** The operators whose SQL depends on nothing but the number of their values. */
// prettier-ignore
const BINDING = new Set([
  ...COMPARISONS, 'equal', 'not', 'between', 'in', 'any', 'isNull', 'like', 'ilike',
  'arrayContains', 'arrayContainedBy', 'arrayOverlap',
]);
/** Larger shapes seldom come twice, and would make the cache large. */
const MAX_VALUES = 256;
const MAX_KEY_LENGTH = 4096;

/** Its slots are filled with values that have been through the column's transformer already. */
class Transformed extends FindOperator<unknown> {
  override transformValue(): void {}
}

/** Each method adds a part of the options, and gives what to hand to the builder in its place. */
export class Shape {
  #key = '';
  #isKnown = true;

  /** Slots count on from the values that are there. */
  constructor(readonly values: unknown[] = []) {}

  /** Equal for options that give the same SQL. Absent if only TypeORM can tell. */
  get key(): string | undefined {
    return this.#isKnown && this.#key.length <= MAX_KEY_LENGTH ? this.#key : undefined;
  }

  /** An option that binds nothing, such as `relations`, `select` or `order`. */
  literal<T>(option: T): T {
    if (this.key === undefined) return option;
    if (typeof option === 'string') this.#key += `${option.length}'${option}`;
    else if (typeof option === 'function' || typeof option === 'symbol') this.#isKnown = false;
    else if (typeof option !== 'object' || option === null)
      this.#key += `${typeof option === 'bigint' ? 'n' : ''}${String(option)},`;
    else if (isPlain(option)) {
      this.#key += Array.isArray(option) ? '[' : '{';
      for (const name in option) this.literal(option[this.literal(name)]);
      this.#key += '}';
    } else this.#isKnown = false;
    return option;
  }

  /** A limit or an offset. TypeORM writes other SQL for 0. */
  count(count: number | undefined): number | undefined {
    if (!count) return this.literal(count);
    if (!Number.isSafeInteger(count) || count < 0) this.#isKnown = false;
    this.#key += '#';
    return standInFor(this.values.push(count) - 1);
  }

  where<T>(metadata: EntityMetadata, where: T): T {
    try {
      return this.#where(metadata, where, '') as T;
    } catch {
      // A transformer or a getter has thrown. TypeORM will meet that in its own order.
      return this.#unknown();
    }
  }

  #where(metadata: EntityMetadata, where: unknown, prefix: string): unknown {
    if (where === undefined || where === null) return this.literal(where);
    if (typeof where !== 'object' || this.key === undefined) return this.#unknown();
    if (Array.isArray(where))
      return this.#list(where, (each) => this.#where(metadata, each, prefix));
    const copy: ObjectLiteral = {};
    this.#key += '{';
    for (const name in where) {
      const value = (where as Record<string, unknown>)[this.literal(name)];
      copy[name] = this.#condition(metadata, prefix + name, value);
    }
    this.#key += '}';
    return copy;
  }

  #condition(metadata: EntityMetadata, path: string, value: unknown): unknown {
    const column = metadata.findColumnWithPropertyPathStrict(path);
    const isEmbedded = !column && metadata.findEmbeddedWithPropertyPath(path);
    const relation = column || isEmbedded ? undefined : metadata.findRelationWithPropertyPath(path);
    if (!column && !isEmbedded && !relation) return this.#unknown();
    if (value === undefined || value === null) return this.literal(value);
    if (isEmbedded) return this.#where(metadata, value, `${path}.`);
    if (relation) {
      if (!isOperator(value)) return this.#where(relation.inverseEntityMetadata, value, '');
      return COMPARISONS.includes(value.type) ? this.#unknown() : this.#operator(value, undefined);
    }
    const { transformer } = column!;
    const isEqual = InstanceChecker.isEqualOperator(value);
    if (!isEqual && isOperator(value)) return this.#operator(value, transformer);
    return new Transformed('equal', this.#slot(isEqual ? value.value : value, transformer));
  }

  #operator(operator: unknown, transformer: Transformer): unknown {
    const kind = (operator as object).constructor;
    if (kind !== FindOperator && kind !== EqualOperator) return this.#unknown();
    const { type, child, value, useParameter, multipleParameters } = operator as Operator;
    this.#key += `${type}${useParameter ? '(' : ')'}`;
    if (type === 'not' && child) return new Transformed(type, this.#operator(child, transformer));
    const isJunction = (type === 'and' || type === 'or') && !transformer;
    if (child || !(isJunction || BINDING.has(type))) return this.#unknown();
    if (!multipleParameters)
      return new Transformed(type, this.#slot(value, transformer), useParameter);
    if (!Array.isArray(value)) return this.#unknown();
    const items = this.#list(value, (item) =>
      isJunction ? this.#operator(item, undefined) : this.#slot(item, transformer),
    );
    return new Transformed(type, items, useParameter, true);
  }

  #list(items: unknown[], copy: (item: unknown) => unknown): unknown[] {
    if (items.length > MAX_VALUES) return this.#unknown();
    this.#key += '[';
    const copies = Array.from(items, copy);
    this.#key += ']';
    return copies;
  }

  #slot(given: unknown, transformer: Transformer): Slot {
    if (isOperator(given) || this.values.length >= MAX_VALUES) return this.#unknown();
    const value: unknown = transformer
      ? ApplyValueTransformers.transformTo(transformer, given)
      : given;
    // The driver would write a function's result into the SQL.
    if (typeof value === 'function' || isOperator(value)) return this.#unknown();
    this.#key += '?';
    return new Slot(this.values.push(value) - 1);
  }

  /** Nobody uses the copy of an unknown shape. */
  #unknown(): never {
    this.#isKnown = false;
    return undefined as never;
  }
}

function isOperator(value: unknown): value is Operator {
  return InstanceChecker.isFindOperator(value);
}
