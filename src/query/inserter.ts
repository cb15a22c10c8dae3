/** Inserts rows of one table with SQL that TypeORM's builder has written, and reads back what it would. */
import { randomUUID } from 'node:crypto';
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, inTurn, type MaybePromise } from '../base/maybe-promise';
import { isObject } from '../base/objects';
import type { Column } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';
import { isBindable } from './changes';
import { Compiled, keepVariant, Slot } from './compiled';
import { leadsToKey } from './proof';
import { compileReload } from './reload';
import type { Table } from './table';

/** An entity that is to be inserted. */
export interface NewRow {
  readonly inserter: Inserter;
  readonly entity: ObjectLiteral;
  /** The row whose collection holds it, and its own relation to that. */
  readonly parent?: NewRow;
  readonly toParent?: Relation;
  /** Its relations before the listeners ran. TypeORM keeps one that they make `undefined`. */
  related?: Map<Relation, unknown>;
  /** For each column, what to bind. `undefined` leaves it to the database. */
  values: unknown[];
  /** For each column, what TypeORM would put into the entity, if anything. */
  readonly filled: unknown[];
}

const PARENT_KEY = Symbol('the key that the parent will get');
const UNKNOWN = Symbol('a key that only TypeORM can tell');

export class Inserter {
  readonly #variants = new Map<string, Compiled>();
  readonly #columns: readonly Column[];
  readonly #returned: readonly Column[];
  /** Without RETURNING, TypeORM inserts row by row, and selects these afterwards. */
  readonly reloaded: readonly Column[] | undefined;

  private constructor(readonly table: Table) {
    const { metadata, driver } = table;
    this.#columns = metadata.columns;
    this.#returned = metadata.getInsertionReturningColumns();
    if (driver.isReturningSqlSupported('insert')) return;
    const defaults = this.#returned.filter(({ isGenerated }) => !isGenerated);
    this.reloaded = defaults.length > 0 ? [...metadata.primaryColumns, ...defaults] : [];
  }

  static of(table: Table): Inserter | undefined {
    const { mapper, metadata } = table;
    const isSimple =
      mapper &&
      !metadata.treeType &&
      metadata.primaryColumns.every((key) => !key.transformer && !key.relationMetadata) &&
      metadata.relations.every(hasPlainForeignKey);
    return isSimple ? new Inserter(table) : undefined;
  }

  /** Takes the values from the entity. Gives false where only TypeORM can insert them. */
  read(row: NewRow): boolean {
    const { driver } = this.table;
    row.values = [];
    return this.#columns.every((column, at) => {
      let value = column.relationMetadata
        ? foreignKey(row, column, at)
        : (column.getEntityValue(row.entity) as unknown);
      if (typeof value === 'function' || value === UNKNOWN) return false;
      if (value !== PARENT_KEY) value = driver.preparePersistentValue(value, column);
      if (value === undefined && column.generationStrategy === 'uuid' && column.isGenerated)
        if (!driver.isUUIDGenerationSupported()) value = row.filled[at] = randomUUID();
      row.values.push(value);
      // TypeORM fails to read a row back whose key it does not know.
      if (value === undefined || value === null)
        return !this.reloaded || !column.isPrimary || column.generationStrategy === 'increment';
      return value === PARENT_KEY || isBindable(value, column);
    });
  }

  /** Their parents have been inserted. */
  insert(manager: EntityManager, rows: readonly NewRow[]): MaybePromise<void> {
    if (this.reloaded) return inTurn(rows, (row) => this.#insertAndReload(manager, row));
    return andThen(this.#send(manager, rows), (result) =>
      result.rows.forEach((raw, index) =>
        this.#returned.forEach((column, at) => {
          this.#fill(rows[index]!, column, (raw as unknown[])[at]);
        }),
      ),
    );
  }

  /** Puts into the entity what TypeORM does when all is written. */
  complete({ entity, filled }: NewRow): void {
    for (const column of this.#columns) {
      const mayBeNull = column.isNullable && !column.isVirtual && !column.isDeleteDate;
      if (mayBeNull && column.getEntityValue(entity) === undefined)
        column.setEntityValue(entity, null);
    }
    this.#columns.forEach((column, at) => {
      if (filled[at] !== undefined && !column.isVirtual) column.setEntityValue(entity, filled[at]);
    });
  }

  #insertAndReload(manager: EntityManager, row: NewRow): MaybePromise<void> {
    const { driver, metadata } = this.table;
    return andThen(this.#send(manager, [row]), ({ raw }) => {
      const generated = driver.createGeneratedMap(metadata, raw, 0, 1) ?? {};
      for (const column of metadata.generatedColumns)
        this.#fill(row, column, column.getEntityValue(generated));
      if (this.reloaded!.length === 0) return;
      const key = metadata.primaryColumns.map((column) => this.#stored(row, column));
      const reload = this.#variant('reload', () => this.#compileReload());
      return andThen(reload.run(manager, key), ({ rows: [found] }) =>
        (found as unknown[] | undefined)?.forEach((value, at) => {
          const column = this.reloaded![at]!;
          this.#fill(row, column, driver.prepareHydratedValue(value, column));
        }),
      );
    });
  }

  #fill({ filled }: NewRow, column: Column, value: unknown): void {
    if (value === undefined) return;
    filled[this.#columns.indexOf(column)] =
      value === null ? null : this.table.driver.prepareHydratedValue(value, column);
  }

  #stored({ filled, values }: NewRow, column: Column): unknown {
    const at = this.#columns.indexOf(column);
    return filled[at] ?? values[at];
  }

  #send(manager: EntityManager, rows: readonly NewRow[]): ReturnType<Compiled['run']> {
    const values: unknown[] = [];
    let key = '';
    for (const row of rows) {
      this.#columns.forEach((column, at) => {
        let value = row.values[at];
        if (value === PARENT_KEY) {
          const { parent } = row;
          value = row.filled[at] = parent!.inserter.#stored(parent!, column.referencedColumn!);
        }
        values.push(value);
        key += value === undefined ? '-' : '?';
        // For SQLite, TypeORM writes the default into the SQL.
        if (value === undefined && this.reloaded && typeof column.default === 'function')
          key += column.default();
      });
    }
    return this.#variant(key, () => this.#compile(manager, values)).run(manager, values);
  }

  #variant(shape: string, compile: () => Compiled): Compiled {
    const key = shape + this.table.metadata.tablePath;
    return this.#variants.get(key) ?? keepVariant(this.#variants, key, compile());
  }

  #compile(manager: EntityManager, values: readonly unknown[]): Compiled {
    const { metadata, sql } = this.table;
    const slots: ObjectLiteral = {};
    const rows: ObjectLiteral[] = [];
    values.forEach((value, index) => {
      const column = this.#columns[index % this.#columns.length]!;
      const row = (rows[Math.floor(index / this.#columns.length)] ??= {});
      if (value === undefined) return;
      slots[`v${index}`] = new Slot(index, column);
      const parameter = (): string => sql.direct!.write(column, `:v${index}`);
      if (column.isVirtual) row[column.propertyName] = parameter;
      else column.setEntityValue(row, parameter);
    });
    const builder = manager.createQueryBuilder().insert().into(metadata.target).values(rows);
    builder.expressionMap.extraReturningColumns = [...this.#returned];
    const text = builder.getQuery();
    return new Compiled(this.table, text, { ...builder.getParameters(), ...slots });
  }

  #compileReload(): Compiled {
    const { metadata, driver } = this.table;
    const deleted = metadata.deleteDateColumn;
    const condition = deleted && ` AND ${driver.escape(deleted.databaseName)} IS NULL`;
    return compileReload(this.table, this.reloaded!, condition);
  }
}

/** Whether it has no column in the row, or one of its own that holds a key as it is. */
function hasPlainForeignKey(relation: Relation): boolean {
  if (!relation.persistenceEnabled || relation.embeddedMetadata) return false;
  if (!relation.isWithJoinColumn) return true;
  const column = relation.joinColumns[0]!;
  const sharing = relation.entityMetadata.relations.filter((r) => r.joinColumns.includes(column));
  return (
    leadsToKey(relation.joinColumns) &&
    sharing.length === 1 &&
    column.isVirtual === (column.propertyName === relation.propertyName)
  );
}

/** A relation that is set beats the column's own property, and is then copied into it. */
function foreignKey(row: NewRow, column: Column, at: number): unknown {
  const { entity, parent, toParent, filled } = row;
  let related: unknown = column.relationMetadata!.getEntityValue(entity);
  if (related === undefined) related = row.related?.get(column.relationMetadata!);
  const own: unknown = column.isVirtual ? undefined : entity[column.propertyName];
  const isParent = related === undefined || related === parent?.entity;
  if (isParent && toParent?.joinColumns[0] === column) return PARENT_KEY;
  if (related === undefined) return own;
  if (related === null) return (own ?? null) === null ? (filled[at] = null) : UNKNOWN;
  const key: unknown = isObject(related) ? column.referencedColumn!.getEntityValue(related) : null;
  return (filled[at] = key ?? UNKNOWN);
}
