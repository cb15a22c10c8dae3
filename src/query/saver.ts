import type { EntityManager, EntityMetadata, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { MANY, rowsPerStatement } from '../entity/save-many';
import type { Unit } from '../unit/unit';
import { FastInsert } from './fast-insert';
import { FastSave, type PlannedUpdate } from './fast-save';
import { Table } from './table';

/** A manager's save with options tries no fast path. */
const BY_TYPEORM = {};
const savers = new WeakMap<EntityMetadata, Saver>();

/** Saves the entities of one table, by a fast path where one gives what TypeORM would. */
export class Saver {
  readonly #fastSave: FastSave | undefined;
  readonly #fastInsert: FastInsert;
  readonly #hasLazyRelations: boolean;

  constructor(private readonly table: Table) {
    this.#fastSave = FastSave.of(table);
    this.#fastInsert = new FastInsert(table);
    this.#hasLazyRelations = table.unit.dataSource.entityMetadatas.some(
      ({ lazyRelations }) => lazyRelations.length > 0,
    );
  }

  /** The one that is shared by all who have no repository. */
  static of(unit: Unit, metadata: EntityMetadata): Saver {
    let saver = savers.get(metadata);
    // A data source outlives the units that it has been part of.
    if (!saver || saver.table.unit !== unit)
      savers.set(metadata, (saver = new Saver(new Table(unit, metadata.target))));
    return saver;
  }

  save(manager: EntityManager, entity: ObjectLiteral): MaybePromise<ObjectLiteral> {
    // A lazy relation takes the value of the promise that it was given a moment later.
    const saved = this.#hasLazyRelations
      ? Promise.resolve().then(() => this.saveFast(manager, entity))
      : this.saveFast(manager, entity);
    return andThen(saved, (isSaved) =>
      isSaved ? entity : manager.save(this.table.metadata.target, entity, BY_TYPEORM),
    );
  }

  /** Gives false, having stored nothing, where TypeORM has to do it. */
  saveFast(manager: EntityManager, entity: ObjectLiteral): MaybePromise<boolean> {
    return this.#fastSave?.save(manager, entity) || this.#fastInsert.save(manager, entity);
  }

  /** See `FastSave.planByKey`. */
  planByKey(...args: Parameters<FastSave['planByKey']>): PlannedUpdate | undefined {
    return this.#fastSave?.planByKey(...args);
  }

  saveAll(manager: EntityManager, entities: ObjectLiteral[]): Promise<ObjectLiteral[]> {
    const { metadata } = this.table;
    const options = entities.length > rowsPerStatement(metadata) ? MANY : undefined;
    return manager.save(metadata.target, entities, options);
  }
}
