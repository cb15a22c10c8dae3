/** Generates the parts of find options. `form` decides their shape, and `data` their values. */
import * as typeorm from 'typeorm';
import { And, Any, Between, Equal, ILike, In, IsNull, Like, Not, Or, Raw } from 'typeorm';
import { IS_TYPEORM_0_3 } from '../support/differences';
import { fieldsOf, isMany, isSortable, keysOf, linksOf } from './model';
import type { Field, Link, Type } from './model';
import { getAt, nested } from './paths';
import type { Random } from './random';
import { keyEntries, ROWS, VALUES } from './rows';

type Entry = readonly [string, unknown];

const RANGES = [
  typeorm.LessThan,
  typeorm.LessThanOrEqual,
  typeorm.MoreThan,
  typeorm.MoreThanOrEqual,
];
const OF_ARRAYS = [typeorm.ArrayContains, typeorm.ArrayContainedBy, typeorm.ArrayOverlap];
/** The fields that TypeORM loads only if `select` names them. */
const UNSELECTED: Field['role'][] = IS_TYPEORM_0_3 ? ['hidden', 'virtual'] : ['hidden'];
const PATTERNS = ['%', 'a%', '%n', '_nn', "%'%", '%:%', 'row _', '%1'];
const ODD_VALUES = [
  null,
  null,
  undefined,
  undefined,
  'odd',
  NaN,
  1.5,
  true,
  [],
  [1, 2],
  {},
  2n,
  () => '1',
];
const DIRECTIONS = ['ASC', 'DESC', 'ASC', 'DESC', 'asc', 'desc', 1, -1, { direction: 'DESC' }];

export class OptionsGenerator {
  /** Unless `isWild`, it makes only what TypeORM's types and docs allow. */
  constructor(
    private readonly form: Random,
    private readonly data: Random,
    private readonly isWild = true,
  ) {}

  where(type: Type, depth = 0): unknown {
    const { form } = this;
    if (form.chance(12))
      return form.times(this.#slip(10) ? 0 : 2, () => this.#conditions(type, depth));
    if (keysOf(type).length > 0 && !type.viewOf && form.chance(25)) return this.key(type);
    return this.#conditions(type, depth);
  }

  key(type: Type) {
    const entries = keyEntries(type, this.data.below(ROWS + 1));
    return nested(entries.map(([path, value]) => [path, this.#perhapsOdd(value)]));
  }

  relations(type: Type, depth = 0): object {
    const { form } = this;
    const links = linksOf(type);
    // Joins that cannot repeat a row have a path of their own.
    const wanted = form.chance(40) ? links.filter((link) => link.join && !isMany(link)) : links;
    const entries = form.some(wanted, 1 + form.below(2)).map(({ path, target }): Entry => {
      if (depth < 2 && form.chance(30)) return [path, this.relations(target, depth + 1)];
      return [path, !this.#slip(5)];
    });
    return this.#object(entries, true);
  }

  select(type: Type, relations: object | undefined): object {
    const { form } = this;
    const entries = fieldsOf(type)
      .filter(({ role }) => this.isWild || !UNSELECTED.includes(role))
      .filter(({ role }) =>
        role === 'key' || role === 'label' ? !this.#slip(15) : form.chance(50),
      )
      .map(({ path }): Entry => [path, !this.#slip(4)]);
    for (const { path, target } of linksOf(type)) {
      const loaded = getAt(relations, path);
      if ((loaded || this.#slip(15)) && form.chance(50))
        entries.push([path, this.select(target, loaded)]);
    }
    return this.#object(entries, true);
  }

  order(type: Type, relations?: object, depth = 0): object {
    const { form } = this;
    // A repository sorts by a related key without a join, and so also where that row is deleted.
    const fields = fieldsOf(type)
      .filter((field) => isSortable(field) || this.#slip(15))
      .filter(({ role }) => this.isWild || depth === 0 || (role !== 'key' && role !== 'label'));
    const entries = form.some(fields, 1 + form.below(2)).map(({ path }): Entry => {
      if (this.#slip(6)) return [path, { direction: 'ASC', nulls: form.pick(['first', 'LAST']) }];
      return [path, this.#chooser().pick(this.isWild ? DIRECTIONS : ['ASC', 'DESC'])];
    });
    const links = linksOf(type).filter((link) => this.isWild || !isMany(link));
    const loaded = links.filter(({ path }) => getAt(relations, path));
    const through = loaded.length > 0 && form.chance(40) ? loaded : form.chance(12) ? links : [];
    for (const { path, target } of form.some(through, depth < 2 ? 1 : 0))
      entries.push([path, this.order(target, getAt(relations, path), depth + 1)]);
    return this.#object(form.some(entries), 'ASC');
  }

  /** A `take` or a `skip`. */
  count(limit: number): any {
    const { data } = this;
    if (this.isWild && data.chance(8))
      return data.pick([0, 0, undefined, null, -1, 1.5, '2', NaN, 1e9]);
    return 1 + data.below(limit);
  }

  lock(type: Type): object {
    const { form, data } = this;
    if (form.chance(10)) return { mode: 'optimistic', version: data.below(2) };
    return {
      mode: form.pick([
        'pessimistic_read',
        'pessimistic_write',
        'pessimistic_write',
        'for_key_share',
      ]),
      ...(form.chance(30) && { onLocked: form.pick(['nowait', 'skip_locked']) }),
      ...(form.chance(30) && { tables: [type.name.toLowerCase()] }),
    };
  }

  value({ type, role }: Field): any {
    const isUnique = role === 'key' || role === 'label' || role === 'foreignKey';
    return this.#perhapsOdd(type.value(this.data.below(isUnique ? ROWS : VALUES + 1)));
  }

  #conditions(type: Type, depth: number): object {
    const { form } = this;
    const links = depth < 2 && form.chance(30) ? form.some(linksOf(type), 1) : [];
    const fields = fieldsOf(type).filter(
      (field) => field.type.family !== 'document' || this.#slip(40),
    );
    const count = links.length > 0 ? form.below(2) : form.pick([1, 1, 1, 2]);
    const entries = [
      ...form
        .some(fields, this.#slip(3) ? 0 : count)
        .map((field): Entry => [field.path, this.#condition(field)]),
      ...links.map((link): Entry => [link.path, this.#onRelation(link, depth)]),
    ];
    return this.#object(form.some(entries), 1);
  }

  #onRelation(link: Link, depth: number): unknown {
    const { form, data } = this;
    if (!this.#slip(link.join && !isMany(link) ? 35 : 10))
      return this.where(link.target, depth + 1);
    const key = () => this.value(keysOf(link.target)[0]);
    return form.pick<() => unknown>([
      IsNull,
      () => Not(IsNull()),
      () => Equal(key()),
      () => In([key(), key()]),
      () => form.pick(RANGES)(data.below(3)),
      key,
      () => form.pick([null, undefined, true, {}, { label: undefined }]),
    ])();
  }

  #condition(field: Field, depth = 0): any {
    const { form, data } = this;
    const value = () => this.value(field);
    const values = () => data.times(data.chance(70) ? 3 : data.below(5), value);
    const operator = () => this.#condition(field, depth + 1);
    if (depth === 0 && form.chance(30)) return value();
    const { family, options } = field.type;
    if (family === 'array' && form.chance(70)) return form.pick(OF_ARRAYS)(value());
    if (family === 'text' && form.chance(25))
      return this.#chooser().pick([Like, ILike])(data.pick(PATTERNS));
    if (options.type === 'jsonb' && form.chance(50)) return typeorm.JsonContains(value());
    if (this.#slip(3)) return Any(values());
    if (this.#slip(3)) return Raw((column) => `${column} <> :raw`, { raw: value() });
    const simple = [
      () => Equal(value()),
      () => Not(value()),
      () => this.#chooser().pick(RANGES)(value()),
      () => this.#chooser().pick(RANGES)(value()),
      () => Between(value(), value()),
      () => In(values()),
      () => (field.nullable ? IsNull() : Not(IsNull())),
    ];
    const compound = [
      () => Not(operator()),
      () => this.#chooser().pick([And, Or])(operator(), operator()),
    ];
    return form.pick(depth < 2 ? [...simple, ...compound] : simple)();
  }

  /** Where `data` chooses, the calls have shapes that differ in one word. */
  #chooser() {
    return this.form.chance(25) ? this.data : this.form;
  }

  #perhapsOdd(value: unknown) {
    return this.isWild && this.data.chance(3) ? this.data.pick(ODD_VALUES) : value;
  }

  #object(entries: Entry[], ofWrongKey: unknown): object {
    return nested(this.#slip(1) && this.#slip(60) ? [...entries, ['wrong', ofWrongKey]] : entries);
  }

  #slip(percent: number) {
    return this.isWild && this.form.chance(percent);
  }
}
