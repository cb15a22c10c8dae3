/** The last argument of a finder, for the compiler. */
import type { FindOptionsRelations, FindOptionsSelect } from 'typeorm';
import type { Lock } from '../dialect/query-sql';
import type { Sort } from '../query/sort';

/** The last argument of a finder. */
export interface FindOptions<Entity> {
  readonly relations?: FindOptionsRelations<Entity>;
  /** Keys and versions are always loaded, and so is a relation that is named here. */
  readonly select?: FindOptionsSelect<Entity>;
  /** It follows the `OrderBy` of a method's name. */
  readonly sort?: Sort<Entity>;
  /** It counts entities, as `offset` does. */
  readonly limit?: number;
  readonly offset?: number;
  readonly withDeleted?: boolean;
  readonly lock?:
    | (Lock & { readonly tables?: readonly string[] })
    | { readonly mode: 'optimistic'; readonly version: number | Date };
}

export type PageOptions<Entity> = Omit<FindOptions<Entity>, 'limit' | 'offset'>;
/** For a method that gives no entity. */
export type RowOptions = Pick<FindOptions<unknown>, 'withDeleted'>;

type KeysOf<Each> = Each extends object ? keyof Each : never;
type At<Each, Key> = Each extends object ? Each[Key & keyof Each] : never;

/** `Given`, unless it has a key too many. The compiler does not ask that of a type argument. */
export type Exactly<Given, Allowed> = Given & NoInfer<KnownKeys<Given, Allowed>>;

type KnownKeys<Given, Allowed> = Given extends Date | readonly unknown[]
  ? unknown
  : Given extends object
    ? [KeysOf<Allowed>] extends [keyof Given]
      ? [keyof Given] extends [KeysOf<Allowed>]
        ? Partial<Given> extends Given
          ? unknown
          : EachKnown<Given, Allowed>
        : EachKnown<Given, Allowed>
      : EachKnown<Given, Allowed>
    : unknown;

type EachKnown<Given, Allowed> = {
  [Key in keyof Given]: Key extends KeysOf<Allowed>
    ? KnownKeys<Given[Key], At<Allowed, Key>>
    : never;
};

/** What a finder makes of an entity with these options: all of it, unless they have a `select`. */
export type Selected<Entity, Options> = 0 extends 1 & Options
  ? NoInfer<Entity> // Else a `CrudRepository<E>` would take E from the narrowest overload.
  : [Exclude<At<Options, 'select'>, undefined>] extends [never]
    ? Entity
    : Picked<Entity, At<Options, 'select'> & object, At<Options, 'relations'>>;

/** The keys that are certainly asked for, and those that may be. */
type Sure<Asked> = [Asked] extends [never]
  ? never
  : { [Key in keyof Asked]-?: Asked[Key] extends true | object ? Key : never }[keyof Asked];
type Possible<Asked> = Asked extends object
  ? { [Key in keyof Asked]-?: Asked[Key] extends false | undefined ? never : Key }[keyof Asked]
  : never;

type Picked<Entity, Select, Relations> = {
  [Key in keyof Entity as Key & (Sure<Select> | Sure<Relations>)]: Narrowed<
    Entity[Key],
    At<Select, Key>,
    At<Relations, Key>
  >;
} & {
  [
    Key in keyof Entity as Exclude<
      Key & (Possible<Select> | Possible<Relations>),
      Sure<Select> | Sure<Relations>
    >
  ]?: Narrowed<Entity[Key], At<Select, Key>, At<Relations, Key>>;
} extends infer Both
  ? { [Key in keyof Both]: Both[Key] }
  : never;

type Narrowed<Value, Select, Relations> = [Extract<Select, object>] extends [never]
  ? Value
  : Value extends null | undefined
    ? Value
    : Value extends Promise<infer Inner>
      ? Promise<Narrowed<Inner, Select, Relations>>
      : Value extends readonly (infer Item)[]
        ? Narrowed<Item, Select, Relations>[]
        : Picked<Value, Extract<Select, object>, Relations>;
