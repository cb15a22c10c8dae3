/** Makes beans of repositories, and of the custom constraints that inject something. */
import { EntityManager, InstanceChecker } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import type { Settings } from '../config/config';
import type { Class } from '../container/bean-type';
import { isClientProxy } from '../container/client-proxy';
import { fieldsOf, parametersOf } from '../container/injection-points';
import type { Supplier } from '../container/platform';
import type { Runtime } from '../container/runtime';
import { isConstraintClass } from '../entity/constraints';
import { constraintClasses, provideConstraints } from '../entity/validation';
import { entityName } from '../query/table';
import {
  definitionOf,
  impliedUnit,
  instantiate,
  isRepository,
  onNewMethod,
  repositoryProblems,
  unitsMapping,
} from '../repository/instances';
import { dataSourceOf, unitOfDataSource } from '../seam/lookup';
import type { UnitHost } from '../unit/host';
import { Units, unitSetOf } from './units';

/** What a repository that names no unit has to know of the user's producers. */
export interface Managers {
  /** Whether a producer without a qualifier stands for the default unit. */
  hasBareProducer(): boolean;
  /** What an application-scoped bean that injected this qualifier's manager would get. */
  of(qualifier: string | undefined): EntityManager;
}

export function repositorySupplier(settings: Settings, managers: Managers): Supplier {
  const unlessBare = (name: string | undefined): string | undefined =>
    name === settings.defaultUnit && managers.hasBareProducer() ? undefined : name;
  return {
    claims: isRepository,
    defaultQualifier: (type) => unlessBare(impliedQualifier(type, settings)),
    recipe(type, qualifier) {
      const place = type.name;
      const ofQualifier =
        qualifier === undefined ? [] : [{ place, type: EntityManager, qualifier }];
      return {
        needs: [{ place, type: Units }, ...ofQualifier],
        make([units, given], args) {
          const { host } = unitSetOf(units as Units);
          const manager =
            (given as EntityManager | undefined) ??
            managers.of(unlessBare(impliedUnit(type, host).name));
          const unit = isClientProxy(manager) ? undefined : unitOfDataSource(dataSourceOf(manager));
          const problems = unit ? repositoryProblems(type, unit) : problemsIn(host, type);
          if (problems.length > 0) throw new ConfigurationError(problems);
          return instantiate(type, manager, args);
        },
        onNewMethod,
      };
    },
  };
}

/** They are met only once the units are open, when no other class can still become a bean. */
export const constraintSupplier: Supplier = {
  claims: (type) =>
    isConstraintClass(type) &&
    [...fieldsOf(type), ...parametersOf(type)].some(({ inject, unit }) => inject ?? unit),
  defaultQualifier: () => undefined,
  recipe: (type) => ({ needs: [], make: (_, args) => Reflect.construct(type, args) as object }),
};

/** Gives the mistakes in every repository and constraint, before any bean can use one. */
export function joinRepositories(runtime: Runtime, host: UnitHost): string[] {
  const { graph } = runtime;
  const problems = graph.beans
    .filter(({ origin, type }) => origin === 'class' && isRepository(type))
    .flatMap(({ type }) => problemsIn(host, type as Class));

  const isBean = (type: Class): boolean => !!graph.find(type) || constraintSupplier.claims(type);
  const beans = new Set([...host.units.values()].flatMap(constraintClasses).filter(isBean));
  for (const type of beans) {
    try {
      graph.require(type, undefined, `The constraint ${type.name}`);
    } catch (error) {
      if (!(error instanceof ConfigurationError)) throw error;
      problems.push(...error.problems);
    }
  }
  // One in a nested object is not among those of the entities.
  provideConstraints(host, (type) => (isBean(type) ? runtime.get(type) : undefined));
  return [...new Set(problems)];
}

/** A produced qualifier may stand for any unit that maps the entity. */
function problemsIn(host: UnitHost, type: Class): string[] {
  const units = unitsMapping(type, host);
  if (units.length > 0)
    return [...new Set(units.flatMap((unit) => repositoryProblems(type, unit)))];
  const entity = entityName(definitionOf(type).entity);
  return [`${type.name}: no unit maps ${entity}. Add it to a unit's entities.`];
}

/** As `impliedUnit`, before the units are open. Absent where only an open unit can tell. */
function impliedQualifier(type: Class, { units, defaultUnit }: Settings): string | undefined {
  const { entity } = definitionOf(type);
  const listed = [...units].map(([name, source]) => {
    const { entities = [] } = InstanceChecker.isDataSource(source) ? source.options : source;
    return { name, entities: Object.values<unknown>(entities as Record<string, unknown>) };
  });
  const mapping = listed.filter(({ entities }) => entities.includes(entity));
  if (mapping.length > 1) return defaultUnit;
  const hasGlobs = listed.some(({ entities }) => entities.some((one) => typeof one === 'string'));
  return hasGlobs ? undefined : mapping[0]?.name;
}
