/** One call of TypeORM's `save`, `remove`, `softRemove` or `recover`, as a context follows it. */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isPlain } from '../base/objects';
import { writtenBy } from '../entity/journal';
import { reach, relatedTo, writesOtherRows } from '../entity/relations';
import type { Operation, Reached } from '../entity/relations';
import { EntityRules } from '../entity/rules';
import { comparingWith } from '../entity/save-watch';
import { Change, isHeardOnLoad } from './change';
import { Entry, NEVER, type State } from './entry';
import { Layout } from './layout';
import { wear } from './masks';
import type { OnRollback, Rows } from './rows';

/** An object that is not managed yet. */
interface Newcomer {
  readonly layout: Layout;
  /** As it was before the write, which gives keys and takes them away. */
  readonly key: string | undefined;
  readonly state: State;
}

export class Write {
  readonly #changes = new Map<object, Change>();
  readonly #byKey = new Map<string, Change>();
  readonly #newcomers = new Map<ObjectLiteral, Newcomer>();
  readonly #endings: (() => void)[] = [];
  /** The objects whose rows it links or unlinks, if they had a row before. */
  readonly #relinked: ObjectLiteral[] = [];
  #reachesFurther: boolean;
  /** The tables in which it may raise the version of a row that another object stands for. */
  readonly #tables = new Set<string>();

  /** Needs its `end()`. Of the managed objects it stores `changes` alone; the others have their own turn. */
  constructor(
    private readonly rows: Rows,
    private readonly operation: Operation,
    private readonly roots: readonly Reached[],
    changes: readonly Change[],
    private readonly onRollback: OnRollback,
  ) {
    this.#reachesFurther = operation !== 'save';
    for (const change of changes) this.#follow(change);
    const all = operation === 'save' ? [...roots] : [...reach(operation, roots).values()];
    const seen = new Set<object>();
    for (const { metadata, entity } of all) {
      if (seen.has(entity)) continue;
      seen.add(entity);
      const { relations } = this.#meet(metadata, entity).metadata;
      for (const relation of operation === 'save' ? relations : []) {
        if (!relation.isCascadeInsert && !relation.isCascadeUpdate) continue;
        for (const other of relatedTo(entity, relation))
          all.push({ metadata: relation.inverseEntityMetadata, entity: other, filled: [] });
      }
    }
    if (this.#changes.size > 0) this.#endings.push(comparingWith(roots[0]!.entity, this.#compare));
  }

  isAbout(entity: unknown): boolean {
    return this.roots[0]?.entity === entity;
  }

  /** Calls listeners. What they do to a column is stored by this write, or is not meant to be. */
  hear(entity: unknown, tell: () => void): void {
    const change = this.#changes.get(entity as object);
    if (!change) return tell();
    const { entry } = change;
    const before = entry.shoot();
    tell();
    change.heard(entry.layout.columns.filter((column) => entry.differs(column, before)));
  }

  readonly #compare = (
    metadata: EntityMetadata,
    ids: ObjectLiteral[],
    found: ObjectLiteral[],
  ): void => {
    const keyOf = (row: ObjectLiteral): string => Layout.of(metadata, row).keyOf(row)!;
    const rows = new Map(found.map((row) => [keyOf(row), row]));
    for (const key of ids.map(keyOf)) {
      const [change, row] = [this.#byKey.get(key), rows.get(key)];
      if (row) change?.compareWith(row, this.onRollback);
      // A save would insert it anew.
      else if (change && this.operation === 'save' && found.length < ids.length)
        throw change.conflict();
    }
  };

  /** Whatever its outcome, it may have written. */
  end(): void {
    for (const end of this.#endings.reverse()) end();
    const { rows } = this;
    const isLinking = [...this.#changes.values()].some(({ properties }) =>
      properties.some(({ isLink }) => isLink),
    );
    if (this.#reachesFurther) rows.foreignWriteRan(this.#tables);
    else if (isLinking || this.#newcomers.size > 0) rows.linksChanged();
  }

  succeeded(): void {
    const { rows, operation, onRollback } = this;
    for (const change of this.#changes.values()) {
      if (operation === 'remove') rows.remove(change.entry, onRollback);
      else change.stored(operation, onRollback);
    }
    for (const member of this.#relinked) this.#catchUp(rows.entries.get(member));
    for (const [entity, newcomer] of this.#newcomers) {
      const rival = rows.entryAt(newcomer.key);
      if (operation === 'remove' && rival) rows.remove(rival, onRollback);
      if (operation !== 'remove') this.#adopt(entity, newcomer);
    }
  }

  #meet(metadata: EntityMetadata, entity: ObjectLiteral): Layout {
    const entry = this.rows.entries.get(entity);
    if (entry) {
      if (!this.#changes.has(entity)) this.#follow(new Change(this.rows, entry, []));
      return entry.layout;
    }
    const layout = Layout.of(metadata, entity);
    const key = layout.keyOf(entity);
    this.#newcomers.set(entity, {
      layout,
      key,
      state: layout.columns.map((one) => one.shoot(entity)),
    });
    for (const relation of layout.metadata.relations.filter(writesOtherRows)) {
      this.#reachesFurther ||= key !== undefined && relation.getEntityValue(entity) !== undefined;
      this.#relink(relatedTo(entity, relation), relation.inverseEntityMetadata);
    }
    return layout;
  }

  #follow(change: Change): void {
    const { entity, layout, key } = change.entry;
    this.#changes.set(entity, change);
    this.#byKey.set(key, change);
    if (this.operation === 'save' && layout.relations.length > 0)
      this.#endings.push(wear(entity, layout, change.mask));
    // The row has another object, too.
    if (this.rows.entryAt(key) !== change.entry) {
      this.#reachesFurther = true;
      this.#tables.add(layout.metadata.tableName.toLowerCase());
    }
    for (const property of change.properties) {
      const { relation } = property;
      if (!relation || !writesOtherRows(relation)) continue;
      this.#reachesFurther ||= !change.entry.knowsMembers(property);
      this.#relink(change.relinkedBy(property), relation.inverseEntityMetadata);
    }
  }

  #relink(members: readonly ObjectLiteral[], metadata: EntityMetadata): void {
    for (const member of members) if (metadata.hasId(member)) this.#relinked.push(member);
    this.#reachesFurther ||= this.#relinked.length > 0;
    this.#tables.add(metadata.tableName.toLowerCase());
  }

  /** The save has raised the version of a child that it has linked or unlinked. */
  #catchUp(entry: Entry | undefined): void {
    const version = entry?.layout.version;
    if (version) this.rows.learn(entry, { stored: entry.storedWith([version]) }, this.onRollback);
  }

  #adopt(entity: ObjectLiteral, { layout, key: before, state }: Newcomer): void {
    const { rows, onRollback } = this;
    const key = layout.keyOf(entity);
    // A listener may have saved it meanwhile.
    if (key === undefined || !Object.isExtensible(entity) || rows.entries.has(entity)) return;
    const rival = rows.entryAt(key);
    if (rival && before === undefined) rows.remove(rival, onRollback);
    else if (rival) rows.learn(rival, { readAt: NEVER, joinedAt: undefined }, onRollback);
    const { target, listeners, relationIds } = layout.metadata;
    const isHeard = listeners.length > 0 || rows.unit.dataSource.subscribers.some(hearsWrites);
    const isAsRead =
      before === undefined &&
      !isHeard &&
      !isHeardOnLoad(rows.unit, layout) &&
      relationIds.length === 0 &&
      (typeof target === 'string' || !isPlain(entity)) &&
      layout.columns.every((one) => !one.column!.isSelect || one.get(entity) !== undefined);
    const readAt = rows.entryAt(key) ? NEVER : rows.clock;
    const entry = new Entry(entity, layout, key, {
      origin: isAsRead ? 'inserted' : 'saved',
      readAt,
    });
    // Where no listener can have made it, a change that came during the write is the application's.
    const { auditFields } = EntityRules.of(rows.unit, layout.metadata);
    const isFilled = writtenBy('insert', layout.metadata);
    const stored = entry.known.stored.map((shot, at) => {
      const { column } = layout.properties[at]!;
      if (!column || isHeard || (state[at] ?? null) === null || auditFields.includes(column))
        return shot;
      return isFilled('', column, state[at], shot) || column.isPrimary ? shot : state[at];
    });
    entry.known = { ...entry.known, stored };
    rows.add(entry);
    onRollback?.(() => rows.remove(entry));
  }
}

function hearsWrites(subscriber: object): boolean {
  return ['beforeInsert', 'afterInsert', 'beforeUpdate', 'afterUpdate'].some(
    (one) => one in subscriber,
  );
}
