/** One of the parties to a comparison: a data source with classes of its own, and all that it does. */
import { DataSource, type EntityManager } from 'typeorm';
import { openUnits, runInTransaction, type Units } from 'typeorm-units';
import type { TestDatabase } from '../support/databases';
import { IS_TYPEORM_0_3 } from '../support/differences';
import { declareClasses, type Class } from './classes';
import type { Model, Type } from './model';

export const SETTINGS = [
  'no transaction',
  'runner',
  'transaction()',
  'runInTransaction()',
] as const;
export type Setting = (typeof SETTINGS)[number];

export interface Outcome {
  result?: any;
  error?: any;
  readonly loads: string[];
  /** What a subscriber has heard of the statements. */
  readonly started: string[];
  readonly ended: string[];
  /** What the logger has. */
  readonly statements: [sql: string, parameters: unknown[]][];
  /** Whether a builder has written SQL, which it cannot do without escaping a name. */
  hasBuilt: boolean;
}

const nothingYet = (): Outcome => ({
  loads: [],
  started: [],
  ended: [],
  statements: [],
  hasBuilt: false,
});
const isRead = (sql: string) => sql.startsWith('SELECT');
const ignore = () => {};

export class Side {
  readonly classes: Map<Type, Class>;
  readonly source: DataSource;
  units?: Units;
  #outcome = nothingYet();

  private constructor(database: TestDatabase, model: Model) {
    this.classes = declareClasses(model, (listener, entity) => this.#noteLoad(listener, entity));
    const logQuery = (sql: string, parameters = []) =>
      isRead(sql) && this.#outcome.statements.push([sql, parameters]);
    this.source = new DataSource({
      ...database.options,
      ...model.options,
      entities: [...this.classes.values()],
      logger: {
        logQuery,
        logQueryError: ignore,
        logQuerySlow: ignore,
        logSchemaBuild: ignore,
        log: ignore,
      },
    });
  }

  /** Plain TypeORM, unless there is a `config` for a unit. */
  static async open(database: TestDatabase, model: Model, config?: object) {
    const side = new Side(database, model);
    const { driver, subscribers } = await side.source.initialize();
    const escape = driver.escape.bind(driver);
    driver.escape = (name) => ((side.#outcome.hasBuilt = true), escape(name));
    if (model.hearsLoads) {
      subscribers.push({
        afterLoad: (entity, { metadata, queryRunner }: any) =>
          side.#noteLoad(
            `subscriber, ${metadata.name}, ${queryRunner.isTransactionActive}`,
            entity,
          ),
      });
    }
    // TypeORM 0.3.20 announces no query on SQLite, where a unit does.
    if (model.hearsQueries && !(IS_TYPEORM_0_3 && database.kind === 'sqlite')) {
      const note =
        (when: 'started' | 'ended') =>
        ({ query, parameters, success }: any) => {
          if (isRead(query)) side.#outcome[when].push(`${success} ${query} ${parameters}`);
        };
      subscribers.push({ beforeQuery: note('started'), afterQuery: note('ended') });
    }
    if (config) side.units = await openUnits({ units: { main: side.source }, ...config });
    return side;
  }

  async observe(setting: Setting, call: (manager: EntityManager) => Promise<unknown>) {
    const outcome = (this.#outcome = nothingYet());
    try {
      outcome.result = await this.#within(setting, call);
    } catch (error) {
      outcome.error = error;
    }
    this.#outcome = nothingYet();
    return outcome;
  }

  async close() {
    await this.units?.close();
    await this.source.destroy();
  }

  async #within(setting: Setting, call: (manager: EntityManager) => Promise<unknown>) {
    const { source, units } = this;
    if (setting === 'no transaction') return call(source.manager);
    if (setting === 'runInTransaction()' && units)
      return runInTransaction(() => call(source.manager));
    if (setting !== 'runner') return source.transaction(call);
    const runner = source.createQueryRunner();
    try {
      return await call(runner.manager);
    } finally {
      await runner.release();
    }
  }

  /** With the properties that the entity has by then. */
  #noteLoad(listener: string, entity: any) {
    this.#outcome.loads.push(
      `${listener}: ${entity.constructor.name} ${entity.label} ${Object.keys(entity)}`,
    );
  }
}
