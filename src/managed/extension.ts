/** Lets the context of the current transaction see what a unit's managers load and save. */
import type { EntityManager, EntityMetadata, EntityTarget } from 'typeorm';
import type { FindManyOptions, ObjectLiteral } from 'typeorm';
import { toPromise } from '../base/maybe-promise';
import { isObject } from '../entity/picture';
import type { Operation } from '../entity/relations';
import { callOf } from '../entity/save-call';
import { isScalar } from '../query/arguments';
import type { Extension } from '../seam/seam';
import { persistence } from '../transaction/contexts';
import { Access, type Read } from './access';
import type { Adoption } from './adoption';
import { manageBuilders } from './builders';
import { persist } from './persist';

type Method = (this: EntityManager, ...args: unknown[]) => Promise<unknown>;
type Managed = (access: Access, args: unknown[], send: () => Promise<unknown>) => unknown;

const OPERATIONS: Operation[] = ['save', 'remove', 'softRemove', 'recover'];

const METHODS: [name: string, managed: Managed][] = [
  ...['find', 'findOne', 'findAndCount'].flatMap((name): [string, Managed][] => [
    [name, (access, [target, options], send) => find(access, name, target, options, send)],
    [`${name}By`, (access, [target, where], send) => find(access, name, target, { where }, send)],
  ]),
  ...OPERATIONS.map((operation): [string, Managed] => [
    operation,
    (access, args, send) => persist(access, operation, callOf(args), send),
  ]),
  // It merges the caller's values into what it has loaded, related entities included.
  ['preload', (access, _, send) => access.apart(send)],
];

export const managedEntities: Extension = (seam) => {
  const { unit } = seam;
  seam.extendManagers((base) => {
    const methods = METHODS.map(([name, managed]): [string, Method] => [
      name,
      function (...args) {
        const native = Reflect.get(base, name) as Method;
        const access = Access.of(unit, this);
        if (!access) return native.apply(this, args);
        return toPromise(() => managed(access, args, () => native.apply(this, args)));
      },
    ]);
    return Object.fromEntries(methods);
  });
  const defaults = Number(unit.host.settings.managed);
  persistence.defaults += defaults;
  const restore = manageBuilders(unit);
  return () => {
    persistence.defaults -= defaults;
    restore();
  };
};

function find(
  access: Access,
  name: string,
  target: unknown,
  options: unknown,
  send: () => Promise<unknown>,
): unknown {
  const metadata = access.unit.dataSource.getMetadata(target as EntityTarget<ObjectLiteral>);
  const read = readOf(metadata, options ?? {}, name === 'findOne');
  const adopt = (result: unknown, adoption: Adoption): unknown => {
    if (name !== 'findAndCount') return adoption.adoptAll(metadata, result);
    adoption.adoptAll(metadata, (result as unknown[])[0]);
    return result;
  };
  return access.read(read, send, adopt, (entity) => entity);
}

function readOf(metadata: EntityMetadata, options: FindManyOptions, isOne: boolean): Read {
  const { where, select, lock, withDeleted, loadRelationIds } = options;
  const isPlain = Object.entries(options).every(([name, one]) => name === 'where' || !one);
  return {
    metadata,
    key:
      isOne && isPlain && options.loadEagerRelations !== false ? keyIn(metadata, where) : undefined,
    isPartial: !!select,
    isCached: options.cache === undefined ? undefined : !!options.cache,
    isFiltered: !!withDeleted || !!loadRelationIds || 'join' in options || joins(metadata, where),
    isLocking: !!lock && lock.mode !== 'optimistic',
  };
}

/** The values of a `where` that names the whole key, and nothing else. */
function keyIn({ primaryColumns }: EntityMetadata, where: unknown): unknown[] | undefined {
  if (!isObject(where) || Object.keys(where).length !== primaryColumns.length) return undefined;
  const isNamed = primaryColumns.every(({ propertyPath }) => isScalar(where[propertyPath]));
  return isNamed
    ? primaryColumns.map((key): unknown => key.getEntityValue(where, true))
    : undefined;
}

/** TypeORM's condition on a relation also narrows what it loads of it. */
function joins(metadata: EntityMetadata, where: unknown): boolean {
  return [where]
    .flat()
    .some(
      (one) =>
        isObject(one) &&
        metadata.relations.some(({ propertyPath }) => propertyPath.split('.')[0]! in one),
    );
}
