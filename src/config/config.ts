import type { DataSource, DataSourceOptions } from 'typeorm';
import type { Violation } from '../base/violation';
import type { StrategyName, TransactionStrategy } from '../transaction/strategy';

/** TypeORM's options, with room for what the environment gives: a port as a string, or nothing. */
export type UnitOptions<Options = DataSourceOptions> = Options extends unknown
  ? {
      [Key in keyof Options]: Key extends 'port' | 'poolSize'
        ? Options[Key] | string
        : Key extends 'database'
          ? Options[Key] | undefined
          : Options[Key];
    }
  : never;

/** class-validator's options. The last four cannot be switched on for entities. */
export interface ValidationOptions {
  readonly groups?: readonly string[];
  readonly always?: boolean;
  readonly strictGroups?: boolean;
  readonly skipMissingProperties?: boolean;
  readonly skipNullProperties?: boolean;
  readonly skipUndefinedProperties?: boolean;
  readonly stopAtFirstError?: boolean;
  readonly dismissDefaultMessages?: boolean;
  /** Applies to the values under `@ValidateNested`. Default false. */
  readonly forbidUnknownValues?: boolean;
  readonly whitelist?: boolean;
  readonly forbidNonWhitelisted?: boolean;
  readonly enableDebugMessages?: boolean;
  readonly validationError?: { readonly target?: boolean; readonly value?: boolean };
}

export interface UnitsConfig {
  /**
   * Each name is a unit's qualifier. A `DataSource` is joined to transactions as it is, and is
   * destroyed by whoever initialised it.
   */
  readonly units: Readonly<Record<string, UnitOptions | DataSource>>;
  /** What a bare `@Unit()` means. Default: the only unit, or the one named `default`. */
  readonly defaultUnit?: string;
  /** How a transaction over several units commits. Default `'resource-local'`. */
  readonly strategy?: StrategyName | 'JTA' | 'RESOURCE_LOCAL' | TransactionStrategy;
  /** The bound on every wait: for a connection, a lock, work in flight, shutdown. Default 10 000. */
  readonly waitTimeoutMs?: number;
  /** How often `jta` looks for branches that a crash has left. Default 10 000. */
  readonly recoveryIntervalMs?: number;
  /** Gets the errors that have no caller, such as an after-hook's. Default: a process warning. */
  readonly onError?: (error: unknown) => unknown;
  /** Makes every bean that injects a `@Unit` transactional. Default false. */
  readonly implicitTransactions?: boolean;
  /** Whether class-validator constraints are checked before a write, or how. Default true. */
  readonly validation?: boolean | ValidationOptions;
  /** Gives a violation's message, in the writer's context. `undefined` keeps class-validator's. */
  readonly translate?: (
    violation: Required<Violation>,
  ) => string | undefined | PromiseLike<string | undefined>;
  /** Whether a write of a stale `@VersionColumn` value is refused. Default true. */
  readonly optimisticLocking?: boolean;
  /** Gives the value for `@CreatedBy()` and `@ModifiedBy()`. */
  readonly currentUser?: () => unknown;
  /**
   * Gives PostgreSQL settings, such as `{ 'app.tenant': id }`, for each transaction on `unit` and each
   * statement outside one. They end with it. A value of `undefined` or `null` is not set.
   */
  readonly settings?: (
    unit: string,
  ) => Readonly<Record<string, string | number | bigint | boolean | null | undefined>> | undefined;
  /** The default of a transaction's option of that name. Default false. */
  readonly managed?: boolean;
  /** How many managed entities one context may hold. Default 100 000. */
  readonly maxManaged?: number;
  /** The largest page that a repository gives. Default 1 000. */
  readonly maxPageSize?: number;
  /** Whether PostgreSQL keeps reads and writes by key prepared, if no pooler is seen. Default true. */
  readonly preparedStatements?: boolean;
  /** Whether a query's SQL is built once for each shape of its options. Default true. */
  readonly compiledQueries?: boolean;
  /** What becomes of a statement that comes after its transaction has committed. Default `'refuse'`. */
  readonly lateWork?: 'refuse' | 'run';
  /** Lets a read on SQLite see another transaction's uncommitted rows, and not wait. Default false. */
  readonly dirtyReads?: boolean;
}

/** A config that has been checked, with its defaults filled in. */
export type Settings = Required<Omit<UnitsConfig, 'units' | Optional | 'strategy'>> &
  Pick<UnitsConfig, Optional> & {
    readonly units: ReadonlyMap<string, DataSourceOptions | DataSource>;
    readonly strategy: StrategyName | TransactionStrategy;
  };

type Optional = 'defaultUnit' | 'onError' | 'currentUser' | 'settings' | 'translate';

/** Gives the config its type. It is checked when the units are opened. */
export function defineConfig(config: UnitsConfig): UnitsConfig {
  return config;
}
