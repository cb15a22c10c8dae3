/** The grammar of names once more, for the compiler. A union stands for the ways to read a name. */
import type { CrudRepository } from './crud-repository';
import type { OPERATORS } from './grammar';
import type { Page, PageRequest } from './page';

type Scalar = string | number | bigint | boolean | Date | Uint8Array;
type AnyFunction = (...args: never[]) => unknown;

/** The entity or the embedded that a property leads to. */
type Target<Value> = Value extends Scalar | null | undefined
  ? never
  : Value extends PromiseLike<infer Inner> | readonly (infer Inner)[]
    ? Target<Inner>
    : Value;

/** `[type, rest]` for each property path that `Text` begins with. */
type Paths<Entity, Text, Key = keyof Entity> = Key extends keyof Entity & string
  ? Text extends `${Capitalize<Key> | `_${Capitalize<Key> | Key}`}${string}`
    ? Entity[Key] extends AnyFunction
      ? never
      : Step<Entity[Key], Without<Text, Capitalize<Key> | `_${Capitalize<Key> | Key}`>>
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

type ArgumentsOf<Operator, Value> = Operator extends { takes: 'nothing' }
  ? Operator extends { constant: boolean }
    ? [Extract<Value, boolean | number>] extends [never]
      ? never
      : []
    : []
  : Operator extends { takes: 'range' }
    ? [from: Operand<Value>, to: Operand<Value>]
    : Operator extends { takes: 'list' }
      ? [values: readonly Operand<Value>[] | ReadonlySet<Operand<Value>>]
      : Operator extends { takes: 'text' }
        ? [Extract<Value, string | readonly string[]>] extends [never]
          ? never
          : [text: string]
        : [value: Operand<Value> | (Operator extends { ifNull: string } ? null : never)];

type Conditions<Entity, Text, Args extends unknown[]> = Text extends string
  ? AfterPath<Entity, Paths<Entity, Text>, Args>
  : never;

type AfterPath<Entity, Path, Args extends unknown[]> = Path extends [infer Value, infer Rest]
  ? Operators<Entity, Value, Rest | Without<Rest, 'Is'>, Args, (typeof OPERATORS)[number]>
  : never;

type Operators<Entity, Value, Text, Args extends unknown[], Operator> = Operator extends {
  words: readonly (infer Word)[];
}
  ? Without<Text, Word> extends infer Rest
    ? [Rest] extends [never]
      ? never
      : ArgumentsOf<Operator, Value> extends infer Own extends unknown[]
        ? [Own] extends [never]
          ? never
          : AfterCondition<Entity, Rest | Without<Rest, 'IgnoreCase'>, [...Args, ...Own]>
        : never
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

/** `never` for a name that cannot be derived. */
export type Signature<Entity, Name> = Name extends `${infer Verb}By${infer Text}`
  ? (Verb extends `findTop${bigint}` ? 'find' : Verb) extends infer Known extends
      keyof Results<Entity>
    ?
        | Conditions<Entity, Text, []>
        | Order<Entity, Without<Text, 'OrderBy'>, []> extends infer Args extends unknown[]
      ? [Args] extends [never]
        ? never
        : (
            ...args: Known extends 'findPage' ? [...Args, request: PageRequest<Entity>] : Args
          ) => Results<Entity>[Known]
      : never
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
      Exclude<keyof Instance, keyof CrudRepository<never>>
    > extends infer Names
    ? [Names] extends [never]
      ? unknown
      : { declaresAResultThatItsVerbDoesNotGive: Names }
    : never
  : unknown;
