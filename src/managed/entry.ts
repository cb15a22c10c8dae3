import type { ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import { shared } from '../base/shared';
import type { Layout, Property } from './layout';
import { linksIn, matches, restored, shootLinks, type Shot } from './shot';

/** One shot for each property of the layout. */
export type State = readonly Shot[];

/** What a context knows of a row. It is replaced and never changed, so that a rollback can put it back. */
export interface Knowledge {
  /** The object as it was last read or written. */
  readonly stored: State;
  /**
   * `'partial'` was read with a `select`. The last two were never read, and `'saved'` may lack or
   * misstate any column.
   */
  readonly origin: 'whole' | 'partial' | 'inserted' | 'saved';
  /** The unit's clock at the read of its columns. */
  readonly readAt: number;
  /** The same for each relation that was read whole. */
  readonly joinedAt?: ReadonlyMap<Property, number>;
}

export const NEVER = -1;
/** To spread, for the reason that `newList` gives. */
const UNKNOWN: Knowledge = { stored: [], origin: 'saved', readAt: NEVER, joinedAt: undefined };

/** A lazy relation may be loaded at any time, also between two transactions. */
export const lazyEntries = shared('lazy entries', () => new WeakMap<object, Entry>());

/** One managed object. */
export class Entry {
  known: Knowledge;

  constructor(
    readonly entity: ObjectLiteral,
    readonly layout: Layout,
    readonly key: string,
    { origin, readAt, joinedAt }: Omit<Knowledge, 'stored'>,
  ) {
    this.known = { ...UNKNOWN, stored: this.shoot(), origin, readAt, joinedAt };
    if (layout.metadata.lazyRelations.length > 0) lazyEntries.set(entity, this);
  }

  shoot(): Shot[] {
    return this.layout.properties.map((property) => property.shoot(this.entity));
  }

  /** What is stored, but with these properties as the object has them now. */
  storedWith(properties: readonly Property[], state = this.known.stored): State {
    const next = [...state];
    for (const property of properties) next[property.at] = property.shoot(this.entity);
    return next;
  }

  differs(property: Property, state = this.known.stored): boolean {
    return !matches(state[property.at], property.get(this.entity));
  }

  /** Whether a save would have something to write for it. */
  hasChanged(property: Property): boolean {
    const value = property.get(this.entity);
    const shot = this.known.stored[property.at];
    if (value === shot || value === undefined || matches(shot, value)) return false;
    const { column, relation } = property;
    if (column) return !column.isVersion;
    if (!relation!.persistenceEnabled) return false;
    const isReplaced = !Array.isArray(value) || !this.knowsMembers(property);
    return isReplaced || this.added(property).length + this.removed(property).length > 0;
  }

  /** False for a collection that was not loaded, or only as ids. A new value then replaces all of it. */
  knowsMembers({ at, relation }: Property): boolean {
    const shot = this.known.stored[at];
    if (!isObject(shot)) return shot !== undefined || relation!.isTreeChildren;
    return shot.kind !== 'list' || shot.items.every(isObject);
  }

  changes(): Property[] {
    return this.layout.properties.filter((property) => this.hasChanged(property));
  }

  added(property: Property): ObjectLiteral[] {
    const shot = this.known.stored[property.at];
    const before = new Set(linksIn(shot));
    const { isTreeChildren, inverseEntityMetadata: related } = property.relation!;
    const members = linksIn(shootLinks(property.get(this.entity))).filter((m) => !before.has(m));
    return isTreeChildren && !shot ? members.filter((member) => !related.hasId(member)) : members;
  }

  removed(property: Property): ObjectLiteral[] {
    // A tree repository fills in the children itself, and only as deep as it was asked to.
    if (property.relation!.isTreeChildren) return [];
    const now = new Set(linksIn(shootLinks(property.get(this.entity))));
    return linksIn(this.known.stored[property.at]).filter((member) => !now.has(member));
  }

  hasChanges(among = this.layout.properties): boolean {
    for (const property of among) if (this.hasChanged(property)) return true;
    return false;
  }

  /** Has the next read renew its columns and its relations. */
  distrust(): void {
    this.known = { ...this.known, readAt: NEVER, joinedAt: undefined };
  }

  restore(state: State): void {
    for (const property of this.layout.properties) {
      if (!this.differs(property, state)) continue;
      property.set(this.entity, restored(state[property.at]));
      // What it keeps in private fields cannot be put back, and must not be written either.
      if (this.differs(property, state))
        this.known = { ...this.known, stored: this.storedWith([property]), readAt: NEVER };
    }
  }
}
