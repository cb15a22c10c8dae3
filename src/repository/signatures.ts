/** The grammar of names once more, for the compiler. A union stands for the ways to read a name. */
import type { QueryDeepPartialEntity } from 'typeorm/query-builder/QueryPartialEntity';
import type { Where } from '../query/criteria';
import type { OPERATORS } from '../query/operators';
import type { CrudRepository } from './crud-repository';
import type { Exactly, FindOptions, PageOptions, RowOptions, Selected } from './find-options';
import type { Page, PageRequest } from './page';

type Scalar = string | number | bigint | boolean | Date | Uint8Array;
type AnyFunction = (...args: never[]) => unknown;

/** The entity or the embedded that a property leads to. */
type Target<Value> = Value extends Scalar | null | undefined
  ? never
  : Value extends PromiseLike<infer Inner> | readonly (infer Inner)[]
    ? Target<Inner>
    : Value;

type Initial<Text> = Text extends `${infer First}${string}` ? First : '';

/** Words are filed under their first letter, since trying them all would slow the compiler down. */
type Filed<Index, Text> = Index[Initial<Text> & keyof Index];

type Properties<Entity> = {
  [
    Key in keyof Entity & string as Entity[Key] extends AnyFunction
      ? never
      : Initial<Capitalize<Key>>
  ]: Property<Entity, Key>;
};
type Property<Entity, Key> = Key extends keyof Entity & string
  ? [Capitalize<Key>, Entity[Key]]
  : never;

type Operator = (typeof OPERATORS)[number];
type Spelled<Each> = Each extends { words: readonly (infer Word)[] }
  ? Word extends string
    ? [Word, Each]
    : never
  : never;
type Words = { [Entry in Spelled<Operator> as Initial<Entry[0]>]: Entry };

/** `[type, rest]` for each property path that `Text` begins with. */
type Paths<Entity, Text> = Text extends `_${infer Rest}`
  ? Taking<Filed<Properties<Entity>, Text>, Text> | Paths<Entity, Capitalize<Rest>>
  : Taking<Filed<Properties<Entity>, Text>, Text>;

type Taking<Entry, Text> = Entry extends [infer Word extends string, infer Value]
  ? Text extends `${Word}${infer Rest}`
    ? Step<Value, Rest>
    : never
  : never;

type Step<Value, Rest> =
  | [Awaited<Value>, Rest]
  | (Rest extends ''
      ? never
      : [Target<Value>] extends [never]
        ? never
        : Paths<Target<Value>, Rest>);

type Without<Text, Word> = Word extends string
  ? Text extends `${Word}${infer Rest}`
    ? Rest
    : never
  : never;

/** A related entity may be given by its key. */
type Operand<Value> =
  | NonNullable<Value>
  | (Target<Value> extends infer Related
      ? Related extends { id: infer Id }
        ? Related | Id
        : never
      : never);

type ArgumentsOf<Each, Value> = Each extends { takes: 'nothing' }
  ? Each extends { constant: boolean }
    ? [Extract<Value, boolean | number>] extends [never]
      ? never
      : []
    : []
  : Each extends { takes: 'range' }
    ? [from: Operand<Value>, to: Operand<Value>]
    : Each extends { takes: 'list' }
      ? [values: readonly Operand<Value>[] | ReadonlySet<Operand<Value>>]
      : Each extends { takes: 'text' }
        ? [Extract<Value, string | readonly string[]>] extends [never]
          ? never
          : [text: string]
        : [value: Operand<Value> | (Each extends { ifNull: string } ? null : never)];

type Conditions<Entity, Text, Args extends unknown[]> = Text extends string
  ? AfterPath<Entity, Paths<Entity, Text>, Args>
  : never;

type AfterPath<Entity, Path, Args extends unknown[]> = Path extends [infer Value, infer Rest]
  ? AfterOperator<Entity, Value, Operators<Rest | Without<Rest, 'Is'>>, Args>
  : never;

/** `[operator, rest]` for each operator that `Text` begins with, the empty one included. */
type Operators<Text> = Text extends string ? Matching<Words[''] | Filed<Words, Text>, Text> : never;

type Matching<Entry, Text> = Entry extends [infer Word extends string, infer Each]
  ? Text extends `${Word}${infer Rest}`
    ? [Each, Rest]
    : never
  : never;

type AfterOperator<Entity, Value, Match, Args extends unknown[]> = Match extends [
  infer Each,
  infer Rest,
]
  ? ArgumentsOf<Each, Value> extends infer Own extends unknown[]
    ? [Own] extends [never]
      ? never
      : AfterCondition<Entity, Rest | Without<Rest, 'IgnoreCase'>, [...Args, ...Own]>
    : never
  : never;

type AfterCondition<Entity, Text, Args extends unknown[]> = Text extends ''
  ? Args
  : | Conditions<Entity, Without<Text, 'And' | 'Or'>, Args>
    | Order<Entity, Without<Text, 'OrderBy'>, Args>;

type Order<Entity, Text, Args> = Text extends string
  ? AfterSorted<Entity, Paths<Entity, Text>, Args>
  : never;

type AfterSorted<Entity, Path, Args> = Path extends [unknown, infer Rest]
  ? Rest extends '' | 'Asc' | 'Desc'
    ? Args
    : Order<Entity, Without<Rest, 'Asc' | 'Desc'>, Args>
  : never;

interface Results<Entity> {
  find: Promise<Entity[]>;
  findAll: Promise<Entity[]>;
  findOne: Promise<Entity | null>;
  findFirst: Promise<Entity | null>;
  get: Promise<Entity>;
  findPage: Promise<Page<Entity>>;
  stream: AsyncIterable<Entity>;
  count: Promise<number>;
  exists: Promise<boolean>;
  delete: Promise<number>;
  remove: Promise<number>;
}

/** These came later, so a class may have methods of such names that give anything. */
type Unchecked =
  'findTop' | `findFirst${bigint}` | 'deleteAll' | 'softDelete' | 'restore' | 'update';

type Meaning<Verb> = Verb extends `find${'Top' | 'First'}${bigint}`
  ? 'find'
  : Verb extends 'findTop'
    ? 'findFirst'
    : Verb extends 'deleteAll'
      ? 'delete'
      : Verb;

/* eslint-disable @typescript-eslint/no-unused-vars -- as in CrudRepository */
interface Finder<Entity, Verb extends keyof Results<Entity>, Args extends unknown[], Allowed> {
  <const Options extends Allowed | undefined>(
    ...args: [...Args, options: Exactly<Options, Allowed>]
  ): Results<Selected<Entity, Options>>[Verb];
  <const Options extends Allowed | undefined>(...args: Args): Results<Entity>[Verb];
}
/* eslint-enable @typescript-eslint/no-unused-vars */

type Method<Entity, Verb, Args extends unknown[]> = Verb extends 'update'
  ? (...args: [...Args, patch: QueryDeepPartialEntity<Entity>]) => Promise<number>
  : Verb extends 'softDelete' | 'restore'
    ? (...args: Args) => Promise<number>
    : Verb extends 'findPage'
      ? Finder<Entity, Verb, [...Args, request: PageRequest<Entity>], PageOptions<Entity>>
      : Verb extends 'count' | 'exists' | 'delete' | 'remove'
        ? Finder<Entity, Verb, Args, RowOptions>
        : Verb extends keyof Results<Entity>
          ? Finder<Entity, Verb, Args, FindOptions<Entity>>
          : never;

/** `never` for a name that cannot be derived. */
export type Signature<Entity, Name> = Name extends 'findOne'
  ? Finder<Entity, Name, [where: Where<Entity>], FindOptions<Entity>>
  : Name extends `${infer Verb}By${infer Text}`
    ?
        | Conditions<Entity, Text, []>
        | Order<Entity, Without<Text, 'OrderBy'>, []> extends infer Args extends unknown[]
      ? [Args] extends [never]
        ? never
        : Method<Entity, Meaning<Verb>, Args>
      : never
    : never;

export type ListedMethods<Entity, Name extends string> = { [Key in Name]: Signature<Entity, Key> };

export type CheckedNames<Entity, Names extends readonly string[]> = {
  readonly [Index in keyof Names]: [Signature<Entity, Names[Index]>] extends [never]
    ? { cannotBeDerived: Names[Index] }
    : Names[Index];
};

/**
 * Only a method's parameters are compared both ways. A property that takes arguments is left out
 * by this, since it may carry a `@Query` with any result.
 */
type IsMethod<Member> = ((...args: never[]) => never) extends Member ? true : false;

/** `Name`, if its declared result is not what its verb gives. */
type Misdeclared<Repository, Entity, Name> = Name extends `${string}By${string}` & keyof Repository
  ? [Signature<Entity, Name>] extends [never]
    ? never
    : [IsMethod<Repository[Name]>, Repository[Name], Signature<Entity, Name>] extends [
          true,
          (...args: never[]) => infer Declared,
          (...args: never) => infer Given,
        ]
      ? [Given] extends [Declared]
        ? never
        : Name
      : never
  : never;

/** What no class is, if `Instance` is a repository with such a method. */
export type CheckedRepository<Instance> = Instance extends {
  readonly manager: unknown;
  getById(id: never): Promise<infer Entity>;
}
  ? Misdeclared<
      Instance,
      Entity,
      Exclude<keyof Instance, keyof CrudRepository<never> | `${Unchecked}By${string}`>
    > extends infer Names
    ? [Names] extends [never]
      ? unknown
      : { declaresAResultThatItsVerbDoesNotGive: Names }
    : never
  : unknown;
