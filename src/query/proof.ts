/**
 * Conditions under which TypeORM's save would find nothing to write but the changed columns of the
 * entity itself: its row, its links and the rows that it cascades to are all as the objects have them.
 */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { Column } from '../dialect/query-sql';
import { relatedTo, type Relation } from '../entity/relations';
import { changesOf } from './changes';
import { Snapshot } from './snapshot';
import { Table } from './table';

/** Each takes a subquery, and at some point TypeORM's one read of them all costs less. */
const MAX_CASCADED = 24;

/** Gives the name of a parameter that has the next of the values. */
export type Bind = (column?: Column) => string;

const tables = new WeakMap<EntityMetadata, Table>();

export function relatedTable({ unit }: Table, { inverseEntityMetadata }: Relation): Table {
  let table = tables.get(inverseEntityMetadata);
  if (table?.unit !== unit)
    tables.set(inverseEntityMetadata, (table = new Table(unit, inverseEntityMetadata.target)));
  return table;
}

export function nameOfTable({ driver }: Table, { tablePath }: EntityMetadata): string {
  return tablePath.replace(/[^.]+/g, (part) => driver.escape(part));
}

/** Whether TypeORM would compare the entity with its snapshot's row and no more, unheard. */
export function isProvable(table: Table, entity: ObjectLiteral): boolean {
  const { metadata } = table;
  for (const column of metadata.columns) {
    if (!column.isSelect && !column.isVirtual && column.getEntityValue(entity) !== undefined)
      return false;
  }
  return metadata.afterLoadListeners.length === 0 && !table.hasSubscriber(['afterLoad']);
}

export class Proof {
  /** Equal for proofs that give the same SQL. */
  key = '';
  readsOtherRows = false;
  /** The entity's related objects that the save would reach. */
  cascaded: Map<ObjectLiteral, EntityMetadata> | undefined;
  readonly #conditions: ((bind: Bind) => string)[] = [];

  /** It adds to `values` in the order of its parameters. */
  constructor(
    private readonly root: ObjectLiteral,
    readonly values: unknown[],
  ) {}

  sql(bind: Bind): string {
    return this.#conditions.map((condition) => condition(bind)).join('');
  }

  /** The row is as in the snapshot. With `isByKey`, only its key and its version are compared. */
  addRow(table: Table, snapshot: readonly unknown[], isByKey = false): void {
    const { fields } = table.mapper!;
    this.key += isByKey ? `key of ${table.metadata.tablePath}` : table.metadata.tablePath;
    for (let at = 0; at < fields.length; at++) {
      const { column, witness } = fields[at]!;
      if (isByKey && !namesRow(column)) continue;
      const toParameter = column.isPrimary ? witness!.thaw : witness!.toParameter;
      this.values.push(toParameter ? toParameter(snapshot[at]) : snapshot[at]);
    }
    this.#conditions.push((bind) => rowMatches(table, bind, isByKey));
  }

  /** Gives false where there can be no proof. */
  add(table: Table, entity: ObjectLiteral, snapshot: readonly unknown[]): boolean {
    this.addRow(table, snapshot);
    return table.metadata.relations.every((relation, at) => {
      const value: unknown = relation.getEntityValue(entity);
      if (value === undefined) return true;
      this.key += ` ${at}`;
      return this.#addRelation(table, entity, relation, value);
    });
  }

  #addRelation(table: Table, entity: ObjectLiteral, relation: Relation, value: unknown): boolean {
    const other = relatedTable(table, relation);
    const related = relatedTo(entity, relation);
    const isMany = relation.isOneToMany || relation.isManyToMany;
    const given = isMany ? (value as unknown[] | null)?.length : Number(value !== null);
    const keys = related.map((object) => keyOf(other, object));
    if (!relation.persistenceEnabled || related.length !== given || keys.includes(undefined))
      return false;
    const isLinked = relation.isWithJoinColumn
      ? this.#addForeignKey(table, entity, relation, keys[0] ?? null)
      : this.#addLinks(table, entity, relation, keys);
    const isCascaded = relation.isCascadeInsert || relation.isCascadeUpdate;
    return isLinked && (!isCascaded || related.every((object) => this.#addCascaded(other, object)));
  }

  #addForeignKey(table: Table, entity: ObjectLiteral, relation: Relation, key: unknown): boolean {
    // TypeORM writes a null relation each time, which only the entity's own UPDATE covers.
    if (!leadsToKey(relation.joinColumns) || (key === null && entity !== this.root)) return false;
    const column = relation.joinColumns[0]!;
    if (!column.isVirtual && column.getEntityValue(entity) !== key) return false;
    const { sql, driver } = table;
    // As text, because no read vouches for this column's type in a prepared statement.
    const ref = sql.asText(driver.escape(column.databaseName));
    this.values.push(key === null ? null : `${key as string}`);
    this.#conditions.push((bind) => ` AND ${sql.direct!.isSame(ref, bind())}`);
    return true;
  }

  /** The rows that refer to the entity are as many as its related objects, and each is one of them. */
  #addLinks(table: Table, entity: ObjectLiteral, relation: Relation, keys: unknown[]): boolean {
    const { inverseEntityMetadata: other, junctionEntityMetadata: junction } = relation;
    const sides = junction && [junction.ownerColumns, junction.inverseColumns];
    if (!relation.isOwning) sides?.reverse();
    const [owners, members] = sides ?? [relation.inverseRelation!.joinColumns];
    const [owner, member] = [owners![0]!, (members ?? other.primaryColumns)[0]!];
    // TypeORM's versions differ on whether a soft-deleted row is linked.
    const isPlain = leadsToKey(owners!) && (!members || leadsToKey(members));
    if (!isPlain || other.deleteDateColumn || other.discriminatorColumn) return false;

    const { sql, driver } = table;
    const key: unknown = owner.referencedColumn!.getEntityValue(entity);
    const from = nameOfTable(table, junction ?? other);
    this.key += from;
    this.readsOtherRows = true;
    this.values.push(keys.length, keys.length, sql.list(keys, false), key);
    this.#conditions.push((bind) => {
      const [all, listed, name] = [bind(), bind(), bind().slice(1)];
      const ref = `${from}.${driver.escape(member.databaseName)}`;
      const test = { column: member, ref, name, isNegated: false, ignoresCase: false };
      return (
        ` AND (SELECT count(*) = ${all} AND count(*) FILTER (WHERE ${sql.inList(test)}) = ${listed}` +
        ` FROM ${from} WHERE ${driver.escape(owner.databaseName)} = ${bind(owner)})`
      );
    });
    return true;
  }

  #addCascaded(table: Table, entity: ObjectLiteral): boolean {
    this.cascaded ??= new Map();
    if (entity === this.root || this.cascaded.has(entity)) return true;
    this.cascaded.set(entity, table.metadata);
    const snapshot = Snapshot.asRead(entity, table.mapper!);
    if (!snapshot || this.cascaded.size > MAX_CASCADED || !isProvable(table, entity)) return false;
    if (changesOf(table, entity, snapshot)?.changed.length !== 0) return false;
    const from = nameOfTable(table, table.metadata);
    this.key += '(';
    this.readsOtherRows = true;
    this.#conditions.push(() => ` AND EXISTS (SELECT 1 FROM ${from} WHERE `);
    const isProved = this.add(table, entity, snapshot);
    this.key += ')';
    this.#conditions.push(() => ')');
    return isProved;
  }
}

function namesRow({ isPrimary, isVersion }: Column): boolean {
  return isPrimary || isVersion;
}

function rowMatches({ mapper, driver, sql }: Table, bind: Bind, isByKey: boolean): string {
  const fields = mapper!.fields.filter(({ column }) => !isByKey || namesRow(column));
  const conditions = fields.map(({ column, witness }) => {
    const name = driver.escape(column.databaseName);
    if (column.isPrimary) return `${name} = ${bind(column)}`;
    return witness!.matches(sql.direct!.read(column, name), bind(column));
  });
  return conditions.join(' AND ');
}

/** Whether these are one column that holds the whole key of another table, untransformed. */
export function leadsToKey([column, second]: readonly Column[]): boolean {
  const key = column?.referencedColumn;
  if (second || !key?.isPrimary || key.entityMetadata.hasMultiplePrimaryKeys) return false;
  return !key.transformer && !column!.transformer && !key.relationMetadata;
}

/** Only of an object that was loaded, since to TypeORM a key in another form is another key. */
function keyOf({ mapper, metadata }: Table, entity: ObjectLiteral): unknown {
  const snapshot = mapper && Snapshot.of(entity, mapper);
  if (!snapshot) return undefined;
  const key: unknown = metadata.primaryColumns[0]!.getEntityValue(entity);
  const read = snapshot[mapper.fields.findIndex(({ column }) => column.isPrimary)];
  return key === read && typeof key !== 'object' ? key : undefined;
}
