import type { Database, Statement } from 'better-sqlite3';
import { ensure } from '../../base/maybe-promise';
import { standInFor, type SendNative } from '../native';

type Method = (...args: unknown[]) => unknown;

const STEPS = ['run', 'get', 'all', 'iterate'];
const MODES = ['default', 'deferred', 'immediate', 'exclusive'];

/** better-sqlite3 answers at once, so a write that would have to wait for its turn is refused. */
export function guardDatabase(native: object, send: SendNative): object {
  const database = native as Database;
  let isInside = false;

  /** What a `transaction()` function or a user's SQL function sends is part of the same turn. */
  const inTurn = (sql: string, run: () => unknown): unknown => {
    if (isInside) return run();
    const inside = (): unknown => {
      isInside = true;
      return ensure(run, () => (isInside = false));
    };
    return send(sql, inside, true);
  };

  const handle: Database = standInFor(database, {
    exec(sql: string): Database {
      inTurn(sql, () => database.exec(sql));
      return handle;
    },
    prepare(sql: string): Statement {
      const statement = database.prepare(sql);
      if (statement.reader && statement.readonly) return statement;
      const real = statement as unknown as Record<string, Method>;
      const steps = STEPS.map((name) => [
        name,
        (...args: unknown[]) => inTurn(sql, () => real[name]!(...args)),
      ]);
      return standInFor(statement, Object.fromEntries(steps) as object);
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
