import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import type { Load } from '../query/load';
import type { Unit } from '../unit/unit';
import { NEVER, type Entry, type Knowledge } from './entry';
import type { Property } from './layout';
import { manageReload } from './reload';
import { linksIn, shootLinks } from './shot';

/** Keeps `undo` for the rollback of the work that is under way. Absent where no object outlives one. */
export type OnRollback = ((undo: () => void) => void) | undefined;

/** The managed objects of one context in one unit, and how far they can be trusted. */
export class Rows {
  /** Also holds the saved copies of rows that have another object. They are written, but not served. */
  readonly entries = new Map<object, Entry>();
  readonly #byKey = new Map<string, Entry>();
  /** Goes on with each write that may reach beyond the objects that it was given. */
  clock = 0;
  #foreignWriteAt = 0;
  /** The last write that may have raised the versions of any table, and of each by its name. */
  #raisedAt = 0;
  #raisedIn: Map<string, number> | undefined;
  /** The keys of the rows that have had a copy. */
  copied: Set<string> | undefined;
  hasLazyRelations = false;

  constructor(
    readonly unit: Unit,
    private readonly context: { readonly size: number },
  ) {}

  hasChanges(among: 'properties' | 'links' = 'properties'): boolean {
    for (const entry of this.entries.values())
      if (entry.hasChanges(entry.layout[among])) return true;
    return false;
  }

  entryAt(key: string | undefined): Entry | undefined {
    return key === undefined ? undefined : this.#byKey.get(key);
  }

  add(entry: Entry): void {
    const { maxManaged } = this.unit.host.settings;
    if (this.context.size >= maxManaged) {
      throw new TransactionStateError(
        `A context holds at most ${maxManaged} entities (maxManaged), and has no room for another ` +
          `${entry.layout.metadata.name}. Read large results as streams, which are not managed, or ` +
          `pass a PersistenceContext as managed and call its flush() and clear() after each batch.`,
      );
    }
    manageReload(entry.entity);
    this.#put(entry);
  }

  remove(entry: Entry, onRollback?: OnRollback): void {
    if (this.entries.get(entry.entity) !== entry) return;
    this.entries.delete(entry.entity);
    if (this.#byKey.get(entry.key) === entry) this.#byKey.delete(entry.key);
    onRollback?.(() => this.#put(entry));
  }

  clear(): void {
    this.entries.clear();
    this.#byKey.clear();
    this.copied = undefined;
  }

  learn(entry: Entry, news: Partial<Knowledge>, onRollback: OnRollback): void {
    const { known } = entry;
    entry.known = { ...known, ...news };
    onRollback?.(() => (entry.known = known));
  }

  /** From now on any row may differ from its object. `names` has the tables that it may have updated. */
  foreignWriteRan(names?: ReadonlySet<string>): void {
    this.#foreignWriteAt = ++this.clock;
    if (!names) return void (this.#raisedAt = this.clock);
    for (const { tableName, versionColumn } of this.unit.dataSource.entityMetadatas)
      if (versionColumn && names.has(tableName.toLowerCase()))
        (this.#raisedIn ??= new Map()).set(tableName, this.clock);
  }

  /** Whether a newer version of its row may be this transaction's own work. */
  mayHaveRaised({ known, layout }: Entry): boolean {
    return (
      known.readAt < Math.max(this.#raisedAt, this.#raisedIn?.get(layout.metadata.tableName) ?? 0)
    );
  }

  /** From now on any collection may differ from its rows. */
  linksChanged(): void {
    this.clock++;
  }

  isStale({ known }: Entry): boolean {
    return known.readAt < this.#foreignWriteAt;
  }

  /** Whether a read of the whole relation would give what it was last read or written with. */
  isJoined({ known }: Entry, property: Property): boolean {
    const since = property.relation!.isWithJoinColumn ? this.#foreignWriteAt : this.clock;
    return (known.joinedAt?.get(property) ?? NEVER) >= since;
  }

  /** Such a relation is taken out of its object, so that it is loaded anew. */
  isLazyAndOld(entry: Entry, property: Property): boolean {
    const isLoaded = property.relation!.isLazy && property.get(entry.entity) !== undefined;
    return isLoaded && !this.isJoined(entry, property) && !entry.hasChanged(property);
  }

  /** Whether the object can stand for a read of its row as `metadata`. */
  serves(entry: Entry, metadata: EntityMetadata, load: Load): boolean {
    const { entity, layout, known } = entry;
    if (this.entries.get(entity) !== entry) return false;
    const isOfKind =
      layout.metadata === metadata || metadata.childEntityMetadatas.includes(layout.metadata);
    const isDeleted = (layout.metadata.deleteDateColumn?.getEntityValue(entity) ?? null) !== null;
    const isWhole = known.origin === 'whole' || known.origin === 'inserted';
    if (!isOfKind || isDeleted || !isWhole || this.isStale(entry)) return false;
    if (load.columns?.some((column) => !column.isSelect) || layout.hasVirtualColumns) return false;
    if (layout.metadata.relationIds.length > 0 && known.readAt < this.clock) return false;
    if (layout.relations.some((property) => this.isLazyAndOld(entry, property))) return false;
    for (const [relation, inner] of load.relations) {
      const property = layout.propertyOf(relation)!;
      const value = property.get(entity);
      if (value === undefined || !this.isJoined(entry, property)) return false;
      if (entry.hasChanged(property)) continue;
      for (const related of linksIn(shootLinks(value)) as ObjectLiteral[]) {
        const other = this.entries.get(related);
        if (!other || !this.serves(other, relation.inverseEntityMetadata, inner)) return false;
      }
    }
    return true;
  }

  #put(entry: Entry): void {
    this.entries.set(entry.entity, entry);
    if (this.#byKey.has(entry.key)) (this.copied ??= new Set()).add(entry.key);
    else this.#byKey.set(entry.key, entry);
    this.hasLazyRelations ||= entry.layout.metadata.lazyRelations.length > 0;
  }
}
