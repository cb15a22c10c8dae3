/**
 * Saves a loaded entity with one UPDATE, where TypeORM would first SELECT the row to compare it.
 * The WHERE proves that the row still equals the snapshot, so the comparison is the one TypeORM
 * would have made, whatever has been changed, deleted or rolled back since.
 */
import { types } from 'node:util';
import type { EntityManager, ObjectLiteral } from 'typeorm';
import { andThen, ensure, type MaybePromise } from '../base/maybe-promise';
import type { Column } from '../dialect/query-sql';
import type { Result } from '../dialect/statement';
import { rememberFamily } from '../entity/children';
import { EntityValidationError } from '../entity/errors';
import { HeldVersion } from '../entity/held-version';
import { Journal, restoring } from '../entity/journal';
import { EntityRules } from '../entity/rules';
import { versionOf } from '../entity/versions';
import { frameOf } from '../seam/lookup';
import type { Frame } from '../transaction/context';
import { onRollback } from '../transaction/write';
import { savesAsShipped } from './as-shipped';
import { changesOf, isSetByUpdate, type Changes } from './changes';
import { Compiled, keepVariant, Slot } from './compiled';
import { isProvable, nameOfTable, Proof, type Bind } from './proof';
import { compileReload } from './reload';
import { freeze, type RowMapper } from './row-mapper';
import { Snapshot } from './snapshot';
import type { Table } from './table';

/** Subscribers get the row as TypeORM has read it. */
const UPDATE_EVENTS = ['beforeUpdate', 'afterUpdate'];

interface Update extends Changes {
  readonly proof: Proof;
}

/** An UPDATE that is ready to be sent, perhaps together with others. */
export interface PlannedUpdate {
  readonly compiled: Compiled;
  readonly values: readonly unknown[];
  /** Puts into the entity what the database has filled in. */
  complete(frame: Frame, result: Result): void;
}

export class FastSave {
  readonly #rules: EntityRules;
  readonly #variants = new Map<string, Compiled>();
  /** The indexes of the fields that the database fills at each update. */
  readonly #generated: number[];

  private constructor(
    private readonly table: Table,
    private readonly mapper: RowMapper,
  ) {
    this.#rules = EntityRules.of(table.unit, table.metadata);
    this.#generated = mapper.fields.flatMap(({ column }, at) => (isSetByUpdate(column) ? at : []));
  }

  static of(table: Table): FastSave | undefined {
    const { mapper, metadata } = table;
    const isSimple =
      mapper?.keepsSnapshots &&
      !metadata.treeType &&
      // Only a read can show whether they are due, and a failed proof could not take their call back.
      metadata.beforeUpdateListeners.length === 0 &&
      // After an update, TypeORM puts values into these.
      !metadata.columns.some((c) => !c.isSelect && (c.isNullable || isSetByUpdate(c)));
    return isSimple ? new FastSave(table, mapper) : undefined;
  }

  /** Gives false, having stored nothing, where TypeORM has to do it. */
  save(manager: EntityManager, entity: ObjectLiteral): MaybePromise<boolean> {
    const { unit, metadata } = this.table;
    const snapshot = Snapshot.of(entity, this.mapper);
    const update = snapshot && this.#plan(entity, snapshot);
    if (!update || !savesAsShipped(unit.dataSource, manager)) return false;
    const send = (held?: HeldVersion): MaybePromise<boolean> =>
      this.#rules.needsPreparing
        ? this.#prepareAndSend(manager, entity, snapshot, held)
        : this.#send(manager, entity, update, held);
    if (!metadata.versionColumn) return send();
    // Saves of one object that overlap must know of each other's versions.
    const held = HeldVersion.take(unit, metadata, entity);
    return ensure(
      () => !held.isShared && send(held),
      () => held.release(),
    );
  }

  /**
   * For a caller that wants these columns stored and no others, whatever else the row holds by now.
   * It misses only if the row is gone, or at another version. Absent where anybody hears of the update.
   * The caller has to ask `savesAsShipped`.
   */
  planByKey(entity: ObjectLiteral, columns: readonly Column[]): PlannedUpdate | undefined {
    const { table, mapper } = this;
    const snapshot = Snapshot.of(entity, mapper);
    const isHeard = this.#rules.needsPreparing || table.metadata.afterUpdateListeners.length > 0;
    if (!snapshot || isHeard || !table.sql.direct!.updateReturns) return undefined;
    const changes = this.#changes(entity, snapshot);
    const isAsked = (at: number): boolean => columns.includes(mapper.fields[at]!.column);
    if (changes?.changed.length !== columns.length || !changes.changed.every(isAsked))
      return undefined;
    const { changed, row } = changes;
    const proof = new Proof(
      entity,
      changed.map((at) => row[at]),
    );
    proof.addRow(table, snapshot, true);
    const update = { changed, row, proof };
    return {
      compiled: this.#compiled(update),
      values: proof.values,
      complete: (frame, { rows }) => this.#complete(frame, entity, update, rows[0] as unknown[]),
    };
  }

  async #prepareAndSend(
    manager: EntityManager,
    entity: ObjectLiteral,
    snapshot: readonly unknown[],
    held: HeldVersion | undefined,
  ): Promise<boolean> {
    const journal = new Journal(this.table.unit, frameOf(manager));
    // Only the row can show whether the update is to blame, or is stale, which comes first.
    const isValid = await this.#rules.prepare(entity, journal, { isUpdate: true }).then(
      () => true,
      (error: unknown) => (error instanceof EntityValidationError ? false : Promise.reject(error)),
    );
    const update = isValid && this.#plan(entity, snapshot);
    if (update && (await this.#send(manager, entity, update, held))) return true;
    // TypeORM would take the new name for a change.
    journal.undo();
    return false;
  }

  #changes(entity: ObjectLiteral, snapshot: readonly unknown[]): Changes | undefined {
    const { table } = this;
    if (!isProvable(table, entity) || table.hasSubscriber(UPDATE_EVENTS)) return undefined;
    return changesOf(table, entity, snapshot);
  }

  #plan(entity: ObjectLiteral, snapshot: readonly unknown[]): Update | undefined {
    const { table } = this;
    const changes = this.#changes(entity, snapshot);
    // With nothing to write, only reading the row can show that it needs nothing.
    if (!changes?.changed.length) return undefined;
    const { changed, row } = changes;
    const isRelinked = changed.some(
      (at) => this.mapper.fields[at]!.column.relationMetadata?.getEntityValue(entity) !== undefined,
    );
    const proof = new Proof(
      entity,
      changed.map((at) => row[at]),
    );
    if (isRelinked || !proof.add(table, entity, snapshot)) return undefined;
    const maySend = !proof.readsOtherRows || table.sql.direct!.updateReadsFreely;
    return maySend ? { changed, row, proof } : undefined;
  }

  #send(
    manager: EntityManager,
    entity: ObjectLiteral,
    update: Update,
    held: HeldVersion | undefined,
  ): MaybePromise<boolean> {
    const { metadata } = this.table;
    const frame = frameOf(manager);
    const version = held && versionOf(metadata, entity);

    return andThen(this.#compiled(update).run(manager, update.proof.values), (result) => {
      if (result.affected === 0) return false;
      if (version !== undefined) held!.stored(frame, version + 1);
      return andThen(this.#reload(manager, update) ?? result, ({ rows }) => {
        this.#complete(frame, entity, update, rows[0] as unknown[]);
        return this.#tellListeners(entity);
      });
    });
  }

  /** Gives nothing if the UPDATE has returned all that is needed. */
  #reload(manager: EntityManager, { changed, row }: Update): MaybePromise<Result> | undefined {
    const { table } = this;
    if (table.sql.direct!.updateReturns) return undefined;
    const { fields } = this.mapper;
    const returned = this.#returned(changed);
    if (returned.length === 0) return undefined;
    const reload = this.#variant(`reload ${returned.join()} ${table.metadata.tablePath}`, () =>
      compileReload(
        table,
        returned.map((at) => fields[at]!.column),
      ),
    );
    const key = table.metadata.primaryColumns.map((primary) => {
      const at = fields.findIndex(({ column }) => column === primary);
      return fields[at]!.witness!.thaw?.(row[at]) ?? row[at];
    });
    return reload.run(manager, key);
  }

  #complete(frame: Frame, entity: ObjectLiteral, update: Update, returned: unknown[]): void {
    const { mapper } = this;
    const { fields } = mapper;
    const { changed, row, proof } = update;
    // If the database stored a value in another form, the next save's WHERE finds that out.
    for (const at of changed) if (types.isDate(row[at])) row[at] = freeze(fields[at]!, row[at]);
    this.#returned(changed).forEach((at, index) => {
      const field = fields[at]!;
      const raw = returned[index];
      row[at] = freeze(field, raw);
      if (index >= this.#generated.length) return;
      const was: unknown = field.column.getEntityValue(entity);
      mapper.assign(entity, field, raw);
      onRollback(frame, this.table.unit.name, restoring(field.column, entity, was));
    });
    Snapshot.keep(entity, mapper, row);
    rememberFamily(this.table.metadata, entity);
    proof.cascaded?.forEach((metadata, related) => rememberFamily(metadata, related));
  }

  #compiled(update: Update): Compiled {
    return this.#variant(`${update.changed.join()} ${update.proof.key}`, () =>
      this.#compile(update),
    );
  }

  #variant(key: string, compile: () => Compiled): Compiled {
    return this.#variants.get(key) ?? keepVariant(this.#variants, key, compile());
  }

  #tellListeners(entity: ObjectLiteral): MaybePromise<true> {
    const { afterUpdateListeners } = this.table.metadata;
    if (afterUpdateListeners.length === 0) return true;
    const heard = afterUpdateListeners.map(
      (listener): unknown => listener.isAllowed(entity) && listener.execute(entity),
    );
    return Promise.all(heard).then(() => true);
  }

  /** The snapshot needs an array as the driver reads it, which for some types is text. */
  #returned(changed: readonly number[]): number[] {
    return [...this.#generated, ...changed.filter((at) => this.mapper.fields[at]!.column.isArray)];
  }

  /** Its values are the changed ones, followed by those of the proof. */
  #compile({ changed, proof }: Update): Compiled {
    const { table } = this;
    const { driver, metadata } = table;
    const { fields } = this.mapper;
    const direct = table.sql.direct!;
    const slots: ObjectLiteral = {};
    let count = 0;
    const bind: Bind = (column) => {
      const isHidden = count >= changed.length && !column?.isPrimary;
      slots[`v${count}`] = new Slot(count, column, isHidden);
      return `:v${count++}`;
    };
    const nameOf = ({ databaseName }: Column): string => driver.escape(databaseName);

    const set = fields.flatMap(({ column }, at) => {
      const name = nameOf(column);
      if (column.isVersion) return `${name} = ${name} + 1`;
      if (column.isUpdateDate) return `${name} = CURRENT_TIMESTAMP`;
      return changed.includes(at) ? `${name} = ${direct.write(column, bind(column))}` : [];
    });
    const returned = this.#returned(changed).map((at) => {
      const { column } = fields[at]!;
      return direct.read(column, nameOf(column));
    });
    const sql =
      `UPDATE ${nameOfTable(table, metadata)} SET ${set.join(', ')} WHERE ${proof.sql(bind)}` +
      (returned.length > 0 && direct.updateReturns ? ` RETURNING ${returned.join(', ')}` : '');
    return new Compiled(table, sql, slots, proof.readsOtherRows ? {} : { columns: this.mapper });
  }
}
