/** Which columns and relations a read loads, from TypeORM's `select` and `relations`. */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { didYouMean } from '../base/suggest';
import type { Column } from '../dialect/query-sql';
import { valueAt } from '../entity/picture';
import { relatedTo, type Relation } from '../entity/relations';
import { dataSourceOf } from '../seam/lookup';
import { isRecord, kindOf, type Refuse } from './arguments';
import { markPartlyLoaded } from './partly-loaded';
import { isToMany, propertyNames } from './property-path';

interface Asked {
  readonly relations?: unknown;
  readonly select?: unknown;
}

/** Each step is a join, and an object that holds itself has no last one. */
const MAX_DEPTH = 16;

/** One entity of the result, and those that are joined to it. */
export class Load {
  /** Absent for all that TypeORM selects by itself. */
  readonly columns: readonly Column[] | undefined;
  readonly relations = new Map<Relation, Load>();
  /** Equal for those that give the same SQL. */
  readonly key: string;
  readonly joinsMany: boolean;
  /** Whether it has a `select`, at any depth. */
  readonly isPartial: boolean;
  readonly #initialised: string[][];
  /** Those of its relations that leave out soft-deleted rows. */
  readonly #filtered: Relation[];
  readonly #lacksColumns: boolean;
  readonly #isWhole: boolean;

  constructor(
    metadata: EntityMetadata,
    asked: Asked,
    refuse: Refuse,
    above: readonly Relation[] = [],
    /** The end of `above`, from the last one that was named. Eager relations may form a circle. */
    run = above,
  ) {
    const at = above.map(({ propertyPath }) => `.${propertyPath}`).join('');
    if (above.length > MAX_DEPTH) refuse(`cannot load relations more than ${MAX_DEPTH} deep.`);
    const named = entriesOf(metadata, 'relations', asked.relations, at, refuse);
    const selected = entriesOf(metadata, 'select', asked.select, at, refuse);

    for (const relation of metadata.relations) {
      const [relations, select] = [named, selected].map((all) => all.get(relation.propertyPath));
      // A column that shares the property is selected without a join.
      const isColumn = select === true && columnAt(metadata, relation.propertyPath);
      const isEager = relation.isEager && !run.includes(relation);
      if (!(relations ?? (isColumn ? undefined : select) ?? isEager) && !isRecord(select)) continue;
      const inner = { relations: recordOrNone(relations), select: recordOrNone(select) };
      const { inverseEntityMetadata: related } = relation;
      const next = relations || select ? [relation] : [...run, relation];
      this.relations.set(relation, new Load(related, inner, refuse, [...above, relation], next));
    }
    const joined = [...this.relations];
    const links = [...above.slice(-1), ...this.relations.keys()];
    this.columns = asked.select ? columnsOf(metadata, selected, links) : undefined;
    this.key = JSON.stringify(this.columns?.map(({ propertyPath }) => propertyPath) ?? []).concat(
      ...joined.map(([{ propertyPath }, { key }]) => `${propertyPath}(${key})`),
    );
    this.joinsMany = joined.some(([relation, load]) => isToMany(relation) || load.joinsMany);
    this.isPartial = !!this.columns || joined.some(([, load]) => load.isPartial);
    const columns = this.columns ?? metadata.columns.filter(({ isSelect }) => isSelect);
    this.#initialised = initialisedPaths(metadata, columns, this.relations.keys());
    this.#lacksColumns = columns.length < metadata.columns.length;
    this.#filtered = [...this.relations.keys()].filter(
      (relation) => relation.inverseEntityMetadata.deleteDateColumn,
    );
    this.#isWhole =
      !this.#lacksColumns &&
      this.#initialised.length + this.#filtered.length === 0 &&
      joined.every(([, load]) => load.#isWhole);
  }

  /** Sees to it that a save of the entities leaves alone what they were loaded without. */
  protect(entities: readonly ObjectLiteral[], withDeleted: boolean): void {
    if (this.#isWhole) return;
    const filtered = withDeleted ? [] : this.#filtered;
    for (const entity of entities) {
      forget(entity, this.#initialised);
      if (this.#lacksColumns || filtered.length > 0) markPartlyLoaded(entity, filtered);
      for (const [relation, load] of this.relations)
        load.protect(relatedTo(entity, relation), withDeleted);
    }
  }
}

/** As `protect`, for entities that were made from these columns alone. */
export function protectAllBut(
  metadata: EntityMetadata,
  columns: readonly Column[],
  entities: readonly ObjectLiteral[],
): void {
  const initialised = initialisedPaths(metadata, columns, []);
  for (const entity of entities) {
    forget(entity, initialised);
    markPartlyLoaded(entity, []);
  }
}

/** The paths at which a constructor or a listener may have left a value that the row does not have. */
function initialisedPaths(
  metadata: EntityMetadata,
  columns: readonly Column[],
  relations: Iterable<Relation>,
): string[][] {
  const loaded = [...columns.filter(({ isVirtual }) => !isVirtual), ...relations];
  const isLoaded = (path: string): boolean =>
    loaded.some(({ propertyPath }) => isWithin(propertyPath, path));
  const types = [metadata, ...metadata.childEntityMetadatas];
  const isHeard =
    types.some(({ afterLoadListeners }) => afterLoadListeners.length > 0) ||
    dataSourceOf(metadata).subscribers.some((subscriber) => 'afterLoad' in subscriber);
  const blanks = types.map(
    (type) => type.create(undefined, { fromDeserializer: true }) as ObjectLiteral,
  );
  const eager = metadata.relations.filter(({ isLazy }) => !isLazy);
  const members = [...metadata.allEmbeddeds, ...metadata.columns, ...eager].filter(
    (member) => !('isVirtual' in member && member.isVirtual) && !isLoaded(member.propertyPath),
  );
  // An embedded is made when its first column arrives, so a blank entity does not show it.
  return members
    .map(({ propertyPath }) => propertyPath.split('.'))
    .filter(([key, inner]) => isHeard || inner || blanks.some((one) => one[key!] !== undefined));
}

function forget(entity: ObjectLiteral, paths: readonly string[][]): void {
  for (const path of paths) {
    const holder = valueAt(entity, path.slice(0, -1));
    const key = path.at(-1)!;
    // Within an embedded, TypeORM's `update` stores NULL even for `undefined`.
    if (holder && (holder !== entity || holder[key] !== undefined))
      Reflect.deleteProperty(holder, key);
  }
}

/** What an option says of each column and relation of one entity, by their paths. */
function entriesOf(
  metadata: EntityMetadata,
  option: keyof Asked,
  given: unknown,
  at: string,
  refuse: Refuse,
  prefix = '',
): Map<string, unknown> {
  const entries = new Map<string, unknown>();
  if (given === undefined) return entries;
  if (!isRecord(given))
    return refuse(`needs ${option} like { name: true }, but got ${kindOf(given)}.`);
  for (const [key, value] of Object.entries<unknown>(given)) {
    const path = prefix + key;
    const place = `${option}${at}.${path}`;
    const isEmbedded = !!metadata.findEmbeddedWithPropertyPath(path);
    const isRelation = metadata.relations.some(({ propertyPath }) => propertyPath === path);
    const isValue =
      !!columnAt(metadata, path) || metadata.relationIds.some((id) => id.propertyName === path);
    if (!isEmbedded && !isRelation && !(isValue && option === 'select')) {
      const kind = option === 'select' ? 'property' : 'relation';
      const hint = isValue ? '' : didYouMean(path, propertyNames(metadata));
      refuse(`cannot use ${place}: ${metadata.name} has no such ${kind}.${hint}`);
    }
    if (value === undefined) continue;
    const mayNest = isEmbedded || isRelation;
    if (typeof value !== 'boolean' && !(mayNest && isRecord(value))) {
      const wanted = mayNest ? 'true, false or an object' : 'true or false';
      refuse(`needs ${wanted} for ${place}, but got ${kindOf(value)}.`);
    }
    if (!isEmbedded) entries.set(path, value);
    else if (isRecord(value)) {
      for (const entry of entriesOf(metadata, option, value, at, refuse, `${path}.`))
        entries.set(...entry);
    } else {
      const members = option === 'select' ? metadata.columns.filter(isShown) : metadata.relations;
      for (const { propertyPath } of members)
        if (isWithin(propertyPath, path)) entries.set(propertyPath, value);
    }
  }
  return entries;
}

/** The selected columns, and those without which the entity could not be made or saved. */
function columnsOf(
  metadata: EntityMetadata,
  selected: ReadonlyMap<string, unknown>,
  links: readonly Relation[],
): Column[] {
  const referenced = links
    .map((relation) => (relation.isOwning ? relation : relation.inverseRelation!))
    .flatMap(({ joinColumns, inverseJoinColumns }) => [...joinColumns, ...inverseJoinColumns])
    .map(({ referencedColumn }) => referencedColumn);
  const ofRelationIds = metadata.relationIds.flatMap(({ relation }) => relation.joinColumns);
  return metadata.columns.filter(
    (column) =>
      selected.get(column.propertyPath) === true ||
      column.isPrimary ||
      column.isVersion ||
      column.isDiscriminator ||
      referenced.includes(column) ||
      ofRelationIds.includes(column) ||
      (isShown(column) && hasAccessor(column)),
  );
}

/** A getter may answer for a column that was not loaded, and a save would store its answer. */
function hasAccessor({ embeddedMetadata, target, propertyName }: Column): boolean {
  const owner: unknown = embeddedMetadata?.type ?? target;
  return typeof owner === 'function' && propertyName in owner.prototype;
}

function isShown({ isSelect, isVirtual }: Column): boolean {
  return isSelect && !isVirtual;
}

function columnAt({ columns }: EntityMetadata, path: string): Column | undefined {
  return columns.find(({ propertyPath, isVirtual }) => propertyPath === path && !isVirtual);
}

function isWithin(path: string, outer: string): boolean {
  return path === outer || path.startsWith(`${outer}.`);
}

function recordOrNone(value: unknown): ObjectLiteral | undefined {
  return isRecord(value) ? value : undefined;
}
