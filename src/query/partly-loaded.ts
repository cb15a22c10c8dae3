/**
 * Keeps a save from erasing what an entity was loaded without. TypeORM would unlink the soft-deleted
 * rows that a relation has left out. And it puts `null` into each nullable column that is missing,
 * which the next save would store.
 */
import type { EntityManager, EntityMetadata, EntityTarget, ObjectLiteral } from 'typeorm';
import type { InsertResult, QueryRunner, UpdateResult } from 'typeorm';
import { chunks } from '../base/chunks';
import { isObject } from '../base/objects';
import { shared } from '../base/shared';
import type { Update } from '../entity/held-version';
import { columnsOf, type Picture } from '../entity/picture';
import { reach, relatedTo, type Operation, type Reached, type Relation } from '../entity/relations';
import { rowKey } from '../entity/row-key';
import { callOf } from '../entity/save-call';
import { watchedRunner, type Insert, type SaveWatcher } from '../entity/save-watch';
import { storedRows } from '../entity/stored';
import type { Extension } from '../seam/seam';
import type { Unit } from '../unit/unit';
import { isToMany } from './property-path';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;

const OPERATIONS: Operation[] = ['save', 'softRemove', 'recover'];
const KEYS_AT_ONCE = 500;

const marks = shared('partly loaded', () => ({
  isUsed: false,
  filtered: new WeakMap<object, readonly string[]>(),
}));

/** `filtered` are its relations that were loaded without their soft-deleted rows. */
export function markPartlyLoaded(entity: object, filtered: readonly Relation[]): void {
  marks.isUsed = true;
  marks.filtered.set(
    entity,
    filtered.map(({ propertyPath }) => propertyPath),
  );
}

export const partlyLoadedEntities: Extension = (seam) => {
  const { unit } = seam;
  seam.extendManagers((base) => {
    const guarded = (operation: Operation): Method =>
      function (...args) {
        const persist = (on: EntityManager): Promise<unknown> =>
          (base[operation] as Method).apply(on, args);
        const partial = marks.isUsed ? partlyLoadedIn(unit, operation, args) : [];
        if (partial.length === 0) return persist(this);
        const runner = this.queryRunner ?? unit.dataSource.createQueryRunner();
        const guard = new Guard(runner.manager, partial);
        const view = Object.create(Object.getPrototypeOf(this) as object) as EntityManager;
        Object.assign(view, this, { queryRunner: guardedRunner(runner, guard) });
        return persist(view).finally(() => {
          guard.announcing();
          return this.queryRunner ? undefined : runner.release();
        });
      };
    return Object.fromEntries(OPERATIONS.map((operation) => [operation, guarded(operation)]));
  });
};

/** The entity's rules may watch it in turn, and ask its reads to pass the cache, as they do anyway. */
function guardedRunner(runner: QueryRunner, guard: Guard): QueryRunner {
  const watched = watchedRunner(runner, guard);
  const getRepository = (target: EntityTarget<ObjectLiteral>): object => {
    const read = watched.manager.getRepository(target);
    return Object.assign(read, { cache: () => read });
  };
  const manager: unknown = Object.create(watched.manager, {
    getRepository: { value: getRepository, configurable: true },
  });
  return Object.create(watched, { manager: { value: manager, configurable: true } }) as QueryRunner;
}

function partlyLoadedIn({ dataSource }: Unit, operation: Operation, args: unknown[]): Reached[] {
  const call = callOf(args);
  const roots = call.entities.flatMap((entity): Reached | [] => {
    if (!isObject(entity)) return [];
    const target = call.target ?? entity.constructor;
    if (!target || !dataSource.hasMetadata(target)) return [];
    const metadata = dataSource.getMetadata(target).findInheritanceMetadata(entity);
    return { metadata, entity, filled: [] };
  });
  return [...reach(operation, roots).values()].filter(({ entity }) => marks.filtered.has(entity));
}

/** Each takes back what TypeORM puts in the place of one missing column, or embedded. */
function undosFor(owner: Picture['owner'], object: ObjectLiteral): (() => unknown)[] {
  const ofColumns = [...columnsOf(owner)]
    .filter(([key, { isNullable }]) => isNullable && object[key] === undefined)
    .map(
      ([key]) =>
        () =>
          object[key] === null && Reflect.set(object, key, undefined),
    );
  const ofEmbeddeds = owner.embeddeds.flatMap((embedded) => {
    const inner: unknown = object[embedded.propertyName];
    if (inner === undefined) return () => Reflect.deleteProperty(object, embedded.propertyName);
    return isObject(inner) ? undosFor(embedded, inner) : [];
  });
  return [...ofColumns, ...ofEmbeddeds];
}

/** Watches one save. */
class Guard implements SaveWatcher {
  /** From the first statement, until TypeORM has put its values into the entities. */
  #undos: (() => unknown)[] | undefined;

  constructor(
    private readonly manager: EntityManager,
    private readonly partial: readonly Reached[],
  ) {}

  /** Takes the soft-deleted rows out of those with which TypeORM compares the entities. */
  async loaded(metadata: EntityMetadata, _: unknown, found: ObjectLiteral[]): Promise<void> {
    const rows = new Map(found.map((row) => [rowKey(metadata, row), row]));
    for (const { entity, metadata: own } of this.partial) {
      const row = own.hasId(entity) && rows.get(rowKey(own, entity));
      for (const path of row ? marks.filtered.get(entity)! : []) {
        const relation = own.findRelationWithPropertyPath(path);
        if (relation?.getEntityValue(entity) !== undefined)
          await this.#hideDeleted(relation, entity, row as ObjectLiteral);
      }
    }
  }

  beforeStatement(): undefined {
    this.#undos ??= this.partial.flatMap(({ metadata, entity }) => undosFor(metadata, entity));
  }

  announcing(): void {
    for (const undo of this.#undos ?? []) undo();
    this.#undos = undefined;
  }

  update(update: Update): Promise<UpdateResult> {
    return update.execute();
  }

  loading(): void {}

  insert(insert: Insert): Promise<InsertResult> {
    return insert.execute();
  }

  async #hideDeleted(relation: Relation, entity: ObjectLiteral, row: ObjectLiteral): Promise<void> {
    const related = relation.inverseEntityMetadata;
    const keyOf = (other: ObjectLiteral): string => rowKey(related, other);
    const held = relatedTo(entity, relation);
    if (!isToMany(relation) && held.length > 0) return;
    const heldKeys = new Set(held.map(keyOf));
    const stored = relatedTo(row, relation);
    const absent = stored.filter((other) => !heldKeys.has(keyOf(other)));
    const deleted = new Set<string>();
    for (const some of chunks(absent, KEYS_AT_ONCE)) {
      const builder = storedRows(this.manager, related).where(some);
      builder.andWhere(`${builder.alias}.${related.deleteDateColumn!.propertyPath} IS NOT NULL`);
      for (const other of await builder.getMany()) deleted.add(keyOf(other));
    }
    if (deleted.size === 0) return;
    // TypeORM stores a `null` without comparing it.
    if (!isToMany(relation)) return relation.setEntityValue(entity, undefined);
    // Its setter would merge the two arrays.
    const links = relation.getEntityValue(row) as ObjectLiteral[];
    links.length = 0;
    for (const other of stored) if (!deleted.has(keyOf(other))) links.push(other);
  }
}
