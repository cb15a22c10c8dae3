import type {
  EntityManager,
  EntityMetadata,
  InsertResult,
  ObjectLiteral,
  UpdateResult,
} from 'typeorm';
import { OrmUtils } from 'typeorm/util/OrmUtils';
import { frameOf } from '../seam/lookup';
import type { Frame } from '../transaction/context';
import type { Unit } from '../unit/unit';
import { childrenOf, rememberFamily } from './children';
import { OptimisticLockError } from './errors';
import { HeldVersion, type Update } from './held-version';
import { Journal } from './journal';
import { pictureOf, valuesIn } from './picture';
import { changesLinks } from './relations';
import type { Operation, Reached } from './relations';
import { rowKey } from './row-key';
import { storedRows } from './stored';
import { checkVersion, quietUpdate, refusesConflicts, setFromRow, versionOf } from './versions';

/** A versioned row that the save may write, and the object that stands for it. */
interface Row {
  readonly metadata: EntityMetadata;
  held: HeldVersion;
  /** What TypeORM has loaded to compare the object with. */
  stored?: ObjectLiteral;
  /** Whether listeners have been told that the object updates the row. */
  isAnnounced?: boolean;
  /** Whether the version has been raised for changed links, which covers the UPDATE that follows. */
  isRaised?: boolean;
}

/**
 * The versions of one `save`, `remove`, `softRemove` or `recover`. It refuses stale ones, and keeps
 * each object at the version of its row, so that the same writer can go on.
 */
export class SaveVersions {
  /** Otherwise it changes nothing, and only tells an observer. */
  readonly #isOn: boolean;
  readonly #rows = new Map<string, Row>();
  readonly #held = new Map<object, HeldVersion>();
  readonly #relinked = new Set<Row>();

  /** Needs its `finish()`. A save with `listeners: false` is not `isChecked`. */
  constructor(
    private readonly unit: Unit,
    private readonly manager: EntityManager,
    private readonly operation: Operation,
    private readonly reached: readonly Reached[],
    private readonly isChecked: boolean,
  ) {
    this.#isOn = refusesConflicts(unit);
    const children = reached.flatMap(({ metadata, entity }) => childrenOf(metadata, entity));
    for (const { metadata, entity } of [...reached, ...children]) {
      if (metadata.versionColumn && metadata.hasId(entity)) this.#rowOf(metadata, entity, entity);
    }
  }

  /** TypeORM has read `found` for `ids`, and is about to pair them by strict equality. */
  async loaded(
    metadata: EntityMetadata,
    ids: ObjectLiteral[],
    found: ObjectLiteral[],
  ): Promise<void> {
    if (!this.isChecked) return;
    const byKey = new Map(found.map((stored) => [rowKey(metadata, stored), stored]));
    const keys = ids.map((id) => rowKey(metadata, id));
    const hasStrays = new Set([...keys, ...byKey.keys()]).size > new Set(keys).size;
    for (const [at, id] of ids.entries()) {
      const row = this.#rows.get(keys[at]!);
      if (!row) continue;
      const { entity, isNamed } = row.held;
      let stored = byKey.get(keys[at]!);
      if (!stored && hasStrays && isNamed && this.#isOn) {
        // Only the database knows which spellings are one key: a UUID in capitals, a date as text.
        const [same] = await storedRows(this.manager, metadata, metadata.primaryColumns)
          .whereInIds(id)
          .getMany();
        stored = same && byKey.get(rowKey(metadata, same));
      }
      if (!stored) continue;
      if (!OrmUtils.compareIds(id, metadata.getEntityIdMap(stored))) {
        // TypeORM takes it for a new row. With a version, it cannot be meant as one, so TypeORM
        // also gets the row with its key in that spelling.
        if (!isNamed) continue;
        if (!row.held.isShared) checkVersion(this.unit, row.metadata, entity, stored);
        if (!this.#isOn) continue;
        const copy: ObjectLiteral = OrmUtils.mergeDeep(
          valuesIn(pictureOf(row.metadata, stored)),
          id,
        );
        Object.setPrototypeOf(copy, Object.getPrototypeOf(stored) as object);
        found.push((stored = copy));
      }
      if (this.#isOn) this.#pair(row, stored);
    }
  }

  #pair(row: Row, stored: ObjectLiteral): void {
    const { metadata } = row;
    const { entity } = row.held;
    row.stored = stored;
    // TypeORM would take '1' for a change of 1, and store it instead of raising it.
    const column = metadata.versionColumn!;
    const version: unknown = column.getEntityValue(stored);
    const isSpelledOtherwise =
      column.getEntityValue(entity) !== version &&
      versionOf(metadata, entity) === versionOf(metadata, stored);
    if (row.held.isNamed && isSpelledOtherwise) {
      const journal = new Journal(this.unit, frameOf(this.manager));
      journal.record(metadata, entity, () => column.setEntityValue(entity, version));
    }
    const isRelinked = metadata.relations.some(
      (relation) =>
        // Such a save takes no link away, so it can lose none.
        !(relation.isOneToMany && relation.inverseRelation?.orphanedRowAction === 'disable') &&
        changesLinks(relation, entity, stored),
    );
    if (isRelinked && this.operation === 'save') this.#relinked.add(row);
  }

  /** The listeners of an update have run. Throws if the entity is stale. */
  announced(metadata: EntityMetadata, entity: ObjectLiteral, stored: ObjectLiteral): void {
    const row = this.#rowOf(metadata, stored, entity);
    const held = this.#hold(metadata, entity);
    // Otherwise the object may differ from `stored` by its own writes, and the UPDATE decides.
    if (!this.#isOn || !(held.isShared || held.hasStored)) {
      checkVersion(this.unit, metadata, entity, stored);
      held.readNamed();
    }
    const isRival = row.isAnnounced && row.held !== held && row.held.isNamed && held.isNamed;
    if (isRival && this.#isOn) throw this.#conflict(metadata, entity);
    Object.assign(row, { held, stored, isAnnounced: true });
  }

  /** Links are part of what a version stands for. Comes before the save's first statement. */
  async raiseRelinked(): Promise<void> {
    for (const row of this.#relinked) {
      const { metadata, stored } = row;
      const values = {};
      setFromRow(this.unit, metadata.versionColumn!, values, 1);
      const id = metadata.getEntityIdMap(stored)!;
      await this.#write(row, quietUpdate(this.unit, this.manager, metadata, id, values), 1, true);
      row.isRaised = true;
    }
  }

  /** Sends one of TypeORM's UPDATEs. `where` is the key of a row that it has no object for. */
  update(update: Update, where: unknown): Promise<UpdateResult> {
    const { mainAlias, whereEntities, callListeners, queryType, valuesSet } = update.expressionMap;
    const { metadata } = mainAlias!;
    const column = metadata.versionColumn;
    if (!column || !this.#isOn) return update.execute();
    // Only the upkeep of a materialized path calls listeners.
    if (callListeners)
      return typeof where === 'string' ? this.#movePaths(update) : update.execute();
    const row = this.#rows.get(rowKey(metadata, whereEntities[0] ?? (where as ObjectLiteral)));
    if (!row) return update.execute();
    if (queryType !== 'update' || whereEntities.length === 0)
      return this.#write(row, update, 1, false);

    const values = valuesSet as ObjectLiteral;
    const setsVersion = column.getEntityValue(values) !== undefined;
    if (!row.stored) return setsVersion ? update.execute() : this.#write(row, update, 1, false);
    const step = row.isRaised ? 0 : 1;
    if (row.isRaised || (setsVersion && row.held.isNamed))
      setFromRow(this.unit, column, values, step);
    return this.#write(row, update, step, true);
  }

  async #write(row: Row, update: Update, step: 0 | 1, isRefused: boolean): Promise<UpdateResult> {
    const { metadata, held, stored } = row;
    if (!held.isNamed) return update.execute();
    const result = await held.write(
      frameOf(this.manager),
      update,
      step,
      stored && versionOf(metadata, stored),
    );
    if (!result && isRefused) throw this.#conflict(metadata, held.entity);
    return result ?? update.execute();
  }

  /** A path is in no object, so no holder of a descendant is the staler for its change. */
  #movePaths(update: Update): Promise<UpdateResult> {
    const { expressionMap } = update;
    const getQuery = update.getQuery.bind(update);
    update.getQuery = () => {
      const given = expressionMap.valuesSet as ObjectLiteral;
      const values = OrmUtils.mergeDeep({}, given) as ObjectLiteral;
      setFromRow(this.unit, expressionMap.mainAlias!.metadata.versionColumn!, values, 0);
      expressionMap.valuesSet = values;
      const sql = getQuery();
      expressionMap.valuesSet = given;
      return sql;
    };
    return update.execute();
  }

  /** TypeORM adds a new node's path with an UPDATE, and does not look at the version again. */
  inserted(
    metadata: EntityMetadata,
    values: ObjectLiteral,
    { generatedMaps: [generated] }: InsertResult,
  ): void {
    if (!metadata.versionColumn || !this.#isOn || metadata.treeType !== 'materialized-path') return;
    const version = versionOf(metadata, values);
    if (version === undefined) return;
    // The map holds what the driver gave, and is yet to be transformed.
    const raw: unknown = metadata.versionColumn.getEntityValue(generated!);
    if (generated)
      metadata.versionColumn.setEntityValue(
        generated,
        typeof raw === 'string' ? `${version + 1}` : version + 1,
      );
    this.#rows.get(rowKey(metadata, values))?.held.stored(frameOf(this.manager), version + 1);
  }

  catchUp(frame: Frame, entity: ObjectLiteral): void {
    this.#held.get(entity)?.catchUp(frame);
  }

  /** `frame` is that of the save's statements, if it sent any. */
  finish(frame: Frame | undefined): void {
    for (const held of this.#held.values()) {
      if (frame) held.catchUp(frame);
      held.release();
    }
    for (const { metadata, entity } of this.reached) rememberFamily(metadata, entity);
  }

  #rowOf(metadata: EntityMetadata, id: ObjectLiteral, entity: ObjectLiteral): Row {
    const key = rowKey(metadata, id);
    if (!this.#rows.has(key)) this.#rows.set(key, { metadata, held: this.#hold(metadata, entity) });
    return this.#rows.get(key)!;
  }

  #hold(metadata: EntityMetadata, entity: ObjectLiteral): HeldVersion {
    if (!this.#held.has(entity))
      this.#held.set(entity, HeldVersion.take(this.unit, metadata, entity));
    return this.#held.get(entity)!;
  }

  #conflict({ name, versionColumn }: EntityMetadata, entity: ObjectLiteral): OptimisticLockError {
    return new OptimisticLockError(name, versionColumn!.getEntityValue(entity), this.unit.name);
  }
}
