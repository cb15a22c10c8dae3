import type { EntityManager, ObjectLiteral } from 'typeorm';
import { chunks } from '../base/chunks';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { rowKey } from '../entity/row-key';
import { kindOf } from '../query/arguments';
import { BATCH_SIZE } from '../query/batches';
import type { Condition, Where } from '../query/criteria';
import { QueryArgumentError, QueryDerivationError } from '../query/errors';
import { operatorNamed } from '../query/operators';
import { Plan } from '../query/plan';
import { Saver } from '../query/saver';
import type { Table } from '../query/table';
import { readPage, type Page } from './page';

const UNORDERED = { order: [] };

/** The built-in methods on one table. Each may answer, or throw, at once. */
export class Crud {
  readonly #all: Plan;
  readonly #byKey: Plan;
  readonly #byKeys: Plan;
  readonly #saver: Saver;

  constructor(readonly table: Table) {
    const keysAre = (word: '' | 'In'): Condition[] =>
      table.keys.map((path) => ({ path, operator: operatorNamed(word), ignoresCase: false }));
    this.#all = new Plan(table, { anyOf: [], order: [] });
    this.#byKey = new Plan(table, { anyOf: [keysAre('')], order: [] });
    this.#byKeys = new Plan(table, { anyOf: [keysAre('In')], order: [] });
    this.#saver = new Saver(table);
  }

  findById(manager: EntityManager, id: unknown, label: string): MaybePromise<ObjectLiteral | null> {
    return andThen(this.#byKey.entities(manager, this.#key(id, label), UNORDERED), firstOrNull);
  }

  existsById(manager: EntityManager, id: unknown, label: string): MaybePromise<boolean> {
    return this.#byKey.exists(manager, this.#key(id, label));
  }

  deleteById(manager: EntityManager, id: unknown, label: string): Promise<number> {
    return this.#byKey.delete(manager, this.#key(id, label));
  }

  async findAllById(manager: EntityManager, ids: unknown, label: string): Promise<ObjectLiteral[]> {
    const { table } = this;
    const list = asArray(ids, label);
    if (table.keys.length === 1) {
      return this.#byKeys.entities(manager, this.#byKeys.binder.bind([list], label), UNORDERED);
    }
    const found = new Map<string, ObjectLiteral>();
    for (const keys of chunks(
      list.map((id) => this.#key(id, label)),
      BATCH_SIZE,
    )) {
      const anyOf = keys.map(() => this.#byKey.criteria.anyOf[0]!);
      const select = new Plan(table, { anyOf, order: [] }).select(manager, keys.flat());
      for (const entity of await select.entities(UNORDERED).builder.getMany()) {
        found.set(rowKey(table.metadata, entity), entity);
      }
    }
    return [...found.values()];
  }

  findAll(manager: EntityManager, where: unknown, label: string): MaybePromise<ObjectLiteral[]> {
    if (where === undefined) return this.#all.entities(manager, [], UNORDERED);
    return manager.find(this.table.metadata.target, { where: asWhere(where, label) });
  }

  findPage(
    manager: EntityManager,
    request: unknown,
    where: unknown,
    label: string,
  ): Promise<Page<ObjectLiteral>> {
    return readPage(this.#matching(where, label), manager, [], request, label);
  }

  count(manager: EntityManager, where: unknown, label: string): MaybePromise<number> {
    return this.#matching(where, label).count(manager, []);
  }

  save(manager: EntityManager, given: unknown, label: string): MaybePromise<ObjectLiteral> {
    return this.#saver.save(manager, asEntity(given, label));
  }

  saveAll(manager: EntityManager, given: unknown, label: string): Promise<ObjectLiteral[]> {
    const entities = asArray(given, label).map((entity) => asEntity(entity, label));
    return this.#saver.saveAll(manager, entities);
  }

  async remove(manager: EntityManager, given: unknown, label: string): Promise<void> {
    const { metadata } = this.table;
    const entity = asEntity(given, label);
    if (!metadata.hasId(entity))
      throw new QueryArgumentError(`${label} needs an entity that has its key.`);
    await manager.remove(metadata.target, entity);
  }

  #matching(where: unknown, label: string): Plan {
    if (where === undefined) return this.#all;
    return new Plan(this.table, { anyOf: [], order: [], where: asWhere(where, label) });
  }

  #key(id: unknown, label: string): unknown[] {
    const { keys, metadata } = this.table;
    if (keys.length === 1) return this.#byKey.binder.bind([id], label);
    if (keys.length === 0)
      throw new QueryDerivationError(`${label} needs a key, and ${metadata.name} has none.`);
    if (!isObject(id)) {
      const shape = keys.map(({ name }) => name).join(', ');
      throw new QueryArgumentError(`${label} needs { ${shape} }, but got ${kindOf(id)}.`);
    }
    return this.#byKey.binder.bind(
      keys.map(({ column }): unknown => column.getEntityValue(id)),
      label,
    );
  }
}

function firstOrNull(found: ObjectLiteral[]): ObjectLiteral | null {
  return found[0] ?? null;
}

function isObject(value: unknown): value is ObjectLiteral {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function asEntity(value: unknown, label: string): ObjectLiteral {
  // An entity that was not awaited would be stored as an empty row.
  if (isObject(value) && typeof value.then !== 'function') return value;
  const kind = isObject(value) ? 'a promise' : kindOf(value);
  throw new QueryArgumentError(`${label} needs an entity, but got ${kind}.`);
}

function asArray(value: unknown, label: string): unknown[] {
  if (typeof value === 'object' && value && Symbol.iterator in value)
    return [...(value as Iterable<unknown>)];
  throw new QueryArgumentError(`${label} needs an array, but got ${kindOf(value)}.`);
}

function asWhere(value: unknown, label: string): Where {
  if ([value].flat().every(isObject)) return value as Where;
  throw new QueryArgumentError(`${label} needs TypeORM's where, but got ${kindOf(value)}.`);
}
