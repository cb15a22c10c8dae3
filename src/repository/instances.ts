/** What `Units` and the container need in order to hand out repositories. */
import type { EntityManager } from 'typeorm';
import { UnitsError } from '../base/errors';
import { QueryDerivationError } from '../query/errors';
import type { UnitHost } from '../unit/host';
import type { Unit } from '../unit/unit';
import { AnyRepository, construct, definitionOf } from './base';
import { Binding, RepositoryType } from './binding';
import { declarationsOf } from './decorators';
import { derivedDeclaration } from './methods';

export { definitionOf, isRepository, onNewMethod, type AnyRepository } from './base';

/** By prototype, which a class shares with the proxy that `@Transactional` puts in its place. */
const repositoryTypes = new WeakMap<object, RepositoryType>();
const instances = new WeakMap<Unit, WeakMap<object, object>>();

function typeOf(repository: AnyRepository): RepositoryType {
  let type = repositoryTypes.get(repository.prototype);
  if (!type) {
    type = new RepositoryType(repository.name, definitionOf(repository));
    repositoryTypes.set(repository.prototype, type);
  }
  return type;
}

export function unitsMapping(type: AnyRepository, host: UnitHost): Unit[] {
  const { entity } = definitionOf(type);
  return [...host.units.values()].filter(({ dataSource }) => dataSource.hasMetadata(entity));
}

/** The unit of a repository that names none: the only one that maps its entity, or the default. */
export function impliedUnit(type: AnyRepository, host: UnitHost): Unit {
  const mapping = unitsMapping(type, host);
  return mapping.length === 1 ? mapping[0]! : host.unit(undefined);
}

/** What is wrong with the entity, the listed names and the decorated methods on this unit. */
export function repositoryProblems(repository: AnyRepository, unit: Unit): string[] {
  const type = typeOf(repository);
  const unmapped = problemsOf(() => type.on(unit));
  if (unmapped.length > 0) return unmapped;
  const listed = type.definition.names.map((name) => derivedDeclaration(name));
  return [...listed, ...declarationsOf(repository.prototype)].flatMap((declaration) =>
    problemsOf(() => declaration.plan(type.on(unit).table, type.label(declaration.name))),
  );
}

/** `manager` may be a proxy that stands for another unit's at each call. */
export function instantiate(
  type: AnyRepository,
  manager: EntityManager,
  args: readonly unknown[],
): object {
  return construct(type, new Binding(typeOf(type), manager), args);
}

/** The one instance that a class has on a unit, outside a container. */
export function repositoryOn(type: AnyRepository, unit: Unit): object {
  const made = instances.get(unit) ?? new WeakMap<object, object>();
  let instance = made.get(type.prototype);
  if (!instance) {
    typeOf(type).on(unit); // Throws if the unit does not map the entity.
    const problems = repositoryProblems(type, unit);
    if (problems.length > 0) throw new QueryDerivationError(problems.join('\n'));
    instance = instantiate(type, unit.dataSource.manager, []);
    instances.set(unit, made.set(type.prototype, instance));
  }
  return instance;
}

function problemsOf(step: () => unknown): string[] {
  try {
    step();
    return [];
  } catch (error) {
    if (error instanceof UnitsError) return [error.message];
    throw error;
  }
}
