import { InstanceChecker, type DataSource, type DataSourceOptions } from 'typeorm';
import {
  aBoolean,
  aCount,
  aDuration,
  aFunction,
  anArrayOf,
  aNumber,
  asGiven,
  checkKeys,
  must,
  oneOf,
  type Check,
  type Refuse,
} from '../base/checks';
import { ConfigurationError } from '../base/errors';
import { isKeyed } from '../base/objects';
import { didYouMean, nearest, notOneOf, quoted, spelled } from '../base/suggest';
import { DATABASES, UNSERVED } from '../dialect/databases';
import { isUnset, unsetProblem } from '../dialect/option-problems';
import { DEFAULT_WAIT_TIMEOUT_MS } from '../transaction/host';
import { ISOLATION_LEVELS } from '../transaction/options';
import { aStrategy } from '../transaction/strategy';
import { configIn } from './config-in';
import type { Settings, UnitsConfig, ValidationOptions } from './config';

const DEFAULTS = {
  strategy: 'resource-local',
  waitTimeoutMs: DEFAULT_WAIT_TIMEOUT_MS,
  recoveryIntervalMs: 10_000,
  implicitTransactions: false,
  validation: true,
  optimisticLocking: true,
  managed: false,
  maxManaged: 100_000,
  maxPageSize: 1000,
  preparedStatements: true,
  compiledQueries: true,
  lateWork: 'refuse',
  dirtyReads: false,
} as const;

const off = (why: string): Check => must(`false: ${why}`, (value) => value === false);
const noValues = off('an EntityValidationError holds no values, which may be secrets');
const noWhitelist = off('it would strip or refuse every column that has no constraint');

const VALIDATION_CHECKS: Record<keyof ValidationOptions, Check> = {
  groups: anArrayOf('string', 'an array of names'),
  always: aBoolean,
  strictGroups: aBoolean,
  skipMissingProperties: aBoolean,
  skipNullProperties: aBoolean,
  skipUndefinedProperties: aBoolean,
  stopAtFirstError: aBoolean,
  dismissDefaultMessages: aBoolean,
  forbidUnknownValues: aBoolean,
  whitelist: noWhitelist,
  forbidNonWhitelisted: noWhitelist,
  enableDebugMessages: off('class-validator is not called where it would have something to say'),
  validationError: anObjectOf({ target: noValues, value: noValues }, 'an object'),
};

const aValidation: Check = (value, refuse) =>
  typeof value === 'boolean'
    ? value
    : anObjectOf(VALIDATION_CHECKS, `true or false, or class-validator's options`)(value, refuse);

const CHECKS: Record<keyof UnitsConfig, Check> = {
  units: asGiven,
  defaultUnit: must('the name of a unit', (value) => typeof value === 'string'),
  strategy: aStrategy,
  waitTimeoutMs: aDuration,
  recoveryIntervalMs: aDuration,
  onError: aFunction,
  implicitTransactions: aBoolean,
  validation: aValidation,
  translate: aFunction,
  optimisticLocking: aBoolean,
  currentUser: aFunction,
  settings: aFunction,
  managed: aBoolean,
  maxManaged: aCount,
  maxPageSize: aCount,
  preparedStatements: aBoolean,
  compiledQueries: aBoolean,
  lateWork: oneOf(['refuse', 'run']),
  dirtyReads: aBoolean,
};

const aClassList: Check = (value, refuse) => {
  const holes = Object.entries(value as object).filter(([, entry]) => !entry);
  if (typeof value !== 'object') refuse('must be an array.');
  else if (holes.length === 0) return value;
  else refuse(`has nothing at position ${holes[0]![0]}. The likely cause is a circular import.`);
  return undefined;
};

const UNIT_CHECKS: Record<string, Check> = {
  port: aNumber('a port number', (n) => Number.isInteger(n) && Number(n) > 0 && Number(n) < 65536),
  poolSize: aCount,
  isolationLevel: oneOf(ISOLATION_LEVELS),
  entities: aClassList,
  migrations: aClassList,
  subscribers: aClassList,
};

const TYPEORM_KEYS = (
  'type name entities subscribers isolationLevel migrations migrationsTableName ' +
  'migrationsTransactionMode metadataTableName namingStrategy logging logger ' +
  'maxQueryExecutionTime poolSize synchronize migrationsRun dropSchema entityPrefix ' +
  'entitySkipConstructor extra relationLoadStrategy typename cache isolateWhereStatements ' +
  'invalidWhereValuesBehavior'
).split(' ');

/** What other libraries call these. */
const ALIASES = new Map([
  ['user', 'username'],
  ['connectionString', 'url'],
  ['filename', 'database'],
  ['isolation', 'isolationLevel'],
  ['pg', 'postgres'],
  ['postgresql', 'postgres'],
  ['sqlite', 'better-sqlite3'],
  ['sqlite3', 'better-sqlite3'],
]);

/** The settings are fit to use only if there are no problems. */
export function readConfig(
  source: unknown,
  isUnit: (dataSource: DataSource) => boolean,
): { settings: Settings; problems: string[] } {
  if (!isKeyed(source)) {
    throw new ConfigurationError('The config must be an object: defineConfig({ units: { … } }).');
  }
  if (source instanceof Promise) throw new ConfigurationError('The config is a promise. Await it.');
  const found = configIn(source);
  if (!found && 'default' in source) return readConfig(source.default, isUnit);
  const config = (found ?? source) as UnitsConfig;
  const problems: string[] = [];
  const refuse: Refuse = (problem) => problems.push(problem);
  const given = checkKeys(config, CHECKS, refuse) as Partial<Omit<Settings, 'units'>>;

  const units = new Map<string, DataSourceOptions | DataSource>();
  const declared = isKeyed(config.units) ? Object.entries(config.units) : [];
  if (declared.length === 0) refuse(`units must name at least one: units: { main: { type, … } }.`);
  for (const [name, unit] of declared) {
    const twin = declared.find(([, other]) => other === unit)![0];
    if (twin !== name && InstanceChecker.isDataSource(unit)) {
      refuse(`units.${name} is the same DataSource as units.${twin}. Each unit needs its own.`);
    }
    if (InstanceChecker.isDataSource(unit) && isUnit(unit)) {
      refuse(`units.${name} is a DataSource that is open as another unit. Close that one first.`);
    }
    units.set(name, readUnit(`units.${name}`, unit, refuse));
  }

  const names = [...units.keys()];
  const { defaultUnit = names.length === 1 ? names[0] : names.find((n) => n === 'default') } =
    given;
  if (defaultUnit !== undefined && !units.has(defaultUnit)) {
    refuse(`defaultUnit ${notOneOf(defaultUnit, names)}`);
  }
  return { settings: { ...DEFAULTS, ...given, units, defaultUnit }, problems };
}

function readUnit(place: string, unit: unknown, refuse: Refuse): DataSourceOptions | DataSource {
  const isDataSource = InstanceChecker.isDataSource(unit);
  if (!isKeyed(unit)) {
    refuse(
      `${place} must be TypeORM's options or a DataSource: { type: 'postgres', url, entities }.`,
    );
    return unit as DataSourceOptions;
  }

  const options: Record<string, unknown> = { ...(isDataSource ? unit.options : unit) };
  const types = [...DATABASES.keys()];
  const type = spelled(options.type, types);
  const database = type && DATABASES.get(type);
  const inUnit: Refuse = (problem) => refuse(`${place}.${problem}`);
  if (!database) {
    const alias = ALIASES.get(String(options.type).toLowerCase());
    const why = UNSERVED.get(String(options.type));
    if ('type' in options && isUnset(options.type)) inUnit(unsetProblem('type', options.type));
    else if (alias) inUnit(`type must be one of ${quoted(types)}.${didYouMean(alias, types)}`);
    else if (why)
      inUnit(`type must be one of ${quoted(types)}. This one cannot be a unit: ${why}.`);
    else inUnit(`type ${notOneOf(options.type, types)}`);
  }
  if (isDataSource) return unit;

  const known = [...TYPEORM_KEYS, ...(database ? database.keys : [])];
  for (const [key, value] of Object.entries(options)) {
    if (Object.hasOwn(UNIT_CHECKS, key) && value !== undefined && value !== null) {
      options[key] = UNIT_CHECKS[key]!(value, (problem) => inUnit(`${key} ${problem}`));
    }
    if (Object.hasOwn(CHECKS, key) && !known.includes(key)) {
      inUnit(`${key} belongs beside units: defineConfig({ units: { … }, ${key} }).`);
      continue;
    }
    // Any other key may be one that a newer TypeORM knows.
    const meant = known.includes(key) ? undefined : (ALIASES.get(key) ?? nearest(key, known)[0]);
    if (database && meant && known.includes(meant)) {
      inUnit(`${key} is not an option. Did you mean '${meant}'?`);
    }
  }
  if (database) database.check(options).forEach(inUnit);
  return { ...options, type } as DataSourceOptions;
}

function anObjectOf(checks: Record<string, Check>, be: string): Check {
  return (value, refuse) =>
    isKeyed(value)
      ? checkKeys(value, checks, (problem) => refuse(`has a problem: ${problem}`))
      : must(be, isKeyed)(value, refuse);
}
