import type { EntityManager, EntityMetadata, InsertResult } from 'typeorm';
import type { ObjectLiteral, UpdateResult } from 'typeorm';
import { frameOf } from '../seam/lookup';
import type { Frame } from '../transaction/context';
import type { Unit } from '../unit/unit';
import type { Update } from './held-version';
import { Journal, writtenBy, type Change } from './journal';
import { linksByOwnColumns, lockedIn } from './locked';
import { pictureOf, type Picture } from './picture';
import { reach, type Operation, type Reached, type Relation } from './relations';
import { rowKey } from './row-key';
import { callOf, isToldByEvents, type Call } from './save-call';
import { insertInParts, saveMany } from './save-many';
import { SaveVersions } from './save-versions';
import { comparisons, watchedRunner, type Insert, type SaveWatcher } from './save-watch';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;

const OPERATIONS: Operation[] = ['save', 'remove', 'softRemove', 'recover'];

const announcers = new WeakMap<object, Save>();

/** TypeORM's four ways to persist entities, watched by a `Save` where that is needed. */
export function saveMethods(unit: Unit, base: EntityManager): Record<string, Method> {
  async function watch(
    manager: EntityManager,
    operation: Operation,
    args: unknown[],
    call: Call,
  ): Promise<unknown> {
    const runner = manager.queryRunner ?? unit.dataSource.createQueryRunner();
    const save = new Save(unit, runner.manager, operation, call);
    const queryRunner = watchedRunner(runner, save);
    try {
      if (call.isMany)
        return await saveMany(queryRunner, call.target!, call.entities).then(() => call.entities);
      // A copy, since an object that becomes a prototype is slow from then on.
      const view = Object.create(base) as ObjectLiteral;
      for (const key in manager) view[key] = Reflect.get(manager, key) as unknown;
      view.queryRunner = queryRunner;
      return await (base[operation] as Method).apply(view as EntityManager, args);
    } finally {
      try {
        save.finish();
      } finally {
        if (!manager.queryRunner) await runner.release();
      }
    }
  }

  const watched = (operation: Operation): Method =>
    function (...args) {
      const call = callOf(args);
      const isPlain =
        !call.isMany && !comparisons.has(call.entities[0]!) && !lockedIn(frameOf(this));
      return isPlain && isToldByEvents(unit, operation, call)
        ? (base[operation] as Method).apply(this, args)
        : watch(this, operation, args, call);
    };
  return Object.fromEntries(OPERATIONS.map((operation) => [operation, watched(operation)]));
}

/** One call of `save`, `remove`, `softRemove` or `recover`, with all its cascades and chunks. */
export class Save implements SaveWatcher {
  #graph: { reached: Map<object, Reached>; versions: SaveVersions } | undefined;
  /** The frame of its statements. The transaction may begin only after the rows are loaded. */
  #frame: Frame | undefined;
  #raised: Promise<void> | undefined;
  /** The entities as they were before the statements, until TypeORM has put its values in. */
  readonly #pictures = new Map<object, Picture>();
  /** The keys of the rows that exist, where no event will tell an update from an insert. */
  readonly #found = new Set<string>();
  #locked: Set<string> | undefined;

  constructor(
    private readonly unit: Unit,
    private readonly manager: EntityManager,
    private readonly operation: Operation,
    private readonly call: Call,
  ) {}

  /** The save that an event belongs to. A query builder's has none, nor has a save that is not watched. */
  static announcing(result: object): Save | undefined {
    return announcers.get(result);
  }

  get versions(): SaveVersions {
    return this.#walk().versions;
  }

  /** The entity's relations that the save fills in from their other side. */
  filledIn(entity: ObjectLiteral): readonly Relation[] {
    return this.#walk().reached.get(entity)?.filled ?? [];
  }

  loading(): void {
    this.#walk();
  }

  locked(metadata: EntityMetadata, ids: ObjectLiteral[]): ObjectLiteral[] {
    const entities = lockedIn(frameOf(this.manager));
    if (!entities) return [];
    const keys = (this.#locked ??= new Set(
      [...this.#walk().reached.values()]
        .filter((one) => entities.has(one.entity) && linksByOwnColumns(one))
        .map((one) => rowKey(one.metadata, one.entity)),
    ));
    return ids.filter((id) => keys.has(rowKey(metadata, id)));
  }

  async loaded(
    metadata: EntityMetadata,
    ids: ObjectLiteral[],
    found: ObjectLiteral[],
  ): Promise<void> {
    comparisons.get(this.call.entities[0]!)?.(metadata, ids, found);
    if (!this.call.hasListeners) for (const row of found) this.#found.add(rowKey(metadata, row));
    if (metadata.versionColumn) await this.versions.loaded(metadata, ids, found);
  }

  announcing(result: object): void {
    this.#walk();
    announcers.set(result, this);
  }

  /** The listeners have had their say on an entity that is about to be written. */
  prepared(metadata: EntityMetadata, entity: ObjectLiteral): void {
    // Until the first statement, which takes a picture of all, there is no need.
    if (this.#frame) this.#pictures.set(entity, pictureOf(metadata, entity));
  }

  beforeStatement(): Promise<void> | undefined {
    if (this.#frame) return this.#raised;
    this.#frame = frameOf(this.manager);
    for (const { metadata, entity } of this.#walk().reached.values())
      this.prepared(metadata, entity);
    return (this.#raised = this.versions.raiseRelinked());
  }

  update(update: Update, where: unknown): Promise<UpdateResult> {
    return this.versions.update(update, where);
  }

  async insert(insert: Insert): Promise<InsertResult> {
    const { mainAlias, valuesSet } = insert.expressionMap;
    const { metadata } = mainAlias!;
    if (this.call.isMany && Array.isArray(valuesSet))
      return insertInParts(this.manager, metadata, valuesSet as ObjectLiteral[]);
    const result = await insert.execute();
    this.versions.inserted(metadata, valuesSet!, result);
    return result;
  }

  /** TypeORM has put its values into the entity, and the listeners are yet to hear. */
  written(entity: ObjectLiteral, change: Change): void {
    const before = this.#pictures.get(entity);
    if (!before) return;
    this.#pictures.delete(entity);
    new Journal(this.unit, this.#frame!).note(
      before,
      writtenBy(change, before.owner as EntityMetadata),
    );
    this.versions.catchUp(this.#frame!, entity);
  }

  finish(): void {
    for (const picture of this.#pictures.values())
      this.written(picture.object, this.#unannounced(picture));
    this.#graph?.versions.finish(this.#frame);
  }

  #unannounced({ owner, object }: Picture): Change {
    if (this.call.hasListeners) return 'none';
    if (this.operation === 'remove') return 'remove';
    return this.#found.has(rowKey(owner as EntityMetadata, object)) ? 'update' : 'insert';
  }

  /** Put off until TypeORM has checked the arguments and followed the cascades itself. */
  #walk(): { reached: Map<object, Reached>; versions: SaveVersions } {
    if (this.#graph) return this.#graph;
    const { unit, manager, operation } = this;
    const roots = this.call.entities.map((entity) => {
      const metadata = unit.dataSource.getMetadata(this.call.target ?? entity.constructor);
      return { metadata: metadata.findInheritanceMetadata(entity), entity, filled: [] };
    });
    const reached = reach(operation, roots);
    const versions = new SaveVersions(
      unit,
      manager,
      operation,
      [...reached.values()],
      this.call.hasListeners,
    );
    return (this.#graph = { reached, versions });
  }
}
