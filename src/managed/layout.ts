/** Where an entity keeps what can be stored, and how its row is named. */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { ApplyValueTransformers } from 'typeorm/util/ApplyValueTransformers';
import { isObject } from '../base/objects';
import type { Column } from '../dialect/query-sql';
import type { Relation } from '../entity/relations';
import { isSetByUpdate } from '../query/changes';
import { shoot, shootLinks, shootThrough, type Shot } from './shot';

/** A column or a relation, read as the application has left it: TypeORM's getters look through both. */
export class Property {
  readonly #key: string;
  readonly #embeddeds: EntityMetadata['embeddeds'];

  constructor(
    readonly at: number,
    readonly column: Column | undefined,
    readonly relation: Relation | undefined,
  ) {
    const { propertyName, embeddedMetadata } = (column ?? relation)!;
    this.#key = relation?.isLazy ? `__${propertyName}__` : propertyName;
    this.#embeddeds = embeddedMetadata?.embeddedMetadataTree ?? [];
  }

  /** Whether its change can alter which rows a join finds. */
  get isLink(): boolean {
    return !this.column || this.column.isDeleteDate || !!this.column.relationMetadata;
  }

  /** The names that it takes up in the entity. */
  get names(): string[] {
    const name = this.relation?.propertyName;
    const ofLazy = this.relation?.isLazy ? [name!, `__has_${name}__`, `__promise_${name}__`] : [];
    return this.#embeddeds[0] ? [this.#embeddeds[0].propertyName] : [this.#key, ...ofLazy];
  }

  get(entity: ObjectLiteral): unknown {
    if (this.#embeddeds.length === 0) return entity[this.#key];
    let holder: unknown = entity;
    for (const { propertyName } of this.#embeddeds) {
      holder = (holder as ObjectLiteral)[propertyName];
      if (!isObject(holder)) return this.column && holder;
    }
    return (holder as ObjectLiteral)[this.#key];
  }

  set(entity: ObjectLiteral, value: unknown): void {
    let holder = entity;
    for (const embedded of this.#embeddeds)
      holder = (holder[embedded.propertyName] ??= embedded.create() as object) as ObjectLiteral;
    holder[this.#key] = value;
    if (value === undefined && this.relation?.isLazy)
      delete holder[`__has_${this.relation.propertyName}__`];
  }

  shoot(entity: ObjectLiteral): Shot {
    const value = this.get(entity);
    if (this.relation) return shootLinks(value);
    return this.column!.transformer ? shootThrough(this.#convert, value) : shoot(value);
  }

  readonly #convert = (value: unknown): unknown =>
    ApplyValueTransformers.transformTo(this.column!.transformer!, value);
}

const layouts = new WeakMap<EntityMetadata, Layout>();

export class Layout {
  /** The columns come first. */
  readonly properties: readonly Property[];
  readonly columns: readonly Property[];
  readonly relations: readonly Property[];
  readonly links: readonly Property[];
  readonly version: Property | undefined;
  /** Those that the database fills at each update. */
  readonly generated: readonly Property[];
  /** Only a query can say what they hold by now. */
  readonly hasVirtualColumns: boolean;
  /** The entity's own properties that hold any of these. */
  readonly names: ReadonlySet<string>;
  #blank: ObjectLiteral | undefined;

  private constructor(readonly metadata: EntityMetadata) {
    const { relations } = metadata;
    const columns = metadata.columns.filter(
      ({ isVirtual, isVirtualProperty, propertyPath }) =>
        !isVirtual &&
        !isVirtualProperty &&
        !relations.some((relation) => relation.propertyPath === propertyPath && !relation.isLazy),
    );
    this.columns = columns.map((column, at) => new Property(at, column, undefined));
    this.relations = relations.map((r, at) => new Property(columns.length + at, undefined, r));
    this.properties = [...this.columns, ...this.relations];
    this.links = this.properties.filter(({ isLink }) => isLink);
    this.version = this.columns.find(({ column }) => column!.isVersion);
    this.generated = this.columns.filter(({ column }) => isSetByUpdate(column!));
    this.hasVirtualColumns = metadata.columns.some((c) => c.isVirtualProperty && c.isSelect);
    this.names = new Set(this.properties.flatMap(({ names }) => names));
  }

  static of(base: EntityMetadata, entity: ObjectLiteral): Layout {
    const metadata = base.findInheritanceMetadata(entity);
    let layout = layouts.get(metadata);
    if (!layout) layouts.set(metadata, (layout = new Layout(metadata)));
    return layout;
  }

  /** What the constructor gives. */
  get blank(): ObjectLiteral {
    return (this.#blank ??= this.metadata.create(undefined, { fromDeserializer: true }) as object);
  }

  propertyOf(member: Column | Relation): Property | undefined {
    const { propertyPath } = member;
    const among = 'relationType' in member ? this.relations : this.columns;
    return among.find(
      ({ column, relation }) => (column ?? relation)!.propertyPath === propertyPath,
    );
  }

  /** Absent for a view, and for an object that lacks part of its key. */
  keyOf(entity: ObjectLiteral): string | undefined {
    const { primaryColumns, tableType } = this.metadata;
    const values = primaryColumns.map((column): unknown => column.getEntityValue(entity, true));
    return tableType === 'view' ? undefined : keyOf(this.metadata, values);
  }
}

/** `values` are those of the key's columns, in their order, and past their transformers. */
export function keyOf(
  { tablePath, primaryColumns }: EntityMetadata,
  values: readonly unknown[],
): string | undefined {
  let key = tablePath;
  for (let at = 0; at < values.length; at++) {
    const value = values[at];
    if (value === undefined || value === null) return undefined;
    const text = isObject(value) ? JSON.stringify(value) : `${value as string}`;
    key += ` ${text.length} ${primaryColumns[at]!.type === 'uuid' ? text.toLowerCase() : text}`;
  }
  return values.length > 0 ? key : undefined;
}
