/** The providers of `forRoot`: `Units`, and each unit's manager and data source. */
import type { FactoryProvider, InjectionToken } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { DataSource, EntityManager } from 'typeorm';
import { needsOf } from '../../application/nest-metadata';
import { getUnitToken, qualifiersOf } from '../../application/nest-tokens';
import { readSettings, Units } from '../../application/units';
import { ConfigurationError } from '../../base/errors';
import { noSuchUnit } from '../../base/suggest';
import type { Settings, UnitsConfig } from '../../config/config';
import { isClass, type Class } from '../../container/bean-type';
import { declarationsOf } from '../../container/declarations';
import { Jobs } from '../../jobs/jobs';
import { CONTEXT } from '../../transaction/contexts';
import { consumersOf, unusable } from './consumers';
import { Lifecycle } from './lifecycle';
import type { ModuleConfig, UnitsModuleAsyncOptions } from './options';

const TYPES = [EntityManager, DataSource];
type UnitType = (typeof TYPES)[number];

/** `declared` are the units that are known before the config is made. */
export function unitProviders(
  { takeOver = [], inject = [], useFactory }: UnitsModuleAsyncOptions,
  declared: readonly string[],
): FactoryProvider[] {
  const sources = takeOver.map((name) => ({ token: nestTypeOrmToken(name), optional: true }));
  const units: FactoryProvider = {
    provide: Units,
    inject: [Lifecycle, ModulesContainer, ...sources, ...inject],
    useFactory: async (lifecycle: Lifecycle, modules: ModulesContainer, ...injected: never[]) => {
      const config = await useFactory(...injected.slice(takeOver.length));
      const taken = new Map(takeOver.map((name, index) => [name, injected[index]]));
      const { settings, problems } = readSettings(withDataSources(config, taken));
      problems.push(...applicationProblems(settings, modules));
      if (problems.length > 0) throw new ConfigurationError(problems);
      return lifecycle.open(settings, modules);
    },
  };
  return [
    { provide: Lifecycle, useFactory: () => new Lifecycle() },
    units,
    { provide: Jobs, inject: [Units], useFactory: ({ jobs }: Units) => jobs },
    ...TYPES.flatMap((type) => providersOf(type, [...declared, ...takeOver])),
  ];
}

/** What `getDataSourceToken()` of `@nestjs/typeorm` gives. */
function nestTypeOrmToken(name: string): InjectionToken {
  return name === 'default' ? DataSource : `${name}DataSource`;
}

function withDataSources(
  config: ModuleConfig,
  taken: ReadonlyMap<string, DataSource | undefined>,
): UnitsConfig {
  if (taken.size === 0) return config as UnitsConfig;
  const problems = [...taken].flatMap(([name, source]) => {
    if (!source) return `takeOver has '${name}', but no TypeOrmModule.forRoot() has that name.`;
    return Object.hasOwn(config?.units ?? {}, name)
      ? `'${name}' is in both takeOver and units.`
      : [];
  });
  if (problems.length > 0) throw new ConfigurationError(problems);
  return { ...config, units: { ...Object.fromEntries(taken), ...config?.units } } as UnitsConfig;
}

function applicationProblems(settings: Settings, modules: ModulesContainer): string[] {
  const [root, ...twins] = [...modules.values()].filter(({ providers }) =>
    providers.has(Lifecycle),
  );
  if (twins.length > 0) {
    return ['UnitsModule.forRoot() is imported more than once. Declare all units in one.'];
  }
  const others = [...modules.values()].filter((module) => module !== root);
  const problems = TYPES.flatMap((type) =>
    [undefined, ...qualifiersOf(type)].flatMap((name) => {
      const token = getUnitToken(name, type);
      const problem = absence(name, settings);
      const isOverridden = !root!.providers.get(token)?.inject?.includes(Lifecycle);
      if (problem === undefined || isOverridden) return [];
      return consumersOf(token, others).map((consumer) => `${consumer}: ${problem}`);
    }),
  );
  for (const { providers, controllers } of others) {
    for (const { metatype } of [...providers.values(), ...controllers.values()])
      if (isClass(metatype)) problems.push(...containerOnly(metatype));
  }
  if (settings.implicitTransactions) {
    problems.push('implicitTransactions does not work in Nest. Put @Transactional() on the class.');
  }
  return problems;
}

/** What a class relies on that only our container does, where ignoring it would lose work. */
function containerOnly(type: Class): string[] {
  const problems = declarationsOf(type)
    .roles.filter(({ schedule, durable }) => schedule || durable !== undefined)
    .map(
      ({ member }) =>
        `${type.name}.${String(member)}: @Scheduled and durable observers do not work in Nest. ` +
        `Inject Jobs, and call its schedule() or handle().`,
    );
  if (needsOf(type).some(({ token }) => isClass(token) && CONTEXT in token.prototype)) {
    problems.push(
      `${type.name}: in Nest, @Transactional methods do not use an injected PersistenceContext. ` +
        `Make one with new, and pass it to runInTransaction() as managed.`,
    );
  }
  return problems;
}

function absence(name: string | undefined, { units, defaultUnit }: Settings): string | undefined {
  const names = [...units.keys()];
  if (names.length === 0 || units.has(name ?? defaultUnit ?? '')) return undefined;
  return `there is ${noSuchUnit(name, names)}`;
}

function providersOf(type: UnitType, declared: readonly string[]): FactoryProvider[] {
  const names = [...new Set([...declared, ...qualifiersOf(type)])];
  const tokens = names.map((name) => getUnitToken(name, type));
  const make = (units: Units, name: string | undefined): unknown => {
    try {
      return type === DataSource ? units.dataSource(name) : units.manager(name);
    } catch (error) {
      return unusable(type, error);
    }
  };
  const named = names.map((name) => ({
    provide: getUnitToken(name, type),
    inject: [Units, Lifecycle],
    useFactory: (units: Units) => make(units, name),
  }));
  // It goes through the default unit's provider, so that overriding that one is enough.
  const bare = {
    provide: getUnitToken(undefined, type),
    inject: [Units, Lifecycle, ...tokens],
    useFactory: (units: Units, { defaultUnit }: Lifecycle, ...instances: unknown[]) =>
      instances[names.findIndex((name) => name === defaultUnit)] ?? make(units, undefined),
  };
  return [...named, bare];
}
