import type { EntityManager, ObjectLiteral } from 'typeorm';
import { chunks } from '../base/chunks';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import { BATCH_SIZE } from './batches';
import { FastSave } from './fast-save';
import type { Table } from './table';

/** Below the limits of both PostgreSQL and SQLite. */
const MAX_PARAMETERS = 30_000;

/** Saves the entities of one table, by a fast path where one gives what TypeORM would. */
export class Saver {
  readonly #fastSave: FastSave | undefined;

  constructor(private readonly table: Table) {
    this.#fastSave = FastSave.of(table);
  }

  save(manager: EntityManager, entity: ObjectLiteral): MaybePromise<ObjectLiteral> {
    return andThen(this.#fastSave?.save(manager, entity) ?? false, (isSaved) =>
      isSaved ? entity : manager.save(this.table.metadata.target, entity),
    );
  }

  /** In chunks, because the time that TypeORM takes grows with the square of their size. */
  async saveAll(manager: EntityManager, entities: ObjectLiteral[]): Promise<ObjectLiteral[]> {
    const { target, columns } = this.table.metadata;
    const size = Math.min(BATCH_SIZE, Math.floor(MAX_PARAMETERS / columns.length));
    for (const chunk of chunks(entities, size)) await manager.save(target, chunk);
    return entities;
  }
}
