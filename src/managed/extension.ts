/** Lets the context of the current transaction see what a unit's managers load and save. */
import type { EntityManager, EntityMetadata, EntityTarget } from 'typeorm';
import type { FindManyOptions, ObjectLiteral } from 'typeorm';
import { toPromise } from '../base/maybe-promise';
import { isObject } from '../base/objects';
import type { Operation } from '../entity/relations';
import { rowKey } from '../entity/row-key';
import { callOf } from '../entity/save-call';
import { isRecord, isScalar, refuser } from '../query/arguments';
import { Load } from '../query/load';
import type { Extension } from '../seam/seam';
import { persistence } from '../transaction/contexts';
import { Access, type Read } from './access';
import type { Adoption } from './adoption';
import { forgetUnselected, manageBuilders } from './builders';
import type { Entry } from './entry';
import { persist, refuseSuspended } from './persist';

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
        if (!persistence.isUsed) return native.apply(this, args);
        const send = (): Promise<unknown> => native.apply(this, args);
        return toPromise(() => {
          if (OPERATIONS.includes(name as Operation))
            refuseSuspended(unit, this, callOf(args).entities);
          const access = Access.of(unit, this);
          return access ? managed(access, args, send) : send();
        });
      },
    ]);
    function merge(this: EntityManager, ...args: Parameters<EntityManager['merge']>): unknown {
      const [, entity, ...patches] = args;
      const entry = Access.of(unit, this)?.rows.entries.get(entity);
      if (entry) for (const patch of patches) unlinkReplaced(entry, patch);
      return base.merge.apply(this, args);
    }
    return { ...Object.fromEntries(methods), merge };
  });
  const defaults = Number(unit.host.settings.managed);
  persistence.defaults += defaults;
  const restore = manageBuilders(unit);
  return () => {
    persistence.defaults -= defaults;
    restore();
  };
};

/** TypeORM would merge the key of another row into the related object, which stands for its own. */
function unlinkReplaced({ entity, layout }: Entry, patch: ObjectLiteral): void {
  for (const property of layout.relations) {
    const [held, given] = [property.get(entity), property.get(patch)];
    if (!isRecord(held) || !isRecord(given)) continue;
    const related = property.relation!.inverseEntityMetadata;
    if (related.hasId(given) && rowKey(related, given) !== rowKey(related, held))
      property.set(entity, undefined);
  }
}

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
    const found = name === 'findAndCount' ? (result as unknown[])[0] : result;
    if (read.isPartial) {
      const builder = access.unit.dataSource.createQueryBuilder<ObjectLiteral>(
        metadata.target,
        metadata.name,
      );
      forgetUnselected(builder.setFindOptions(options!), [found].flat().filter(isObject));
    }
    const adopted = adoption.adoptAll(metadata, found);
    return found === result ? adopted : result;
  };
  return access.read(read, send, adopt, (entity) => entity);
}

function readOf(metadata: EntityMetadata, options: FindManyOptions, isOne: boolean): Read {
  const { where, select, lock, withDeleted, loadRelationIds } = options;
  const isPlain = Object.entries(options).every(
    ([name, one]) => name === 'where' || name === 'relations' || one === undefined,
  );
  const key = isOne && isPlain ? keyIn(metadata, where) : undefined;
  const load = key && options.relations && loadOf(metadata, options.relations);
  return {
    metadata,
    key: options.relations && !load ? undefined : key,
    load,
    isPartial: !!select,
    isCached: options.cache === undefined ? undefined : !!options.cache,
    isFiltered: !!withDeleted || !!loadRelationIds || 'join' in options || joins(metadata, where),
    isLocking: !!lock && lock.mode !== 'optimistic',
  };
}

/** Absent for the forms that only TypeORM takes, and for those that it will refuse. */
function loadOf(metadata: EntityMetadata, relations: unknown): Load | undefined {
  try {
    return new Load(metadata, { relations }, refuser(metadata.name));
  } catch {
    return undefined;
  }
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
