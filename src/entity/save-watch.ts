/**
 * TypeORM's events say little of a save: not what it loads, links or sends. So each save gets a view
 * of its query runner, through which only TypeORM's own steps pass. Listeners get the runner itself.
 */
import type { DataSource, EntityManager, EntityMetadata, EntityTarget } from 'typeorm';
import type { FindManyOptions, InsertQueryBuilder, InsertResult, ObjectLiteral } from 'typeorm';
import type { QueryRunner, SelectQueryBuilder, UpdateResult } from 'typeorm';
import { shared } from '../base/shared';
import { dataSourceOf } from '../seam/lookup';
import type { Update } from './held-version';

export type Insert = InsertQueryBuilder<ObjectLiteral>;

export interface SaveWatcher {
  /** TypeORM has checked the arguments and followed the cascades, and is about to read rows. */
  loading(): void;
  /** Those of the rows that are locked, and are to be read as they are now. */
  locked?(metadata: EntityMetadata, ids: ObjectLiteral[]): ObjectLiteral[];
  /** It may add to `found`, which TypeORM goes on with. */
  loaded(metadata: EntityMetadata, ids: ObjectLiteral[], found: ObjectLiteral[]): Promise<void>;
  /** `result` is what the broadcaster is about to get with the event. */
  announcing(result: object): void;
  beforeStatement(): Promise<void> | undefined;
  /** Sends an update, a soft delete or a restore. `where` is what its `where()` was given. */
  update(update: Update, where: unknown): Promise<UpdateResult>;
  insert(insert: Insert): Promise<InsertResult>;
}

type Method = (...args: unknown[]) => unknown;
type Select = SelectQueryBuilder<ObjectLiteral>;

/** Reads the row with this key, and none of its relations. Gives nothing where it cannot. */
type StoredReader = (
  manager: EntityManager,
  metadata: EntityMetadata,
  id: ObjectLiteral,
) => Promise<ObjectLiteral[]> | undefined;

const readers = new WeakMap<DataSource, StoredReader>();

/** Gives a function that takes the reader away again. */
export function readStoredWith(dataSource: DataSource, reader: StoredReader): () => void {
  readers.set(dataSource, reader);
  return () => void readers.delete(dataSource);
}

/** It may change `found`, with which TypeORM then compares the entities. */
type Comparison = (metadata: EntityMetadata, ids: ObjectLiteral[], found: ObjectLiteral[]) => void;

/** By the first entity of a save. */
export const comparisons = shared('comparisons', () => new WeakMap<object, Comparison>());

/** Gives a function that takes it back. */
export function comparingWith(first: object, comparison: Comparison): () => void {
  const before = comparisons.get(first);
  comparisons.set(first, comparison);
  return () => void (before ? comparisons.set(first, before) : comparisons.delete(first));
}

/** The transaction holds at least this lock already. */
const NEWEST = { lock: { mode: 'pessimistic_read' } } as const;

const WRITES = ['insert', 'update', 'delete', 'softDelete', 'restore'] as const;

export function watchedRunner(runner: QueryRunner, watcher: SaveWatcher): QueryRunner {
  const manager = viewOf(runner.manager, {
    createQueryBuilder: (...args: []) =>
      watchWrites(runner.manager.createQueryBuilder(...args) as Select, watcher),
    getRepository(target: EntityTarget<ObjectLiteral>) {
      watcher.loading();
      return new Load(runner.manager, target, watcher);
    },
  } as unknown as Partial<EntityManager>);
  const broadcaster = new Proxy(runner.broadcaster, {
    get:
      (target, key) =>
      (result: object, ...rest: unknown[]) => {
        watcher.announcing(result);
        return (Reflect.get(target, key) as Method).call(target, result, ...rest);
      },
  });
  return viewOf(runner, { manager, broadcaster });
}

/** All but `own` is read from `target`, written to it and called on it. */
function viewOf<T extends object>(target: T, own: Partial<T>): T {
  return new Proxy(target, {
    get(_, key) {
      if (Object.hasOwn(own, key)) return own[key as keyof T];
      const value: unknown = target[key as keyof T];
      return typeof value === 'function' ? (value as Method).bind(target) : value;
    },
    set: (_, key, value) => Reflect.set(target, key, value),
  });
}

/** TypeORM's read of the rows that it compares with. It has the methods that TypeORM calls in turn. */
class Load {
  #options!: FindManyOptions<ObjectLiteral>;
  #ids!: ObjectLiteral[];

  constructor(
    private readonly manager: EntityManager,
    private readonly target: EntityTarget<ObjectLiteral>,
    private readonly watcher: SaveWatcher,
  ) {}

  createQueryBuilder(): this {
    return this;
  }

  setFindOptions(options: FindManyOptions<ObjectLiteral>): this {
    this.#options = options;
    return this;
  }

  whereInIds(ids: ObjectLiteral[]): this {
    this.#ids = ids;
    return this;
  }

  /** For a watcher inside this one, which asks for the same. */
  cache(): this {
    return this;
  }

  async getMany(): Promise<ObjectLiteral[]> {
    const metadata = dataSourceOf(this.manager).getMetadata(this.target);
    const locked = new Set(this.watcher.locked?.(metadata, this.#ids));
    const others = this.#ids.filter((id) => !locked.has(id));
    const found = others.length > 0 ? await this.#read(metadata, others, this.#options) : [];
    // One by one, since for a list the server may scan the table, and wait for the rows of others.
    for (const id of locked)
      found.push(...(await this.#read(metadata, [id], { ...this.#options, ...NEWEST })));
    await this.watcher.loaded(metadata, this.#ids, found);
    return found;
  }

  #read(
    metadata: EntityMetadata,
    ids: ObjectLiteral[],
    options: FindManyOptions<ObjectLiteral>,
  ): Promise<ObjectLiteral[]> {
    const { manager } = this;
    const { relations } = options.loadRelationIds as { relations: string[] };
    const isSimple = ids.length === 1 && relations.length === 0 && !options.lock;
    const read = isSimple && readers.get(dataSourceOf(manager))?.(manager, metadata, ids[0]!);
    if (read) return read;
    const builder = manager.getRepository(this.target).createQueryBuilder();
    builder.setFindOptions(options).whereInIds(ids);
    // A cached row would make the writer's own last version look like somebody else's.
    return (metadata.versionColumn || options.lock ? builder.cache(false) : builder).getMany();
  }
}

function watchWrites(select: Select, watcher: SaveWatcher): Select {
  for (const kind of WRITES) {
    const start = (select[kind] as Method).bind(select);
    (select[kind] as Method) = (...args) => watchWrite(kind, start(...args) as Update, watcher);
  }
  return select;
}

function watchWrite(kind: (typeof WRITES)[number], builder: Update, watcher: SaveWatcher): Update {
  let given: unknown;
  if (kind !== 'insert') {
    const where = builder.where.bind(builder);
    builder.where = (...args) => ((given = args[0]), where(...args));
  }
  const execute = builder.execute.bind(builder);
  builder.execute = async () => {
    builder.execute = execute;
    await watcher.beforeStatement();
    if (kind === 'delete' || !builder.expressionMap.mainAlias?.hasMetadata) return execute();
    if (kind !== 'insert') return watcher.update(builder, given);
    return watcher.insert(builder as unknown as Insert);
  };
  return builder;
}
