/**
 * TypeORM's events say little of a save: not what it loads, links or sends. So each save gets a view
 * of its query runner, through which only TypeORM's own steps pass. Listeners get the runner itself.
 */
import type {
  EntityManager,
  EntityMetadata,
  EntityTarget,
  InsertResult,
  ObjectLiteral,
} from 'typeorm';
import type { QueryRunner, SelectQueryBuilder, UpdateResult } from 'typeorm';
import type { Update } from './held-version';

export interface SaveWatcher {
  /** TypeORM has checked the arguments and followed the cascades, and is about to read rows. */
  loading(): void;
  /** It may add to `found`, which TypeORM goes on with. */
  loaded(metadata: EntityMetadata, ids: ObjectLiteral[], found: ObjectLiteral[]): Promise<void>;
  /** `result` is what the broadcaster is about to get with the event. */
  announcing(result: object): void;
  beforeStatement(): Promise<void> | undefined;
  /** Sends an update, a soft delete or a restore. `where` is what its `where()` was given. */
  update(update: Update, where: unknown): Promise<UpdateResult>;
  inserted(metadata: EntityMetadata, values: ObjectLiteral, result: InsertResult): void;
}

type Method = (...args: unknown[]) => unknown;
type Select = SelectQueryBuilder<ObjectLiteral>;

const WRITES = ['insert', 'update', 'delete', 'softDelete', 'restore'] as const;

export function watchedRunner(runner: QueryRunner, watcher: SaveWatcher): QueryRunner {
  const manager = viewOf(runner.manager, {
    createQueryBuilder: (...args: []) =>
      watchWrites(runner.manager.createQueryBuilder(...args) as Select, watcher),
    getRepository(target: EntityTarget<ObjectLiteral>) {
      watcher.loading();
      const repository = runner.manager.getRepository(target);
      const createQueryBuilder = (...args: []): Select =>
        watchLoad(repository.createQueryBuilder(...args), watcher);
      return viewOf(repository, { createQueryBuilder });
    },
  } as Partial<EntityManager>);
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

function watchLoad(builder: Select, watcher: SaveWatcher): Select {
  const whereInIds = builder.whereInIds.bind(builder);
  const getMany = builder.getMany.bind(builder);
  builder.whereInIds = (ids: ObjectLiteral[]) => {
    builder.getMany = async () => {
      const { metadata } = builder.expressionMap.mainAlias!;
      // A cached row would make the writer's own last version look like somebody else's.
      if (metadata.versionColumn) builder.cache(false);
      const found = await getMany();
      await watcher.loaded(metadata, ids, found);
      return found;
    };
    return whereInIds(ids);
  };
  return builder;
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
    const { mainAlias, valuesSet } = builder.expressionMap;
    if (kind === 'delete' || !mainAlias?.hasMetadata) return execute();
    if (kind !== 'insert') return watcher.update(builder, given);
    const result = await execute();
    watcher.inserted(mainAlias.metadata, valuesSet!, result as unknown as InsertResult);
    return result;
  };
  return builder;
}
