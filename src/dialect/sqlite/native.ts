import type { Database, PragmaOptions, Statement } from 'better-sqlite3';
import { standInFor, type SendNative } from '../native';
import { SQLITE } from '../scanner';
import { plainStatement } from '../statement';

type Method = (...args: unknown[]) => unknown;

const STEPS = ['run', 'get', 'all'];
const MODES = ['default', 'deferred', 'immediate', 'exclusive'];

/** better-sqlite3 answers at once, so a write that would have to wait for its turn is refused. */
export function guardDatabase(native: object, send: SendNative): object {
  const database = native as Database;
  const inTurn = (sql: string, run: () => unknown): unknown => send(sql, run, true);

  const handle: Database = standInFor(database, {
    exec(sql: string): Database {
      inTurn(sql, () => database.exec(sql));
      return handle;
    },
    pragma(source: string, options?: PragmaOptions): unknown {
      const run = (): unknown => database.pragma(source, options);
      const sql = `PRAGMA ${source}`;
      return plainStatement(sql, SQLITE).mayWrite ? inTurn(sql, run) : run();
    },
    prepare(sql: string): Statement {
      const statement = database.prepare(sql);
      if (statement.reader && statement.readonly) return statement;
      const real = statement as unknown as Record<string, Method>;
      const steps = STEPS.map((name) => [
        name,
        (...args: unknown[]) => inTurn(sql, () => real[name]!(...args)),
      ]);
      const members = Object.fromEntries(steps) as Record<string, Method>;
      // SQLite has made the whole change at the first row, and an open iterator would block a rollback.
      members.iterate = (...args) => (members.all!(...args) as unknown[]).values();
      return standInFor(statement, members);
    },
    transaction(work: Method): Method {
      const real = database.transaction(work) as unknown as Record<string, Method>;
      const modes = MODES.map((mode): [string, Method] => [
        mode,
        function (this: unknown, ...args) {
          return inTurn('SAVEPOINT transaction', () => real[mode]!.apply(this, args));
        },
      ]);
      return Object.assign(modes[0]![1], Object.fromEntries(modes), { database: handle });
    },
  });
  return handle;
}
