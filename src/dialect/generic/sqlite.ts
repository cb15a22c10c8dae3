import type { DataSource, Driver } from 'typeorm';
import { AbstractSqliteDriver } from 'typeorm/driver/sqlite-abstract/AbstractSqliteDriver';
import { messageOf, TransactionStateError } from '../../base/errors';
import { hasViolations } from '../sqlite/violations';
import type { Profile } from './profile';
import { embeddedQuerySql } from './query-sql';

/** What we use of a sql.js database. */
interface Database {
  export(): Uint8Array;
  exec(sql: string): { values: unknown[][] }[];
}

interface SqljsDriver extends Driver {
  readonly databaseConnection: Database;
  autoSave(): Promise<void>;
}

export const SQLITE: Profile = {
  querySql: embeddedQuerySql,
  levels: ['SERIALIZABLE'],
  savepoints: 'released',
  hasViolations,
  // Schema changes are transactional, and of a script only the first statement runs.
  isContained: () => true,
  isRefusedCommit: (error) => /constraint failed|database is locked/.test(messageOf(error)),
  isNeedlessRollback: (error) => messageOf(error).includes('no transaction is active'),
};

export function sqljsProfile(unit: string, dataSource: DataSource): Profile {
  const driver = dataSource.driver as SqljsDriver;
  const { autoSave } = dataSource.options as { autoSave?: boolean };
  let guarded: Database | undefined;
  let isInTransaction = (): boolean => false;

  /** To export, sql.js closes the database and opens it again, with every setting at its default. */
  function guard(database: Database): void {
    if (guarded === database) return;
    guarded = database;
    const exportDatabase = database.export.bind(database);
    database.export = () => {
      if (isInTransaction()) {
        throw new TransactionStateError(
          `Unit '${unit}' cannot be exported or saved while a transaction is open, which sql.js ` +
            `would roll back. Use autoSave, or wait for the transaction to end.`,
        );
      }
      const settings = ['foreign_keys', 'query_only'].map(
        (name) => `PRAGMA ${name} = ${Number(database.exec(`PRAGMA ${name}`)[0]!.values[0]![0])}`,
      );
      const bytes = exportDatabase();
      database.exec(settings.join('; '));
      return bytes;
    };
  }

  // A save during start-up has switched them off.
  if (autoSave) driver.databaseConnection.exec('PRAGMA foreign_keys = ON');
  guard(driver.databaseConnection);
  // The driver's own asks for the last id when another insert, or a save, may have come between.
  driver.createGeneratedMap = AbstractSqliteDriver.prototype.createGeneratedMap.bind(driver);

  return {
    ...SQLITE,
    // The session saves, so that a save that fails is not taken for a COMMIT that fails.
    driverView: { autoSave: () => Promise.resolve() },
    save: autoSave ? () => driver.autoSave() : undefined,
    async afterInsert(result, runner) {
      if (result.records.length > 0) return;
      const [{ id }] = (await runner.query('SELECT last_insert_rowid() AS id')) as [{ id: number }];
      result.raw = id;
    },
    onConnect(native, ask) {
      guard(native as Database);
      isInTransaction = ask;
    },
    close() {
      Reflect.deleteProperty(driver, 'createGeneratedMap');
      Reflect.deleteProperty(guarded!, 'export');
    },
  };
}
