import { InstanceChecker } from 'typeorm';
import type { DeepPartial, EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import type { Where } from '../query/criteria';
import { defineRepository } from './base';
import type { Exactly, FindOptions, PageOptions, RowOptions, Selected } from './find-options';
import type { Page, PageRequest } from './page';
import type { CheckedNames, ListedMethods } from './signatures';

/** The value of the primary column, or an object with each of several. */
type Id<Entity> = string | number | bigint | Date | Uint8Array | DeepPartial<Entity>;

// The form without options is an overload of its own, and the last: overrides, mocks and callbacks
// are written against it. Its type parameter lets the compiler infer a mock's parameters.
/* eslint-disable @typescript-eslint/no-unused-vars */
/** What every repository has. A write outside a transaction gets one of its own. */
export interface CrudRepository<Entity extends ObjectLiteral> {
  /** For methods written by hand. It joins the current transaction. */
  readonly manager: EntityManager;

  /** Inserts or updates, and gives the same object with its generated values. */
  save<Given extends DeepPartial<Entity>>(entity: Given): Promise<Given & Entity>;
  /** Saves all of them or none. */
  saveAll<Given extends DeepPartial<Entity>>(
    entities: Iterable<Given>,
  ): Promise<(Given & Entity)[]>;
  findById<const Options extends FindOptions<Entity> | undefined>(
    id: Id<Entity>,
    options: Exactly<Options, FindOptions<Entity>>,
  ): Promise<Selected<Entity, Options> | null>;
  findById<const Options extends FindOptions<Entity> | undefined>(
    id: Id<Entity>,
  ): Promise<Entity | null>;
  /** Rejects with `NoResultError` if there is none. */
  getById<const Options extends FindOptions<Entity> | undefined>(
    id: Id<Entity>,
    options: Exactly<Options, FindOptions<Entity>>,
  ): Promise<Selected<Entity, Options>>;
  getById<const Options extends FindOptions<Entity> | undefined>(id: Id<Entity>): Promise<Entity>;
  /** Gives those that exist, each once, in no particular order unless they are sorted. */
  findAllById<const Options extends FindOptions<Entity> | undefined>(
    ids: Iterable<Id<Entity>>,
    options: Exactly<Options, FindOptions<Entity>>,
  ): Promise<Selected<Entity, Options>[]>;
  findAllById<const Options extends FindOptions<Entity> | undefined>(
    ids: Iterable<Id<Entity>>,
  ): Promise<Entity[]>;
  findAll<const Options extends FindOptions<Entity> | undefined>(
    where: Where<Entity> | undefined,
    options: Exactly<Options, FindOptions<Entity>>,
  ): Promise<Selected<Entity, Options>[]>;
  findAll<const Options extends FindOptions<Entity> | undefined>(
    where?: Where<Entity>,
  ): Promise<Entity[]>;
  findPage<const Options extends PageOptions<Entity> | undefined>(
    request: PageRequest<Entity>,
    where?: Where<Entity>,
  ): Promise<Page<Entity>>;
  findPage<const Options extends PageOptions<Entity> | undefined>(
    request: PageRequest<Entity>,
    options: Exactly<Options, PageOptions<Entity>>,
  ): Promise<Page<Selected<Entity, Options>>>;
  findPage<const Options extends PageOptions<Entity> | undefined>(
    request: PageRequest<Entity>,
    where: Where<Entity> | undefined,
    options: Exactly<Options, PageOptions<Entity>>,
  ): Promise<Page<Selected<Entity, Options>>>;
  findPage<const Options extends PageOptions<Entity> | undefined>(
    where: Where<Entity>,
    request: PageRequest<Entity>,
    options: Exactly<Options, PageOptions<Entity>>,
  ): Promise<Page<Selected<Entity, Options>>>;
  findPage<const Options extends PageOptions<Entity> | undefined>(
    where: Where<Entity>,
    request: PageRequest<Entity>,
  ): Promise<Page<Entity>>;
  existsById<Options extends RowOptions | undefined>(
    id: Id<Entity>,
    options: Exactly<Options, RowOptions>,
  ): Promise<boolean>;
  existsById<Options extends RowOptions | undefined>(id: Id<Entity>): Promise<boolean>;
  count<Options extends RowOptions | undefined>(
    where: Where<Entity> | undefined,
    options: Exactly<Options, RowOptions>,
  ): Promise<number>;
  count<Options extends RowOptions | undefined>(where?: Where<Entity>): Promise<number>;
  /** With listeners and cascades. */
  remove(entity: Entity): Promise<void>;
  /** One statement. Gives the number of rows. */
  deleteById<Options extends RowOptions | undefined>(
    id: Id<Entity>,
    options: Exactly<Options, RowOptions>,
  ): Promise<number>;
  deleteById<Options extends RowOptions | undefined>(id: Id<Entity>): Promise<number>;
}
/* eslint-enable @typescript-eslint/no-unused-vars */

/** The class that `CrudRepository()` gives when names are listed. */
export type RepositoryClass<
  Entity extends ObjectLiteral,
  Name extends string,
> = abstract new () => CrudRepository<Entity> & ListedMethods<Entity, Name>;

/**
 * The base class of a repository. Methods that are abstract, or listed in `names`, are derived from
 * their names.
 *
 * @example
 * class Cars extends CrudRepository(Car, ['findOneByPlate', 'countByPriceBetween']) {}
 */
export function CrudRepository<Entity extends ObjectLiteral>(
  entity: EntityTarget<Entity>,
): abstract new () => CrudRepository<Entity>;
export function CrudRepository<Entity extends ObjectLiteral, const Names extends readonly string[]>(
  entity: EntityTarget<Entity>,
  names: Names & CheckedNames<NoInfer<Entity>, Names>,
): RepositoryClass<Entity, Names[number]>;
export function CrudRepository(
  entity: EntityTarget<ObjectLiteral>,
  names: readonly string[] = [],
): unknown {
  if (!['function', 'string'].includes(typeof entity) && !InstanceChecker.isEntitySchema(entity)) {
    throw new ConfigurationError(
      `CrudRepository() needs an entity. If one was given, a circular import has left it undefined.`,
    );
  }
  if (!Array.isArray(names) || names.some((name) => typeof name !== 'string')) {
    throw new ConfigurationError('CrudRepository() takes the names of its methods as an array.');
  }
  return defineRepository({ entity, names });
}
