/**
 * Saves a loaded entity with one UPDATE, where TypeORM would first SELECT the row to compare it.
 * The WHERE proves that the row still equals the snapshot, so the comparison is the one TypeORM
 * would have made, whatever has been changed, deleted or rolled back since.
 */
import { isDeepStrictEqual, types } from 'node:util';
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { Column } from '../dialect/query-sql';
import type { Result } from '../dialect/statement';
import { EntityValidationError } from '../entity/errors';
import { Journal, restoring } from '../entity/journal';
import { EntityRules } from '../entity/rules';
import { frameOf } from '../seam/lookup';
import { onRollback } from '../transaction/write';
import { isScalar } from './arguments';
import { Compiled, keepVariant, Slot } from './compiled';
import { freeze, type Field, type RowMapper } from './row-mapper';
import { Snapshot } from './snapshot';
import type { Table } from './table';

const SAVE_EVENTS = ['afterLoad', 'beforeUpdate', 'afterUpdate'];
const UNCHANGED = Symbol('unchanged');
const UNSURE = Symbol('unsure');

/** The indexes of the changed fields, and the whole row with their new values. */
interface Changes {
  readonly changed: number[];
  readonly row: unknown[];
}

export class FastSave {
  readonly #rules: EntityRules;
  readonly #variants = new Map<string, Compiled>();
  /** The indexes of the fields that the database fills at each update. */
  readonly #generated: number[];
  readonly #unselected: Column[];

  private constructor(
    private readonly table: Table,
    private readonly mapper: RowMapper,
  ) {
    this.#rules = EntityRules.of(table.unit, table.metadata);
    this.#generated = mapper.fields.flatMap(({ column }, at) => (isGenerated(column) ? at : []));
    this.#unselected = table.metadata.columns.filter((c) => !c.isSelect && !c.isVirtual);
  }

  static of(table: Table): FastSave | undefined {
    const { mapper, metadata } = table;
    const isSimple =
      mapper?.keepsSnapshots &&
      !metadata.treeType &&
      metadata.afterLoadListeners.length === 0 &&
      metadata.beforeUpdateListeners.length + metadata.afterUpdateListeners.length === 0 &&
      // After an update, TypeORM puts values into these.
      !metadata.columns.some((c) => !c.isSelect && (c.isNullable || isGenerated(c)));
    return isSimple ? new FastSave(table, mapper) : undefined;
  }

  /** Gives false, having stored nothing, where TypeORM has to do it. */
  save(manager: EntityManager, entity: ObjectLiteral): MaybePromise<boolean> {
    const snapshot = Snapshot.of(entity, this.mapper);
    const changes = snapshot && this.#changes(entity, snapshot);
    if (!changes || this.table.hasSubscriber(SAVE_EVENTS)) return false;
    if (!this.#rules.needsPreparing) return this.#update(manager, entity, snapshot, changes);
    return this.#prepareAndUpdate(manager, entity, snapshot);
  }

  async #prepareAndUpdate(
    manager: EntityManager,
    entity: ObjectLiteral,
    snapshot: readonly unknown[],
  ): Promise<boolean> {
    const journal = new Journal(this.table.unit, frameOf(manager));
    try {
      await this.#rules.prepare(entity, journal, { isUpdate: true });
      const changes = this.#changes(entity, snapshot);
      if (changes && (await this.#update(manager, entity, snapshot, changes))) return true;
    } catch (error) {
      // Only the row can show whether the update is to blame, or is stale, which comes first.
      if (!(error instanceof EntityValidationError)) throw error;
    }
    // TypeORM would take the new name for a change.
    journal.undo();
    return false;
  }

  #changes(entity: ObjectLiteral, snapshot: readonly unknown[]): Changes | undefined {
    for (const relation of this.table.metadata.relations) {
      if (relation.getEntityValue(entity) !== undefined) return undefined;
    }
    for (const column of this.#unselected) {
      if (column.getEntityValue(entity) !== undefined) return undefined;
    }
    const { fields } = this.mapper;
    const changes: Changes = { changed: [], row: [...snapshot] };
    for (let at = 0; at < fields.length; at++) {
      const { column } = fields[at]!;
      const value = this.#newValue(entity, fields[at]!, snapshot[at]);
      if (value === UNCHANGED) continue;
      if (value === UNSURE || column.isPrimary || !column.isUpdate || isGenerated(column))
        return undefined;
      changes.changed.push(at);
      changes.row[at] = value;
    }
    // With nothing to write, only reading the row can show that it needs nothing.
    return changes.changed.length > 0 ? changes : undefined;
  }

  /** The value to bind, if the field has changed. */
  #newValue(entity: ObjectLiteral, field: Field, frozen: unknown): unknown {
    const { column, property, isVerbatim, witness } = field;
    const value: unknown =
      property === undefined ? column.getEntityValue(entity) : entity[property];
    if (isVerbatim && value === frozen) return UNCHANGED;
    if (isVerbatim) return value === null || isScalar(value) ? value : UNSURE;
    if (value === undefined || typeof value === 'function') return UNSURE;

    const { driver } = this.table;
    const loaded: unknown = driver.prepareHydratedValue(
      witness!.thaw ? witness!.thaw(frozen) : frozen,
      column,
    );
    const before: unknown = driver.preparePersistentValue(loaded, column);
    const after: unknown = driver.preparePersistentValue(value, column);
    if (after !== null && !isScalar(after)) return UNSURE;
    if (after === before || (types.isDate(after) && isDeepStrictEqual(after, before)))
      return UNCHANGED;
    // To TypeORM, the order of keys in JSON is no change.
    const isJson = column.type === 'json' || column.type === 'jsonb';
    return isJson && isSameJson(before, after) ? UNSURE : after;
  }

  #update(
    manager: EntityManager,
    entity: ObjectLiteral,
    snapshot: readonly unknown[],
    { changed, row }: Changes,
  ): MaybePromise<boolean> {
    const { mapper } = this;
    const { fields } = mapper;
    const values = [...row];
    for (let at = 0; at < fields.length; at++) {
      const { toParameter } = fields[at]!.witness!;
      values.push(toParameter ? toParameter(snapshot[at]) : snapshot[at]);
    }
    const key = changed.join();
    const compiled =
      this.#variants.get(key) ?? keepVariant(this.#variants, key, this.#compile(changed));
    const frame = frameOf(manager);

    return andThen(compiled.run(manager, values), ({ affected, rows }: Result) => {
      if (affected === 0) return false;
      // If the database stored a value in another form, the next save's WHERE finds that out.
      for (const at of changed) if (types.isDate(row[at])) row[at] = freeze(fields[at]!, row[at]);
      this.#generated.forEach((at, index) => {
        const field = fields[at]!;
        const raw = (rows[0] as unknown[])[index];
        const was: unknown = field.column.getEntityValue(entity);
        row[at] = freeze(field, raw);
        mapper.assign(entity, field, raw);
        onRollback(frame, this.table.unit.name, restoring(field.column, entity, was));
      });
      Snapshot.keep(entity, mapper, row);
      return true;
    });
  }

  /** Its values are the new row, followed by the old. */
  #compile(changed: readonly number[]): Compiled {
    const { table } = this;
    const { driver, metadata } = table;
    const { fields } = this.mapper;
    const direct = table.sql.direct!;
    const slots: ObjectLiteral = {};
    const slot = (index: number): string => {
      slots[`v${index}`] = new Slot(index, fields[index % fields.length]!.column);
      return `:v${index}`;
    };
    const nameOf = ({ databaseName }: Column): string => driver.escape(databaseName);
    const read = (column: Column): string => direct.read(column, nameOf(column));

    const set = fields.flatMap(({ column }, at) => {
      const name = nameOf(column);
      if (column.isVersion) return `${name} = ${name} + 1`;
      if (column.isUpdateDate) return `${name} = CURRENT_TIMESTAMP`;
      return changed.includes(at) ? `${name} = ${direct.write(column, slot(at))}` : [];
    });
    const where = fields.map(({ column, witness }, at) => {
      const old = slot(fields.length + at);
      return column.isPrimary ? `${nameOf(column)} = ${old}` : witness!.matches(read(column), old);
    });
    const returned = this.#generated.map((at) => read(fields[at]!.column));
    const path = metadata.tablePath.split('.').map((part) => driver.escape(part));
    const sql =
      `UPDATE ${path.join('.')} SET ${set.join(', ')} WHERE ${where.join(' AND ')}` +
      (returned.length > 0 ? ` RETURNING ${returned.join(', ')}` : '');
    return new Compiled(table, sql, slots, this.mapper);
  }
}

function isGenerated({ isVersion, isUpdateDate, asExpression }: Column): boolean {
  return isVersion || isUpdateDate || asExpression !== undefined;
}

function isSameJson(before: unknown, after: unknown): boolean {
  return isDeepStrictEqual(JSON.parse(before as string), JSON.parse(after as string));
}
