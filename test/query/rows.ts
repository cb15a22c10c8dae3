/** Fills the tables of a model. */
import type { DataSource, EntityMetadata } from 'typeorm';
import type { Class } from './classes';
import { fieldsOf, keysOf, LABEL, linksOf } from './model';
import type { Field, Link, Model, Type } from './model';
import { getAt, nested } from './paths';
import type { Random } from './random';

export const ROWS = 8;
/** Few, so that conditions match and sorts have ties. */
export const VALUES = 4;

type Column = EntityMetadata['columns'][number];

interface Row {
  readonly type: Type;
  readonly n: number;
}

/** Each half of a composite key repeats. */
export function keyEntries(type: Type, n: number) {
  const keys = keysOf(type);
  const parts = keys.length === 1 ? [n] : [n >> 1, n & 1];
  return keys.map(({ path, type }, at) => [path, type.value(parts[at])] as const);
}

/** The labels sort otherwise than the keys. */
const labelOf = (n: number) => LABEL.type.value(n < ROWS ? (n * 5) % ROWS : n);
const reference = ({ type, n }: Row) => nested([...keyEntries(type, n), ['label', labelOf(n)]]);

export async function insertRows(
  random: Random,
  { types }: Model,
  source: DataSource,
  classes: Map<Type, Class>,
) {
  const tables = types.filter(({ parent, viewOf }) => !parent && !viewOf);
  // Not stored in the order of their keys, so that a missing ORDER BY shows.
  const rows = tables.flatMap((table) => {
    const family = [table, ...table.children];
    const numbers = random.some(random.times(ROWS, (n) => n));
    return numbers.map((n, at) => ({ type: family[at % family.length], n }));
  });
  const rowsOf = (type: Type) => rows.filter((row) => [row.type, row.type.parent].includes(type));

  const unused = new Map<Link, Row[]>();
  function targetOf(link: Link): Row | undefined {
    const { kind, target, join } = link;
    if (join!.nullable && random.chance(25)) return undefined;
    if (kind === 'OneToOne') {
      if (!unused.has(link)) unused.set(link, random.some(rowsOf(target)));
      return unused.get(link)!.pop();
    }
    if (join!.nullable && !join!.isConstrained && random.chance(10))
      return { type: target, n: ROWS + 1 };
    return random.pick(rowsOf(target).slice(0, 5));
  }
  const valueOf = ({ type, nullable, role }: Field) =>
    nullable && random.chance(role === 'deleteDate' ? 70 : 25)
      ? null
      : type.value(random.below(VALUES));

  /** What `column` stores for `values`, or for the row that they refer to. */
  function stored(column: Column, values: object, related?: object) {
    const own = column.referencedColumn ?? column;
    const value = getAt(column.referencedColumn ? related : values, own.propertyPath);
    return value === undefined || value === null
      ? null
      : source.driver.preparePersistentValue(value, own);
  }

  for (const row of rows) {
    const metadata = source.getMetadata(classes.get(row.type)!);
    const values = nested([
      ...fieldsOf(row.type).map((field) => [field.path, valueOf(field)] as const),
      ...keyEntries(row.type, row.n),
      ['label', labelOf(row.n)],
    ]);
    const owned = linksOf(row.type).filter(({ join, kind }) => join && kind !== 'ManyToMany');
    const targets = new Map(owned.map((link) => [link.path, targetOf(link)]));
    const columns = metadata.columns.filter(({ isVirtualProperty }) => !isVirtualProperty);
    const tuple = columns.map((column) => {
      if (column.isDiscriminator) return metadata.discriminatorValue;
      const target = targets.get(column.relationMetadata?.propertyPath ?? '');
      return stored(column, values, target && reference(target));
    });
    await insert(source, metadata, columns, [tuple]);
  }

  for (const type of types) {
    for (const link of type.links.filter(({ kind, join }) => join && kind === 'ManyToMany')) {
      const relation = source
        .getMetadata(classes.get(type)!)
        .findRelationWithPropertyPath(link.path);
      const junction = relation!.junctionEntityMetadata!;
      const { ownerColumns, inverseColumns } = junction;
      const pairs = rowsOf(type).flatMap((owner) =>
        random
          .some(rowsOf(link.target), random.below(4))
          .map((other) => [
            ...ownerColumns.map((column) => stored(column, {}, reference(owner))),
            ...inverseColumns.map((column) => stored(column, {}, reference(other))),
          ]),
      );
      await insert(source, junction, [...ownerColumns, ...inverseColumns], pairs);
    }
  }
}

/** By SQL, since TypeORM cannot write every kind of key that it can read. */
async function insert(
  source: DataSource,
  { tableName }: EntityMetadata,
  columns: Column[],
  tuples: unknown[][],
) {
  if (tuples.length === 0) return;
  const { driver } = source;
  let index = 0;
  const places = tuples.map((tuple) => `(${tuple.map(() => driver.createParameter('', index++))})`);
  const names = columns.map(({ databaseName }) => driver.escape(databaseName));
  const values = tuples.flat();
  await source.query(`INSERT INTO ${tableName} (${names}) VALUES ${places}`, values);
}
