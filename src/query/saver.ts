import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { MANY, rowsPerStatement } from '../entity/save-many';
import { FastInsert } from './fast-insert';
import { FastSave } from './fast-save';
import type { Table } from './table';

/** Saves the entities of one table, by a fast path where one gives what TypeORM would. */
export class Saver {
  readonly #fastSave: FastSave | undefined;
  readonly #fastInsert: FastInsert;

  constructor(private readonly table: Table) {
    this.#fastSave = FastSave.of(table);
    this.#fastInsert = new FastInsert(table);
  }

  save(manager: EntityManager, entity: ObjectLiteral): MaybePromise<ObjectLiteral> {
    const saved = this.#fastSave?.save(manager, entity) || this.#fastInsert.save(manager, entity);
    return andThen(saved, (isSaved) =>
      isSaved ? entity : manager.save(this.table.metadata.target, entity),
    );
  }

  saveAll(manager: EntityManager, entities: ObjectLiteral[]): Promise<ObjectLiteral[]> {
    const { metadata } = this.table;
    const options = entities.length > rowsPerStatement(metadata) ? MANY : undefined;
    return manager.save(metadata.target, entities, options);
  }
}
