/** Makes what a read has given into managed objects: one for each row, with no change overwritten. */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isObject, isPlain } from '../base/objects';
import { rememberFamily } from '../entity/children';
import { Entry, NEVER } from './entry';
import { Layout, type Property } from './layout';
import type { OnRollback, Rows } from './rows';
import { matches, refill, shoot } from './shot';

/** How far the objects of a read stand for their rows. */
export interface Fidelity {
  /** It may lack columns. */
  readonly isPartial?: boolean;
  /** Its relations may lack members, or have deleted ones. */
  readonly isFiltered?: boolean;
  /** Whoever locks a row wants to see it as it is now. */
  readonly isLocking?: boolean;
  /** TypeORM's query cache may answer, with rows of any age. Default: as the unit's options say. */
  readonly isCached?: boolean | undefined;
  /** It may put entities into properties that are no relations. */
  readonly mapsEntities?: boolean;
}

export class Adoption {
  /** Whether it has been given no entity. */
  isEmpty = true;
  /** Taken before the read is sent. */
  readonly #readAt: number;
  /** A listener may have made a circle. */
  #visiting: Set<object> | undefined;

  constructor(
    private readonly rows: Rows,
    private readonly fidelity: Fidelity,
    private readonly onRollback: OnRollback,
    private readonly onEntry?: (entry: Entry) => void,
  ) {
    const { cache } = rows.unit.dataSource.options;
    const isCached = cache && (fidelity.isCached ?? (cache !== true && cache.alwaysEnabled));
    this.#readAt = isCached ? NEVER : rows.clock;
  }

  adopt(metadata: EntityMetadata, fresh: ObjectLiteral): ObjectLiteral {
    const { rows } = this;
    this.isEmpty = false;
    if (rows.entries.has(fresh) || this.#visiting?.has(fresh)) return fresh;
    const layout = Layout.of(metadata, fresh);
    this.adoptRelated(layout, fresh);
    const key = layout.keyOf(fresh);
    if (key === undefined) return fresh;
    let entry = rows.entryAt(key);
    if (entry) this.merge(entry, fresh);
    else entry = this.#add(fresh, layout, key);
    if (layout.relations.some((property) => property.get(fresh) !== undefined))
      rememberFamily(layout.metadata, entry.entity);
    this.onEntry?.(entry);
    return entry.entity;
  }

  /** An entity, an array of them, or what else a relation may hold. */
  adoptAll<T>(metadata: EntityMetadata, value: T): T {
    if (!isObject(value)) return value;
    if (!Array.isArray(value)) return this.adopt(metadata, value) as T;
    for (let at = 0; at < value.length; at++)
      value[at] = this.adoptAll<unknown>(metadata, value[at]);
    return value;
  }

  adoptRelated({ relations, names }: Layout, fresh: ObjectLiteral): void {
    for (const property of relations) {
      const value = property.get(fresh);
      if (!isObject(value)) continue;
      (this.#visiting ??= new Set()).add(fresh);
      property.set(fresh, this.adoptAll(property.relation!.inverseEntityMetadata, value));
    }
    const { dataSource } = this.rows.unit;
    for (const name of this.fidelity.mapsEntities ? Object.keys(fresh) : []) {
      const [first] = [fresh[name] as unknown].flat();
      if (!names.has(name) && isObject(first) && dataSource.hasMetadata(first.constructor))
        fresh[name] = this.adoptAll<unknown>(
          dataSource.getMetadata(first.constructor),
          fresh[name],
        );
    }
    this.#visiting?.delete(fresh);
  }

  /** `fresh` is another object for the entry's row. */
  merge(entry: Entry, fresh: ObjectLiteral): void {
    const { entity, layout, known } = entry;
    const { isPartial, isLocking } = this.fidelity;
    const isUnread = known.origin === 'saved' || known.origin === 'inserted';
    const renews =
      this.#readAt !== NEVER && (isLocking || isUnread || this.#mayRenew(entry, fresh));
    // A change is checked against the version that it was made at.
    const keepsVersion = isPartial || (renews && entry.hasChanges());
    if (isPlain(entity)) Object.setPrototypeOf(entity, Object.getPrototypeOf(fresh) as object);

    const taken = layout.columns.filter((property) => {
      const [value, held] = [property.get(fresh), property.get(entity)];
      const { isSelect, isVersion } = property.column!;
      if (value === undefined || (!isSelect && isInitial(layout, property, fresh))) return false;
      if (held === undefined) return true;
      if (entry.differs(property) || matches(known.stored[property.at], value)) return false;
      if (!isSelect && (held === null || isInitial(layout, property, entity))) return true;
      return renews && !(isVersion && keepsVersion);
    });
    for (const property of taken) property.set(entity, property.get(fresh));
    for (const { column, at } of [...taken]) {
      const link = column!.relationMetadata && layout.propertyOf(column!.relationMetadata);
      if (!link || entry.differs(link) || known.stored[at] === undefined) continue;
      // It holds the row that the foreign key used to name.
      link.set(entity, undefined);
      taken.push(link);
    }
    const joinedAt = this.#mergeRelations(entry, fresh, taken);
    copyUnmapped(layout, fresh, entity);

    const news = {
      stored: entry.storedWith(taken),
      origin: isPartial || (isUnread && !renews) ? known.origin : 'whole',
      readAt: renews && !keepsVersion ? this.#readAt : known.readAt,
      joinedAt,
    } as const;
    this.rows.learn(entry, news, this.onRollback);
  }

  /** Another's write must not renew an object, or the version check would miss what was decided on the old row. */
  #mayRenew(entry: Entry, fresh: ObjectLiteral): boolean {
    const { version } = entry.layout;
    const found = version?.get(fresh);
    const isNewer = found !== undefined && !matches(entry.known.stored[version!.at], found);
    return this.rows.isStale(entry) && (!isNewer || this.rows.mayHaveRaised(entry));
  }

  /** Adds those that it has set to `taken`. */
  #mergeRelations(entry: Entry, fresh: ObjectLiteral, taken: Property[]): Map<Property, number> {
    const { entity, layout, known } = entry;
    const joinedAt = new Map(known.joinedAt);
    for (const property of layout.relations) {
      const [value, held] = [property.get(fresh), property.get(entity)];
      if (value === undefined && this.rows.isLazyAndOld(entry, property)) {
        property.set(entity, undefined);
        taken.push(property);
      }
      if (value === undefined || entry.hasChanged(property)) continue;
      const { isFiltered, isLocking } = this.fidelity;
      let isDoubtful = isFiltered || this.#readAt < this.rows.clock;
      if (isDoubtful && held !== undefined && this.rows.isJoined(entry, property)) {
        const [before, now] = [held, value].map((all) => new Set([all].flat())) as [
          Set<unknown>,
          Set<unknown>,
        ];
        const hasNews = [...now].some((member) => isObject(member) && !before.has(member));
        const isSame =
          !hasNews && now.size === before.size && [...now].every((one) => before.has(one));
        if (this.#readAt < this.rows.clock || (!isSame && !hasNews && !isLocking)) continue;
        isDoubtful = !isSame;
      }
      if (Array.isArray(held) && Array.isArray(value)) refill(held, [...(value as unknown[])]);
      else property.set(entity, value);
      joinedAt.set(property, isDoubtful ? NEVER : this.#readAt);
      taken.push(property);
    }
    return joinedAt;
  }

  #add(fresh: ObjectLiteral, layout: Layout, key: string): Entry {
    const { isPartial, isFiltered } = this.fidelity;
    const readAt = this.#readAt;
    const joined = isFiltered ? [] : layout.relations.filter((p) => p.get(fresh) !== undefined);
    const joinedAt = joined.length > 0 ? new Map(joined.map((p) => [p, readAt])) : undefined;
    const origin = isPartial ? 'partial' : 'whole';
    const entry = new Entry(fresh, layout, key, { origin, readAt, joinedAt });
    this.rows.add(entry);
    // It may show writes that are undone.
    this.onRollback?.(() => entry.distrust());
    return entry;
  }
}

function isInitial({ blank }: Layout, property: Property, entity: ObjectLiteral): boolean {
  return matches(property.shoot(blank), property.get(entity));
}

/** What the query or a listener has worked out, such as a count. None of it is ever written. */
function copyUnmapped({ names, blank }: Layout, fresh: ObjectLiteral, entity: ObjectLiteral): void {
  for (const name of Object.getOwnPropertyNames(fresh)) {
    const descriptor = Object.getOwnPropertyDescriptor(fresh, name)!;
    const isLacking = !Object.hasOwn(entity, name);
    if (descriptor.get && isLacking) Object.defineProperty(entity, name, descriptor);
    if (names.has(name) || descriptor.value === undefined) continue;
    // A function that the constructor has made is bound to the other object.
    const isOwn =
      typeof descriptor.value === 'function' || matches(shoot(blank[name]), fresh[name]);
    if (isLacking || !isOwn) Reflect.set(entity, name, descriptor.value);
  }
}
