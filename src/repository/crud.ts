import type { EntityManager, ObjectLiteral } from 'typeorm';
import { chunks } from '../base/chunks';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { isKeyed } from '../base/objects';
import type { LockMode } from '../dialect/query-sql';
import { rowKey } from '../entity/row-key';
import { callOf } from '../entity/save-call';
import { Access } from '../managed/access';
import { persist, refuseSuspended } from '../managed/persist';
import { isRecord, isScalar, kindOf } from '../query/arguments';
import { BATCH_SIZE } from '../query/batches';
import { deleteRows } from '../query/bulk';
import type { Condition, Where } from '../query/criteria';
import { QueryArgumentError, QueryDerivationError } from '../query/errors';
import { operatorNamed } from '../query/operators';
import { Plan } from '../query/plan';
import { Saver } from '../query/saver';
import type { Table } from '../query/table';
import { atMostOne, required, type Run } from './derive';
import { Finder, OPTION_NAMES, type Call } from './finder';
import { isPageRequest, type Page } from './page';

type Args = readonly unknown[];

/** The built-in methods on one table. Each may answer, or throw, at once. */
export class Crud {
  readonly #all: Finder;
  readonly #byKey: Finder;
  readonly #byKeys: Finder;
  readonly #saver: Saver;

  constructor(readonly table: Table) {
    const keysAre = (word: '' | 'In'): Condition[] =>
      table.keys.map((path) => ({ path, operator: operatorNamed(word), ignoresCase: false }));
    this.#all = new Finder(new Plan(table, { anyOf: [], order: [] }));
    this.#byKey = new Finder(new Plan(table, { anyOf: [keysAre('')], order: [] }));
    this.#byKeys = new Finder(new Plan(table, { anyOf: [keysAre('In')], order: [] }));
    this.#saver = new Saver(table);
  }

  findById(manager: EntityManager, args: Args, label: string): MaybePromise<ObjectLiteral | null> {
    return andThen(this.#byKey.list(this.#withKey(manager, args, label)), firstOrNull);
  }

  getById(manager: EntityManager, args: Args, label: string): MaybePromise<ObjectLiteral> {
    const found = this.#byKey.list(this.#withKey(manager, args, label));
    return andThen(found, (all) => required(firstOrNull(all), this.table, label));
  }

  existsById(manager: EntityManager, args: Args, label: string): MaybePromise<boolean> {
    return this.#byKey.exists(this.#withKey(manager, args, label));
  }

  deleteById(manager: EntityManager, args: Args, label: string): Promise<number> {
    return deleteRows(this.#byKey.rows(this.#withKey(manager, args, label)));
  }

  async findAllById(manager: EntityManager, args: Args, label: string): Promise<ObjectLiteral[]> {
    const { table } = this;
    const list = asArray(args[0], label);
    const options = optionsAfterKey(args, label);
    if (table.keys.length === 1) {
      const values = this.#byKeys.plan.binder.bind([list], label);
      return this.#byKeys.list({ manager, label, values, options });
    }
    const keys = list.map((id) => this.#key(id, label));
    const { sort, limit, offset } = isRecord(options) ? options : ({} as ObjectLiteral);
    if (keys.length > BATCH_SIZE && (sort ?? limit ?? offset) !== undefined) {
      throw new QueryArgumentError(
        `${label} reads ${BATCH_SIZE} composite keys at a time, and cannot sort or limit more.`,
      );
    }
    const found = new Map<string, ObjectLiteral>();
    for (const some of chunks(keys, BATCH_SIZE)) {
      const anyOf = some.map(() => this.#byKey.plan.criteria.anyOf[0]!);
      const finder = new Finder(new Plan(table, { anyOf, order: [] }, false));
      for (const entity of await finder.list({ manager, label, values: some.flat(), options }))
        found.set(rowKey(table.metadata, entity), entity);
    }
    return [...found.values()];
  }

  findAll(manager: EntityManager, args: Args, label: string): MaybePromise<ObjectLiteral[]> {
    return this.#all.list(this.#withWhere(manager, args[0], optionsIn(args, 1, label), label));
  }

  findPage(manager: EntityManager, args: Args, label: string): Promise<Page<ObjectLiteral>> {
    const [first, second] = args;
    const isSwapped = isPageRequest(second) && !isPageRequest(first);
    const call =
      !isSwapped && args.length === 2 && this.#areOptions(second)
        ? this.#withWhere(manager, undefined, second, label)
        : this.#withWhere(manager, isSwapped ? first : second, optionsIn(args, 2, label), label);
    return this.#all.page(call, isSwapped ? second : first);
  }

  count(manager: EntityManager, args: Args, label: string): MaybePromise<number> {
    return this.#all.count(this.#withWhere(manager, args[0], optionsIn(args, 1, label), label));
  }

  save(manager: EntityManager, given: unknown, label: string): MaybePromise<ObjectLiteral> {
    const entity = asEntity(given, label);
    const { unit, metadata } = this.table;
    refuseSuspended(unit, manager, [entity]);
    const access = Access.of(unit, manager);
    if (!access) return this.#saver.save(manager, entity);
    const call = callOf([metadata.target, entity]);
    return persist(access, 'save', call, () =>
      this.#saver.save(manager, entity),
    ) as Promise<ObjectLiteral>;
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

  #withKey(manager: EntityManager, args: Args, label: string): Call {
    const values = this.#key(args[0], label);
    return { manager, label, values, options: optionsAfterKey(args, label) };
  }

  #withWhere(manager: EntityManager, given: unknown, options: unknown, label: string): Call {
    if (this.#areOptions(given)) {
      throw new QueryArgumentError(
        `${label} got its options in the place of a where. Pass undefined before them.`,
      );
    }
    const where = given === undefined ? undefined : asWhere(given, label);
    return { manager, label, values: [], options, where };
  }

  /** Whether it can be nothing else. What names a property of the entity is a where. */
  #areOptions(value: unknown): boolean {
    if (!isRecord(value)) return false;
    const { propertiesMap } = this.table.metadata;
    const names = Object.keys(value);
    return (
      names.some((name) => OPTION_NAMES.includes(name)) &&
      !names.some((name) => name in propertiesMap)
    );
  }

  #key(id: unknown, label: string): unknown[] {
    const { keys, metadata } = this.table;
    if (keys.length === 1) return this.#byKey.plan.binder.bind([id], label);
    if (keys.length === 0)
      throw new QueryDerivationError(`${label} needs a key, and ${metadata.name} has none.`);
    if (!isKeyed(id)) {
      const shape = keys.map(({ name }) => name).join(', ');
      throw new QueryArgumentError(`${label} needs { ${shape} }, but got ${kindOf(id)}.`);
    }
    return this.#byKey.plan.binder.bind(
      keys.map(({ column }): unknown => column.getEntityValue(id)),
      label,
    );
  }
}

/** `findOne(where, options)`. */
export function deriveFindOne(table: Table, label: string, mode: LockMode | undefined): Run {
  const { keys } = table;
  const plan = new Plan(table, { anyOf: [], order: [] });
  const lock = mode && { mode };
  const [byKey, atMostTwo] = [new Finder(plan, { lock }), new Finder(plan, { lock, top: 2 })];
  return (manager, args) => {
    const where = asWhere(args[0], label);
    const isByKey =
      keys.length > 0 && keys.every(({ column }) => isScalar(column.getEntityValue(where)));
    const call = { manager, label, values: [], options: optionsIn(args, 1, label), where };
    return andThen((isByKey ? byKey : atMostTwo).list(call), (found) => atMostOne(found, label));
  };
}

/** The argument at `index`, which must be the last. */
function optionsIn(args: Args, index: number, label: string): unknown {
  if (args.length <= index + 1) return args[index];
  // As the callback of `map`, a method is also given a position and the array.
  if (args.length === 3 && typeof args[1] === 'number' && Array.isArray(args[2])) return undefined;
  throw new QueryArgumentError(
    `${label} takes at most ${index + 1} arguments, but got ${args.length}.`,
  );
}

/** `Array.from` and RxJS give their callback a position alone. */
function optionsAfterKey(args: Args, label: string): unknown {
  return Number.isInteger(args[1]) ? undefined : optionsIn(args, 1, label);
}

function firstOrNull(found: ObjectLiteral[]): ObjectLiteral | null {
  return found[0] ?? null;
}

function asEntity(value: unknown, label: string): ObjectLiteral {
  // An entity that was not awaited would be stored as an empty row.
  if (isKeyed(value) && typeof value.then !== 'function') return value;
  const kind = isKeyed(value) ? 'a promise' : kindOf(value);
  throw new QueryArgumentError(`${label} needs an entity, but got ${kind}.`);
}

function asArray(value: unknown, label: string): unknown[] {
  if (typeof value === 'object' && value && Symbol.iterator in value)
    return [...(value as Iterable<unknown>)];
  throw new QueryArgumentError(`${label} needs an array, but got ${kindOf(value)}.`);
}

function asWhere(value: unknown, label: string): Where {
  if ([value].flat().every(isKeyed)) return value as Where;
  throw new QueryArgumentError(`${label} needs TypeORM's where, but got ${kindOf(value)}.`);
}
