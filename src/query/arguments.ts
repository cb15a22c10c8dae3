/** Turns a caller's arguments into the values that a query binds, or refuses them. */
import { types } from 'node:util';
import { InstanceChecker, type ObjectLiteral } from 'typeorm';
import { ApplyValueTransformers } from 'typeorm/util/ApplyValueTransformers';
import { isTimestamp } from '../dialect/portable-query-sql';
import type { Column } from '../dialect/query-sql';
import { valueCount, type Condition, type Criteria } from './criteria';
import { QueryArgumentError } from './errors';
import type { Table } from './table';

type Convert = (argument: unknown, label: string) => unknown;

/** Stands for an empty list, which has SQL of its own, as `null` has. */
export const EMPTY_LIST = Symbol('empty list');

const BEYOND_MILLISECONDS = /:\d\d\.\d{3}(\d*[1-9])/;
const STRUCTURED = new Set<unknown>(['json', 'jsonb', 'simple-json', 'simple-array', 'set']);

export class Binder {
  /** How many arguments the conditions take. */
  readonly arity: number;
  /** One for each value, in the order of the conditions. */
  readonly #slots: { readonly convert: Convert; readonly constant: boolean | undefined }[];

  constructor(table: Table, { anyOf }: Criteria) {
    this.#slots = anyOf.flat().flatMap((condition) => {
      const slot = { convert: converter(table, condition), constant: condition.operator.constant };
      return Array.from({ length: valueCount(condition.operator) }, () => slot);
    });
    this.arity = this.#slots.filter(({ constant }) => constant === undefined).length;
  }

  bind(args: readonly unknown[], label: string): unknown[] {
    const values: unknown[] = [];
    let next = 0;
    for (const { convert, constant } of this.#slots) {
      values.push(convert(constant ?? args[next++], label));
    }
    return values;
  }
}

export function checkArity(args: readonly unknown[], arity: number, label: string): void {
  if (args.length === arity) return;
  throw new QueryArgumentError(
    `${label} takes ${arity} argument${arity === 1 ? '' : 's'}, but got ${args.length}.`,
  );
}

/** Takes the end of a sentence about a method. */
export type Refuse = (problem: string) => never;

export function refuser(label: string): Refuse {
  return (problem) => {
    throw new QueryArgumentError(`${label} ${problem}`);
  };
}

/** An object whose content is its properties: no array, date, map or promise. */
export function isRecord(value: unknown): value is ObjectLiteral {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function isScalar(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object') return ['string', 'boolean', 'bigint'].includes(typeof value);
  if (types.isDate(value)) return !Number.isNaN(value.getTime());
  return types.isUint8Array(value);
}

/** Says what kind of thing a value is, and never what it holds. */
export function kindOf(value: unknown): string {
  if (value === undefined) return 'undefined';
  if (value === null) return 'null';
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value);
  if (types.isDate(value)) return isScalar(value) ? 'a date' : 'an invalid date';
  if (Array.isArray(value)) return 'an array';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

function converter(table: Table, { path, operator, ignoresCase }: Condition): Convert {
  const { sql } = table;
  const { column, isReference } = path;
  const refuse = (label: string, wanted: string, value: unknown): never => {
    throw new QueryArgumentError(
      `${label} needs ${wanted} for '${path.name}', but got ${kindOf(value)}.`,
    );
  };
  const isStructured = column.isArray || STRUCTURED.has(column.type);
  const isBoolean = !column.transformer && !column.isArray && isBooleanType(column);

  const single: Convert = (argument, label) => {
    const isEntity = isReference && typeof argument === 'object' && !isScalar(argument);
    const value: unknown = isEntity ? column.getEntityValue(argument!) : argument;
    // TypeORM would take anything else for false.
    if (isBoolean && typeof value !== 'boolean') refuse(label, 'true or false', value);
    if (!isScalar(value)) {
      const isObject = typeof value === 'object' && value !== null && !types.isDate(value);
      const mayBeObject =
        (isStructured || !!column.transformer) && !InstanceChecker.isFindOperator(value);
      if (!isObject || !mayBeObject) refuse(label, 'a single value', argument);
    }
    const stored = toStored(table, column, value);
    if (!isStructured && !isScalar(stored)) refuse(label, 'a valid value', argument);
    return sql.operand ? sql.operand(stored, column) : stored;
  };

  if (operator.takes === 'text') {
    return (text, label) =>
      typeof text === 'string' && !text.includes('\0')
        ? sql.pattern(operator.pattern!(text))
        : refuse(label, 'text without NUL characters', text);
  }
  if (operator.takes === 'list') {
    return (list, label) => {
      if (!Array.isArray(list) && !types.isSet(list)) return refuse(label, 'an array', list);
      const values = Array.from(list as Iterable<unknown>, (item) => single(item, label));
      if (column.isArray && !values.every(Array.isArray)) refuse(label, 'a list of arrays', list);
      return values.length === 0 ? EMPTY_LIST : sql.list(values, ignoresCase);
    };
  }
  return (value, label) => (value === null && operator.ifNull ? null : single(value, label));
}

/** As TypeORM would store it, but without rounding it first: a comparison would come out otherwise. */
function toStored({ driver, sql }: Table, column: Column, value: unknown): unknown {
  if (column.type === Number && typeof value === 'number' && !column.transformer) return value;
  const stored: unknown = driver.preparePersistentValue(value, column);
  if (types.isDate(value) || !isTimestamp(column) || !isScalar(stored)) return stored;
  const text: unknown = ApplyValueTransformers.transformTo(column.transformer ?? [], value);
  const digits = typeof text === 'string' && BEYOND_MILLISECONDS.exec(text)?.[1];
  if (!digits || stored === text) return stored;
  return sql.finerTime(stored as Date | string, digits, driver.options);
}

function isBooleanType({ type }: Column): boolean {
  return type === Boolean || type === 'boolean' || type === 'bool';
}
