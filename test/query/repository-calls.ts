/** Generates calls of our repositories' finders, each with what it means in TypeORM's terms. */
import { Between, In, MoreThanOrEqual, Not } from 'typeorm';
import { fieldsOf, keysOf, linksOf, type Field, type Model, type Type } from './model';
import { OptionsGenerator } from './options';
import { nested } from './paths';
import { Random } from './random';

export interface Meaning {
  readonly gives: 'list' | 'one' | 'page' | 'count' | 'stream';
  readonly where: any;
  readonly relations?: any;
  readonly select?: any;
  readonly sort?: any;
  readonly limit?: number;
  readonly offset?: number;
  readonly withDeleted?: boolean;
}

export interface RepositoryCall {
  readonly type: Type;
  readonly method: string;
  readonly args: unknown[];
  readonly meaning: Meaning;
}

/** A method, its arguments before the options, and what they mean. */
type Start = [method: string, args: unknown[], meaning: Meaning];

const OPERATORS = {
  '': (value) => [[value()], (only) => only],
  Not: (value) => [[value()], Not],
  GreaterThanEqual: (value) => [[value()], MoreThanOrEqual],
  Between: (value) => [[value(), value()], Between],
  In: (value) => [[[value(), value(), value()]], In],
} satisfies Record<string, (value: () => unknown) => [unknown[], (...args: any[]) => unknown]>;

/** The same `shape` gives the same method and form of options, and `call` decides their values. */
export function generateCall(
  model: Model,
  shape: string,
  variant: number,
  call: number,
): RepositoryCall {
  // The variants of a shape differ in one option.
  const changed =
    variant > 0 &&
    new Random(`${shape} ${variant}`).pick(['relations', 'select', 'sort', 'range', 'withDeleted']);
  const formOf = (part: string) => new Random(`${shape} ${part} ${part === changed}`);
  const data = new Random(`${shape} ${variant} ${call}`);
  function option<T>(part: string, percent: number, make: (generator: OptionsGenerator) => T) {
    const form = formOf(part);
    return form.chance(percent) ? make(new OptionsGenerator(form, data, false)) : undefined;
  }

  const form = formOf('method');
  const type = form.pick(model.types.filter(({ viewOf }) => !viewOf));
  const [method, args, start] = generateStart(type, form, data);
  const withDeleted = option('withDeleted', 25, () => true);
  if (start.gives === 'count')
    return { type, method, args: [...args, { withDeleted }], meaning: { ...start, withDeleted } };

  const relations = option('relations', 75, (generator) => generator.relations(type));
  const select = option('select', 25, (generator) => generator.select(type, relations));
  const sort = option('sort', 55, (generator) => generator.order(type, relations));
  const options = { relations, select, withDeleted };
  if (start.gives === 'page') {
    const [page, size] = [data.below(3), 1 + data.below(4)];
    const meaning = { ...start, ...options, sort, limit: size, offset: page * size };
    return { type, method, args: [...args, { page, size, sort }, options], meaning };
  }
  const range =
    start.limit === undefined && start.gives !== 'one'
      ? option('range', 55, () => ({
          limit: data.chance(85) ? data.below(6) : undefined,
          offset: data.chance(50) ? data.below(3) : undefined,
        }))
      : undefined;
  const all = { ...options, sort, ...range };
  return { type, method, args: [...args, all], meaning: { ...start, ...all } };
}

function generateStart(type: Type, form: Random, data: Random): Start {
  const generator = new OptionsGenerator(form, data, false);
  const idOf = (key: any) => (keysOf(type).length > 1 ? key : (key.key ?? key).id);
  const byWhere = (method: string, gives: Meaning['gives']) => (): Start => {
    const where = generator.where(type);
    return [method, [where], { gives, where }];
  };
  const derived = (verb: string, gives: Meaning['gives'], limit?: number) => (): Start => {
    const [path, field] = form.pick(comparableFields(type));
    const [word, operator] = form.pick(Object.entries(OPERATORS));
    const [args, toCondition] = operator(() => generator.value(field)) as [unknown[], any];
    const name = path
      .split('.')
      .map((step) => step[0].toUpperCase() + step.slice(1))
      .join('_');
    return [
      verb + name + word,
      args,
      { gives, limit, where: nested([[path, toCondition(...args)]]) },
    ];
  };
  return form.pick<() => Start>([
    () => {
      const where = generator.key(type);
      return ['findById', [idOf(where)], { gives: 'one', where }];
    },
    () => {
      const where = data.times(1 + data.below(5), () => generator.key(type));
      return ['findAllById', [where.map(idOf)], { gives: 'list', where }];
    },
    byWhere('findAll', 'list'),
    byWhere('findAll', 'list'),
    byWhere('findPage', 'page'),
    () => ['findPage', [], { gives: 'page' }],
    byWhere('count', 'count'),
    derived('findBy', 'list'),
    derived('findBy', 'list'),
    derived('findTop3By', 'list', 3),
    derived('findFirstBy', 'one', 1),
    derived('findPageBy', 'page'),
    derived('countBy', 'count'),
    derived('streamBy', 'stream'),
  ])();
}

/**
 * Those on which a name means what TypeORM's `where` does. In a name, a delete date reaches deleted
 * rows, a related key is the foreign key, and a value that is stored as NULL means IS NULL.
 */
function comparableFields(type: Type): [string, Field][] {
  const isPlain = ({ type, role }: Field) =>
    (!type.family || type.family === 'text') &&
    type.name !== 'fallback' &&
    role !== 'deleteDate' &&
    role !== 'virtual';
  // `findById` is not derived.
  const own = fieldsOf(type).filter((field) => isPlain(field) && field.path !== 'id');
  return [
    ...own.map((field): [string, Field] => [field.path, field]),
    ...linksOf(type).flatMap(({ path, target }) =>
      fieldsOf(target)
        .filter((field) => isPlain(field) && !field.role)
        .slice(0, 2)
        .map((field): [string, Field] => [`${path}.${field.path}`, field]),
    ),
  ];
}
