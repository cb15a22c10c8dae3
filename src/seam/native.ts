/** Makes the statements on the connection from `runner.connect()` go where the runner's own go. */
import { TransactionStateError } from '../base/errors';
import { andThen, attempt, ignore, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { Action } from '../connection/open-branch';
import type { SendNative } from '../dialect/native';
import type { Session } from '../dialect/session';
import { plainStatement, type Statement } from '../dialect/statement';
import { runInFrame, type Frame } from '../transaction/context';
import { wroteInReadOnly } from '../unit/read-only';
import type { Unit } from '../unit/unit';
import { orOrigin, type Route } from './route';

type Run = <T>(statement: Statement, action: Action<T>) => MaybePromise<T>;
type Answer<T> = { readonly value: T } | { readonly error: unknown };

/** TypeORM gives the same object at each call. */
const lastGiven = new WeakMap<Route, { real: unknown; level: unknown; guarded: object }>();

export function connectGuarded(route: Route): MaybePromise<unknown> {
  const { unit } = route;
  const origin = route.frame();
  return andThen(route.connect(), (real) => {
    if (!unit.dialect.guard) return real;
    const last = lastGiven.get(route);
    if (last && last.real === real && last.level === origin.level) return last.guarded;
    const guarded = unit.dialect.guard(real as object, sender(unit, runner(route, origin)));
    lastGiven.set(route, { real, level: origin.level, guarded });
    return guarded;
  });
}

/** Where the context is lost, the connection belongs to the transaction in which it was asked for. */
function runner(route: Route, origin: Frame): Run {
  const { unit } = route;
  const { isShared } = unit.dialect;
  return (statement, action) => {
    const frame = orOrigin(route.frame(), origin);
    const transaction = frame.level?.transaction;
    // On SQLite it is the session that keeps a transaction read-only, and this goes past it.
    if (isShared && transaction?.readOnly && statement.mayWrite) {
      throw wroteInReadOnly(transaction.name, unit.name);
    }
    return runInFrame(frame, () => route.run(statement, action));
  };
}

function sender(unit: Unit, run: Run): SendNative {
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
