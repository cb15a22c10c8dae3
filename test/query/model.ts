/** Generates a schema as plain data. classes.ts declares it to TypeORM. */
import type { Kind } from '../support/databases';
import { columnTypes, INT, TEXT, type ColumnType } from './column-types';
import type { Random } from './random';

export interface Field {
  /** With dots, if it is in an embedded. */
  readonly path: string;
  readonly type: ColumnType;
  readonly role?: 'key' | 'label' | 'hidden' | 'virtual' | 'deleteDate' | 'foreignKey';
  readonly nullable?: boolean;
}

/** One side of a relation. */
export interface Link {
  readonly path: string;
  readonly kind: 'ManyToOne' | 'OneToMany' | 'OneToOne' | 'ManyToMany';
  readonly target: Type;
  readonly inverse?: string;
  readonly loading?: 'eager' | 'lazy';
  readonly hasRelationId: boolean;
  /** On the owning side. */
  readonly join?: Join;
}

export interface Join {
  readonly nullable: boolean;
  /** Without a constraint, a row may refer to one that is not there. */
  readonly isConstrained: boolean;
  /** Whether it refers to the target's label, in place of its key. */
  readonly isByLabel: boolean;
  /** The field that shares its column. */
  readonly field?: Field;
}

export interface Type {
  readonly name: string;
  /** Its own, without those that it inherits. */
  readonly fields: Field[];
  readonly links: Link[];
  /** In the same table. */
  readonly parent?: Type;
  readonly children: Type[];
  readonly viewOf?: Type;
  readonly orderBy?: Record<string, 'ASC' | 'DESC'>;
  readonly listener?: 'sync' | 'async';
  /** Whether its constructor sets properties. */
  readonly hasDefaults?: boolean;
}

export interface Model {
  readonly types: Type[];
  readonly hearsLoads: boolean;
  readonly hearsQueries: boolean;
  /** For the data source. */
  readonly options: { entityPrefix?: string };
}

/** Every row has one of its own, which tells the tests which row an entity is. */
export const LABEL: Field = {
  path: 'label',
  type: { ...TEXT, value: (n) => `row ${n}` },
  role: 'label',
};

export const tableOf = (type: Type) => type.parent ?? type;
export const fieldsOf = (type: Type) => [...(type.parent?.fields ?? []), ...type.fields];
export const linksOf = (type: Type) => [...(type.parent?.links ?? []), ...type.links];
export const keysOf = (type: Type) => fieldsOf(type).filter(({ role }) => role === 'key');
export const isMany = ({ kind }: Link) => kind.endsWith('Many');
export const isSortable = ({ type, role }: Field) =>
  type.family !== 'document' && role !== 'hidden' && role !== 'virtual';

export function generateModel(random: Random, kind: Kind): Model {
  const palette = columnTypes(kind);
  const tables = random
    .some(['Ant', 'Bee', 'Cat', 'Dog'], 2 + random.below(3))
    .map((name) => generateTable(random, name, palette));
  for (const parent of tables.filter(() => random.chance(15)))
    parent.children.push(
      ...['Big', 'Wee'].map((size) => generateChild(random, size, parent, palette)),
    );
  const types = [...tables, ...tables.flatMap(({ children }) => children)];
  random.times(tables.length + 1 + random.below(3), (n) => relate(random, types, tables, n));
  if (random.chance(35)) types.push(generateView(random, random.pick(tables)));

  const invalidWhereValuesBehavior = {
    null: random.pick(['ignore', 'sql-null', 'throw']),
    undefined: random.pick(['ignore', 'ignore', 'throw']),
  };
  return {
    types,
    hearsLoads: random.chance(50),
    hearsQueries: random.chance(12),
    options: {
      ...(random.chance(60) && { invalidWhereValuesBehavior }),
      ...(random.chance(15) && { entitySkipConstructor: true }),
      ...(random.chance(15) && { entityPrefix: 'app_' }),
    },
  };
}

function generateTable(random: Random, name: string, palette: ColumnType[]): Type {
  const keyTypes = palette.filter(({ canBeKey }) => canBeKey);
  const keyPaths = random.pick([['id'], ['id'], ['id'], ['id'], ['id', 'part'], ['key.id']]);
  const keys = keyPaths.map((path): Field => ({
    path,
    type: random.chance(30) ? INT : random.pick(keyTypes),
    role: 'key',
  }));
  const paths = ['a', 'b', 'c', ...(random.chance(35) ? ['box.d', 'box.e', 'box.lid.f'] : [])];
  const others = paths.map((path): Field => ({
    path,
    type: random.pick(palette),
    nullable: random.chance(50),
    role: random.chance(8) ? 'hidden' : undefined,
  }));
  const fields = random.some([...keys, LABEL, ...others]);
  if (random.chance(35)) {
    const type = palette.find((each) => each.name === 'time')!;
    fields.push({ path: 'deletedAt', type, role: 'deleteDate', nullable: true });
  }
  if (random.chance(5)) fields.push({ path: 'size', type: INT, role: 'virtual' });
  const sorted = random.some(fields.filter(isSortable), 1 + random.below(2));
  return {
    name,
    fields,
    links: [],
    children: [],
    orderBy: random.chance(20)
      ? Object.fromEntries(sorted.map(({ path }) => [path, random.pick(['ASC', 'DESC'] as const)]))
      : undefined,
    listener: random.pick([undefined, undefined, 'sync', 'async'] as const),
    hasDefaults: random.chance(25),
  };
}

function generateChild(random: Random, size: string, parent: Type, palette: ColumnType[]): Type {
  return {
    name: size + parent.name,
    parent,
    fields: [{ path: size.toLowerCase(), type: random.pick(palette), nullable: true }],
    links: [],
    children: [],
  };
}

/** It has each row twice, so what it declares as its key is none. */
function generateView(random: Random, viewOf: Type): Type {
  const fields = viewOf.fields.filter(({ path, role }) => ['a', 'b'].includes(path) && !role);
  const label: Field = random.chance(50) ? { ...LABEL, role: 'key' } : LABEL;
  const join = { nullable: true, isConstrained: false, isByLabel: true };
  const link: Link = {
    path: 'source',
    kind: 'ManyToOne',
    target: viewOf,
    hasRelationId: false,
    join,
  };
  return {
    name: 'Vista',
    viewOf,
    fields: [label, ...fields],
    links: [link],
    children: [],
    listener: 'sync',
  };
}

function relate(random: Random, types: Type[], tables: Type[], n: number) {
  const [owner, target] = [random.pick(types), random.pick(types)];
  const kind = random.pick([
    'ManyToOne',
    'ManyToOne',
    'ManyToOne',
    'OneToOne',
    'ManyToMany',
  ] as const);
  const isBefore = (a: Type, b: Type) => tables.indexOf(tableOf(a)) < tables.indexOf(tableOf(b));
  // Eager and required relations point one way, so that they make no circle.
  const loading = (from: Type, to: Type, mayBeLazy = true) =>
    isBefore(to, from) && random.chance(35)
      ? 'eager'
      : mayBeLazy && random.chance(12)
        ? 'lazy'
        : undefined;

  // TypeORM joins a relation in an inherited embedded without any condition.
  const hasBox = owner.children.length === 0 && owner.fields.some(({ path }) => path === 'box.d');
  const isBoxed = hasBox && random.chance(30);
  const path = `${isBoxed ? 'box.' : ''}to${n}`;
  const inverse = random.chance(75) ? `from${n}` : undefined;
  const nullable =
    kind !== 'ManyToOne' || !!owner.parent || !isBefore(target, owner) || random.chance(35);
  const isByLabel = kind !== 'ManyToMany' && random.chance(12);
  const [key, ...more] = isByLabel ? [LABEL] : keysOf(target);
  const field: Field | undefined =
    kind !== 'ManyToMany' &&
    !isBoxed &&
    more.length === 0 &&
    key.path !== 'key.id' &&
    random.chance(35)
      ? { path: `to${n}Key`, type: key.type, role: 'foreignKey', nullable }
      : undefined;
  if (field) owner.fields.push(field);
  owner.links.push({
    path,
    kind,
    target,
    inverse,
    loading: loading(owner, target, !isBoxed),
    hasRelationId: !isBoxed && random.chance(6),
    join: {
      nullable,
      isByLabel,
      field,
      isConstrained: isBefore(target, owner) && random.chance(70),
    },
  });
  if (!inverse) return;
  target.links.push({
    path: inverse,
    kind: kind === 'ManyToOne' ? 'OneToMany' : kind,
    target: owner,
    inverse: path,
    loading: loading(target, owner),
    hasRelationId: !isBoxed && random.chance(4),
  });
}

/** For the report of a difference. */
export function describeModel({ types, ...settings }: Model) {
  const words = (...all: unknown[]) => all.filter(Boolean).join(' ');
  const lines = types.flatMap(({ name, fields, links, parent, children, viewOf, ...rest }) => [
    words(
      name,
      parent && `extends ${parent.name}`,
      viewOf && `view of ${viewOf.name}`,
      JSON.stringify(rest),
    ),
    `  ${fields.map((f) => words(`${f.path}:`, f.type.name, f.role, f.nullable && 'nullable')).join(', ')}`,
    ...links.map(({ path, kind, target, inverse, loading, hasRelationId, join }) =>
      words(
        `  ${path}:`,
        kind,
        target.name,
        inverse,
        loading,
        hasRelationId && '@RelationId',
        JSON.stringify(join && { ...join, field: join.field?.path }),
      ),
    ),
  ]);
  return [JSON.stringify(settings), ...lines].join('\n');
}
