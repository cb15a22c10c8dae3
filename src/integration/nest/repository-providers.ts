/** The providers of `forFeature`. They are factories, because `new` cannot make a repository. */
import type { FactoryProvider, InjectionToken, ScopeOptions } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { needsOf, type Need } from '../../application/nest-metadata';
import { getUnitToken, qualifiersOf } from '../../application/nest-tokens';
import { Units, unitSetOf } from '../../application/units';
import { ConfigurationError, messageOf } from '../../base/errors';
import { labelOf, type Class } from '../../container/bean-type';
import { declarationsOf } from '../../container/declarations';
import { parametersOf } from '../../container/injection-points';
import { impliedUnit, instantiate, repositoryProblems } from '../../repository/instances';
import type { Unit } from '../../unit/unit';
import { consumersOf, unusable } from './consumers';

export function repositoryProviders(type: Class): FactoryProvider[] {
  const needs = needsOf(type);
  for (const { index } of parametersOf(type)) {
    if (needs.some(({ at }) => at === index)) continue;
    throw new ConfigurationError(
      `Parameter ${index! + 1} of ${type.name}'s constructor: nothing says what to inject. Add ` +
        `@Inject(token) to it, or @Injectable() to the class.`,
    );
  }
  return [undefined, ...qualifiersOf(type)].map((qualifier) => providerOf(type, qualifier, needs));
}

function providerOf(type: Class, qualifier: string | undefined, needs: Need[]): FactoryProvider {
  const token = qualifier === undefined ? undefined : getUnitToken(qualifier, type);
  // A request-scoped repository is made many times, and checked once.
  const checked = new WeakMap<Units, Unit>();
  return {
    ...(Reflect.getMetadata('scope:options', type) as ScopeOptions | undefined),
    provide: token ?? type,
    inject: [Units, ModulesContainer, ...needs.map(dependencyOf)],
    useFactory: (units: Units, modules: ModulesContainer, ...injected: unknown[]) => {
      try {
        if (!checked.has(units)) checked.set(units, unitOf(type, qualifier, units));
      } catch (error) {
        if (!token || consumersOf(token, modules.values()).length > 0) throw error;
        return unusable(type, error);
      }
      return make(type, checked.get(units)!, needs, injected);
    },
  };
}

function dependencyOf({ token, optional }: Need): NonNullable<FactoryProvider['inject']>[number] {
  return optional ? { token: token as InjectionToken, optional } : (token as InjectionToken);
}

function unitOf(type: Class, qualifier: string | undefined, units: Units): Unit {
  const { host } = unitSetOf(units);
  const name = qualifier ?? declarationsOf(type).unit;
  let unit: Unit;
  try {
    unit = name === undefined ? impliedUnit(type, host) : host.unit(name);
  } catch (error) {
    throw new ConfigurationError(`${labelOf(type, qualifier)}: ${messageOf(error)}`);
  }
  const problems = repositoryProblems(type, unit);
  if (problems.length > 0) throw new ConfigurationError(problems);
  return unit;
}

function make(type: Class, unit: Unit, needs: Need[], injected: unknown[]): object {
  const args: unknown[] = [];
  const fields: Record<string | symbol, unknown> = {};
  for (const [index, { at }] of needs.entries()) {
    if (typeof at === 'number') args[at] = injected[index];
    else if (injected[index] !== undefined) fields[at] = injected[index];
  }
  return Object.assign(instantiate(type, unit.dataSource.manager, args), fields);
}
