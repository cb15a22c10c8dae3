/** What one save stores of one managed object, and what it must leave alone. */
import { types } from 'node:util';
import type { ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import type { Column } from '../dialect/query-sql';
import type { Field } from '../entity/auditing';
import { OptimisticLockError } from '../entity/errors';
import { relatedTo, type Operation } from '../entity/relations';
import { rowKey } from '../entity/row-key';
import { EntityRules } from '../entity/rules';
import { refusesConflicts } from '../entity/versions';
import { isToMany } from '../query/property-path';
import type { Unit } from '../unit/unit';
import type { Entry } from './entry';
import type { Layout, Property } from './layout';
import type { Mask } from './masks';
import type { OnRollback, Rows } from './rows';
import { matches, restored, type Shot } from './shot';

export class Change {
  /** What is stored once the save has succeeded. */
  readonly #next: Shot[];
  /** The columns that have no value, where TypeORM's save may put a null that the row does not have. */
  readonly #unset: readonly Property[];
  /** Whether the object may come to differ from what a read of its row would give. */
  #diverges: boolean;

  /** `properties` are those that it stores. */
  constructor(
    private readonly rows: Rows,
    readonly entry: Entry,
    readonly properties: readonly Property[],
    /** Members that have left a collection for another, and so are no orphans. */
    private readonly moved?: ReadonlySet<object>,
  ) {
    const { entity, layout } = entry;
    const dropped: Property[] = [];
    for (const { column } of properties) {
      // TypeORM would take the key from the loaded relation, and undo the change.
      const link = column?.relationMetadata && layout.propertyOf(column.relationMetadata);
      if (!link || entry.hasChanged(link) || link.get(entity) === undefined) continue;
      link.set(entity, undefined);
      dropped.push(link);
    }
    this.#next = [...entry.storedWith([...properties, ...dropped])];
    this.#unset = layout.columns.filter((property) => property.get(entity) === undefined);
    this.#diverges = properties.some(({ column }) => column?.isUpdate === false);
  }

  get mask(): Mask {
    const { entry, properties } = this;
    const views = new Map<string, (value: unknown) => unknown>();
    for (const property of entry.layout.relations) {
      const relation = property.relation!;
      const isStored = properties.includes(property);
      const first = property.get(entry.entity);
      const members = (): unknown => (entry.knowsMembers(property) ? entry.added(property) : first);
      const news = isStored && isToMany(relation) ? members() : undefined;
      // A listener, or the audit, may yet name another entity.
      const ofOne = (value: unknown): unknown => (isStored || value !== first ? value : undefined);
      views.set(relation.propertyPath, isToMany(relation) ? () => news : ofOne);
    }
    return views;
  }

  relinkedBy(property: Property): ObjectLiteral[] {
    return [...this.entry.added(property), ...this.entry.removed(property)];
  }

  /** Makes the row that TypeORM has read differ from the object in this change alone. */
  compareWith(row: ObjectLiteral, onRollback: OnRollback): void {
    const { entry, rows, properties } = this;
    const { entity, layout } = entry;
    const isStale = rows.isStale(entry);
    const isRewritten = entry.known.origin === 'saved' && isHeardOnLoad(rows.unit, layout);
    const renewed: Property[] = [];
    for (const property of layout.columns) {
      const column = property.column!;
      const value = property.get(row);
      if (properties.includes(property)) {
        if (isStale && this.#isOverwritten(property, value)) throw this.conflict(property);
        continue;
      }
      const isChecked =
        entry.differs(property) || (properties.length > 0 && refusesConflicts(rows.unit));
      if (column.isPrimary || (column.isVersion && isChecked)) continue;
      const isKnown = value !== undefined && property.get(entity) !== undefined;
      const isOld = isKnown && !entry.differs(property) && !matches(this.#next[property.at], value);
      // A cipher makes TypeORM write the column regardless, and a listener expects it as it is loaded.
      if (isOld && !column.isVersion && (isRewritten || (isStale && column.transformer))) {
        property.set(entity, value);
        renewed.push(property);
      } else if (property.get(entity) !== undefined) property.set(row, property.get(entity));
    }
    if (renewed.length > 0) rows.learn(entry, { stored: entry.storedWith(renewed) }, onRollback);
    this.#absorb(renewed);
    for (const property of layout.relations) this.#compareMembers(property, row);
  }

  /** TypeORM links the members that the row lacks, and unlinks those that the object lacks. */
  #compareMembers(property: Property, row: ObjectLiteral): void {
    const { entry } = this;
    const relation = property.relation!;
    const stored = property.get(row);
    if (!Array.isArray(stored) || !entry.knowsMembers(property)) return;
    const related = relation.inverseEntityMetadata;
    const keysOf = (members: ObjectLiteral[]): Set<string> =>
      new Set(members.filter((one) => related.hasId(one)).map((one) => rowKey(related, one)));
    const isMoved = (member: object): boolean => relation.isOneToMany && !!this.moved?.has(member);
    const gone = this.properties.includes(property) ? entry.removed(property) : [];
    const news = new Set(entry.added(property));
    const concerned = keysOf([...news, ...gone.filter((member) => !isMoved(member))]);
    const kept = relatedTo(entry.entity, relation).filter((m) => !news.has(m) && related.hasId(m));
    property.set(row, [
      ...(stored as ObjectLiteral[]).filter((member) => concerned.has(rowKey(related, member))),
      ...kept.map((member) => related.getEntityIdMap(member)),
    ]);
  }

  /** Whether SQL has changed the column since the value was read from which the new one may stem. */
  #isOverwritten(property: Property, value: unknown): boolean {
    const { entity, known } = this.entry;
    const was = known.stored[property.at];
    if (value === undefined || was === undefined || (was === null && known.origin === 'saved'))
      return false;
    const column = property.column!;
    return !isAlike(was, value, column) && !isAlike(property.shoot(entity), value, column);
  }

  /** Without a property, the row is gone. */
  conflict(property?: Property): OptimisticLockError {
    const { entity, layout } = this.entry;
    const { name, versionColumn } = layout.metadata;
    const reason = property
      ? `its ${property.column!.propertyPath} was changed both in the object and, since that was ` +
        `loaded, by a bulk write or other SQL`
      : 'its row has been deleted';
    const version: unknown = versionColumn?.getEntityValue(entity);
    return new OptimisticLockError(name, version, this.rows.unit.name, reason);
  }

  /** What listeners have done to these columns is stored by this save, or is not meant to be. */
  heard(properties: readonly Property[]): void {
    this.#diverges ||= properties.length > 0;
    this.#absorb(properties);
  }

  /** Counts the object's present values of these as stored. */
  #absorb(properties: readonly Property[]): void {
    for (const property of properties) this.#next[property.at] = property.shoot(this.entry.entity);
  }

  /** The application may have gone on changing the object meanwhile, so only what a save fills in counts. */
  stored(operation: Operation, onRollback: OnRollback): void {
    const { entry, rows, properties } = this;
    const { entity, layout } = entry;
    for (const property of this.#unset) {
      const shot = this.#next[property.at];
      if (property.get(entity) === null && shot !== null) property.set(entity, restored(shot));
    }
    const { modifiedBy } = EntityRules.of(rows.unit, layout.metadata);
    const filled = layout.properties.filter((property) => {
      if (!entry.differs(property, this.#next)) return false;
      const { column, relation: link } = property;
      const isAudit = ({ propertyPath }: Field): boolean =>
        propertyPath === (column ?? link)!.propertyPath;
      if (properties.length > 0 && modifiedBy.some(isAudit)) return true;
      if (!column) return false;
      const { isDeleteDate, relationMetadata } = column;
      if (layout.generated.includes(property) || (isDeleteDate && operation !== 'save'))
        return true;
      return !!relationMetadata && properties.some(({ relation }) => relation === relationMetadata);
    });
    this.#absorb(filled);
    const origin = this.#diverges ? 'saved' : entry.known.origin;
    rows.learn(entry, { stored: this.#next, origin }, onRollback);
  }
}

export function isHeardOnLoad({ dataSource }: Unit, { metadata }: Layout): boolean {
  return (
    metadata.afterLoadListeners.length > 0 ||
    dataSource.subscribers.some((one) => 'afterLoad' in one)
  );
}

/** The database may keep another form than it was given: '2.50' for 2.5, or a date without its fraction. */
function isAlike(shot: Shot, value: unknown, column: Column): boolean {
  if (matches(shot, value)) return true;
  const { scale } = column;
  if (isObject(shot) && shot.kind === 'converted')
    return isObject(value) && isAlike(shot.result, shot.to(value), column);
  const was: unknown = isObject(shot) ? ('time' in shot ? new Date(shot.time) : shot.value) : shot;
  if (was === null || value === null) return false;
  if (types.isDate(was) || types.isDate(value)) {
    const [given, kept] = [was, value].map((time) => new Date(time as string).getTime());
    return given === kept || (kept! % 1000 === 0 && Math.abs(given! - kept!) < 1000);
  }
  if (isObject(was) || isObject(value) || (typeof was === typeof value && scale === undefined))
    return false;
  const [given, kept] = [Number(was), Number(value)];
  return given === kept || (scale !== undefined && Math.abs(given - kept) <= 0.5 / 10 ** scale);
}
