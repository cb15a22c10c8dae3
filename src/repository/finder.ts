/** Checks the last argument of a method, once for each shape, and reads as it says. */
import { OptimisticLockVersionMismatchError } from 'typeorm';
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { aBoolean, asGiven, checkKeys, must, oneOf } from '../base/checks';
import { TransactionStateError } from '../base/errors';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { Column, Lock } from '../dialect/query-sql';
import { Access, type Read } from '../managed/access';
import { isRecord, kindOf, refuser, type Refuse } from '../query/arguments';
import { batches } from '../query/batches';
import { keepVariant } from '../query/compiled';
import type { Where } from '../query/criteria';
import { QueryArgumentError } from '../query/errors';
import { Load } from '../query/load';
import type { Plan } from '../query/plan';
import { readingOf, type Reading } from '../query/reading';
import type { Search } from '../query/select';
import { Shape } from '../query/shape';
import { toOrder } from '../query/sort';
import { frameOf } from '../seam/lookup';
import { checkRequest, pageOf, type Page } from './page';

/** What a method does without options. */
export interface Habits {
  /** It reads no more entities than this. */
  readonly top?: number;
  /** Whether it matters which those are. */
  readonly isStable?: boolean;
  readonly lock?: Lock;
}

/** One call of a method. */
export interface Call {
  readonly manager: EntityManager;
  readonly label: string;
  readonly values: unknown[];
  readonly options: unknown;
  readonly where?: Where;
}

interface Checked extends Reading {
  /** What an optimistic lock expects of each entity. */
  readonly expected?: { readonly column: Column; readonly version: number | Date };
}

const OPTIONS = {
  ...{ relations: asGiven, select: asGiven, sort: asGiven, limit: asGiven, offset: asGiven },
  ...{ withDeleted: aBoolean, lock: asGiven },
};
export const OPTION_NAMES = Object.keys(OPTIONS);
const PAGE_OPTIONS = OPTION_NAMES.filter((name) => name !== 'limit' && name !== 'offset');
const ROW_OPTIONS = ['withDeleted'];

/** Beside a larger count a round trip is nothing, and its cost could set off the JIT for the page too. */
const MAX_COUNTED_ALONG = 10_000;

const PESSIMISTIC = {
  mode: oneOf(['pessimistic_read', 'pessimistic_write', 'for_no_key_update', 'for_key_share']),
  onLocked: oneOf(['nowait', 'skip_locked']),
};

export class Finder {
  readonly #plain: Checked;
  readonly #known = new Map<string, Checked>();
  /** Only a full page needs a count. Each page is taken to be as full as the last. */
  #expectsCount = true;

  constructor(
    readonly plan: Plan,
    private readonly habits: Habits = {},
  ) {
    this.#plain = this.#check({}, undefined, '');
  }

  list(call: Call): MaybePromise<ObjectLiteral[]> {
    return this.#entities(call, this.#reading(call, OPTION_NAMES));
  }

  async page(call: Call, request: unknown): Promise<Page<ObjectLiteral>> {
    const { page, size, sort } = checkRequest(this.plan.table, request, call.label);
    const asked = this.#reading(call, PAGE_OPTIONS, sort ?? {});
    let total: number | undefined;
    const onTotal = this.#expectsCount && !asked.lock ? (all: number) => (total = all) : undefined;
    const reading = { ...asked, limit: size, offset: page * size, onTotal };
    const items = await this.#entities(call, reading);
    const count = (): MaybePromise<number> =>
      total ?? this.plan.count(call.manager, call.values, reading);
    // Rows that were skipped for their locks make a page short, though it is not the last.
    const found = reading.lock
      ? { items, total: await count(), page, size }
      : await pageOf(items, page, size, count);
    this.#expectsCount = items.length === size && found.total <= MAX_COUNTED_ALONG;
    return found;
  }

  async *stream(call: Call): AsyncGenerator<ObjectLiteral[]> {
    const reading = this.#reading(call, OPTION_NAMES);
    for await (const batch of batches(this.plan.search(call.manager, call.values, reading)))
      yield this.#asExpected(batch, reading);
  }

  count(call: Call): MaybePromise<number> {
    return this.plan.count(call.manager, call.values, this.#reading(call, ROW_OPTIONS));
  }

  exists(call: Call): MaybePromise<boolean> {
    return this.plan.exists(call.manager, call.values, this.#reading(call, ROW_OPTIONS));
  }

  /** The rows that a write is about. */
  rows(call: Call): Search {
    return this.plan.search(call.manager, call.values, this.#reading(call, ROW_OPTIONS));
  }

  #entities({ manager, values }: Call, reading: Checked): MaybePromise<ObjectLiteral[]> {
    const { plan } = this;
    const access = Access.of(plan.table.unit, manager);
    const found = access
      ? access.entities(this.#asRead(plan.search(manager, values, reading)), () =>
          plan.entities(manager, values, reading),
        )
      : plan.entities(manager, values, reading);
    return reading.expected ? andThen(found, (all) => this.#asExpected(all, reading)) : found;
  }

  #asRead(search: Search): Read {
    const { load, lock, withDeleted } = search.reading;
    return {
      metadata: search.table.metadata,
      key: this.plan.keyIn(search),
      load,
      isPartial: load?.isPartial,
      isFiltered: withDeleted,
      isLocking: lock !== undefined,
    };
  }

  #asExpected(entities: ObjectLiteral[], { expected }: Checked): ObjectLiteral[] {
    for (const entity of expected ? entities : []) {
      const { column, version } = expected!;
      const actual = column.getEntityValue(entity) as number | Date;
      if (Number(actual) !== Number(version))
        throw new OptimisticLockVersionMismatchError(column.entityMetadata.name, version, actual);
    }
    return entities;
  }

  /** `pageSort` is given for a page. */
  #reading(call: Call, names: readonly string[], pageSort?: object): Checked {
    const { options, where, label, manager } = call;
    const reading =
      options === undefined && pageSort === undefined
        ? this.#plain
        : this.#withOptions(options === undefined ? {} : options, names, pageSort, label);
    if (reading.lock && !frameOf(manager).level) {
      throw new TransactionStateError(
        `${label} ${this.habits.lock ? 'has @Lock' : 'was given a lock'}, and a lock lasts only ` +
          `as long as its transaction. Call it from a @Transactional method or inside ` +
          `runInTransaction().`,
      );
    }
    return where ? { ...reading, where } : reading;
  }

  #withOptions(
    options: unknown,
    names: readonly string[],
    pageSort: object | undefined,
    label: string,
  ): Checked {
    const refuse: Refuse = refuser(label);
    if (!isRecord(options)) refuse(`needs its options as an object, but got ${kindOf(options)}.`);
    const shape = new Shape();
    shape.literal(pageSort);
    for (const name of Object.keys(options)) {
      const value: unknown = options[name];
      if (value === undefined && OPTION_NAMES.includes(name)) continue;
      if (OPTION_NAMES.includes(name) && !names.includes(name))
        refuse(`cannot use the option ${name}. It takes ${names.join(', ')}.`);
      shape.literal(name);
      if (name !== 'limit' && name !== 'offset') shape.literal(value);
      else if (!Number.isSafeInteger(value) || (value as number) < 0)
        refuse(`needs ${name} as a whole number from 0.`);
    }
    const { key } = shape;
    let reading = key === undefined ? undefined : this.#known.get(key);
    if (!reading) {
      reading = this.#check(options, pageSort, label);
      if (key !== undefined) keepVariant(this.#known, key, reading);
    }
    if (reading.limit === undefined || pageSort !== undefined) return reading;
    // MySQL takes no offset without a limit.
    const { limit = Number.MAX_SAFE_INTEGER, offset = 0 } = options as Partial<Reading>;
    return { ...reading, limit: Math.min(limit, this.habits.top ?? limit), offset };
  }

  #check(options: ObjectLiteral, pageSort: object | undefined, label: string): Checked {
    const { table, criteria } = this.plan;
    const { metadata } = table;
    const refuse = refuser(label);
    const given = checkKeys(options, OPTIONS, (problem) => refuse(`cannot run: ${problem}`));
    const { relations, select, sort = {}, limit, offset } = given;
    const isRanged = (pageSort ?? limit ?? offset) !== undefined;
    const order = [
      ...criteria.order,
      ...toOrder(metadata, pageSort ?? {}, label),
      ...toOrder(metadata, sort, label, (message) => new QueryArgumentError(message)),
    ];
    const isLoadAsked = relations !== undefined || select !== undefined;
    const load = isLoadAsked ? new Load(metadata, { relations, select }, refuse) : undefined;
    return readingOf({
      order: isRanged || this.habits.isStable ? table.totalOrder(order) : order,
      top: this.habits.top,
      limit: isRanged ? 0 : undefined,
      load,
      withDeleted: given.withDeleted === true,
      lock: this.habits.lock,
      ...(given.lock !== undefined && this.#checkLock(given.lock, load, refuse)),
    });
  }

  #checkLock(lock: unknown, load: Load | undefined, refuse: Refuse): Partial<Checked> {
    const { metadata } = this.plan.table;
    if (!isRecord(lock) || lock.mode === undefined)
      refuse(`needs a lock like { mode: 'pessimistic_write' }, but got ${kindOf(lock)}.`);
    const wrong = (problem: string): never => refuse(`cannot run: lock.${problem}`);
    if (lock.mode !== 'optimistic') {
      const own = metadata.tableNameWithoutPrefix;
      const isOwn = (tables: unknown): boolean => Array.isArray(tables) && tables.join() === own;
      const tables = must(`['${own}'], since only the entity's own rows are locked`, isOwn);
      const { mode, onLocked } = checkKeys(lock, { ...PESSIMISTIC, tables }, wrong);
      return { lock: { mode, onLocked } as Lock };
    }
    const { version } = checkKeys(lock, { mode: asGiven, version: asGiven }, wrong);
    const isDate = kindOf(version) === 'a date';
    if (!isDate && !Number.isFinite(version)) wrong('version must be a number or a date.');
    const column = isDate ? metadata.updateDateColumn : metadata.versionColumn;
    if (!column || load?.columns?.includes(column) === false)
      return wrong(`version needs ${isDate ? 'an update date' : 'a version'} that is loaded.`);
    return { expected: { column, version: version as number | Date } };
  }
}
