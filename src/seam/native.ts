/** Makes the statements on the connection from `runner.connect()` go where the runner's own go. */
import { TransactionStateError } from '../base/errors';
import { andThen, attempt, ignore, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { Action } from '../connection/branch';
import type { SendNative } from '../dialect/native';
import type { Session } from '../dialect/session';
import { plainStatement, type Statement } from '../dialect/statement';
import type { Unit } from '../unit/unit';

/** Runs a statement of a runner, as `Route.run` does. */
export type Run = <T>(statement: Statement, action: Action<T>) => MaybePromise<T>;

type Answer<T> = { readonly value: T } | { readonly error: unknown };

export function nativeSender(unit: Unit, run: Run): SendNative {
  return <T>(sql: string, use: (native: unknown) => MaybePromise<T>, isNow = false) => {
    let isAbandoned = false;
    // Its failure is left to the database, as the caller may have a savepoint of its own.
    const send = (session: Session): MaybePromise<Answer<T>> =>
      attempt<T, Answer<T>>(
        () => (isAbandoned ? (undefined as T) : use(session.native)),
        (value) => ({ value }),
        (error) => ({ error }),
      );
    const statement = asNative(plainStatement(sql, unit.dialect.querySql.syntax));
    const answer = run(statement, (session) => andThen(session.flush(), () => send(session)));
    if (isNow && isThenable(answer)) {
      isAbandoned = true;
      answer.catch(ignore);
      throw new TransactionStateError(
        `A write on the driver's own connection of unit '${unit.name}' was refused: other work has ` +
          `that connection, and this call cannot wait. Send it with the query runner's query().`,
      );
    }
    return andThen(answer, (given) => {
      if ('error' in given) throw given.error;
      return given.value;
    });
  };
}

/** A lone `BEGIN` or `COMMIT` is let through, since the branch sees if it ends the transaction. */
function asNative(statement: Statement): Statement {
  const { control, isScript, first } = statement;
  if (!control) return statement;
  return { ...statement, kind: isScript || first.includes('chain') ? 'control' : 'other' };
}
