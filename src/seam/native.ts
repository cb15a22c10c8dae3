/** Makes the statements on the connection from `runner.connect()` go where the runner's own go. */
import { TransactionStateError } from '../base/errors';
import { andThen, attempt, ignore, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { SendNative } from '../dialect/native';
import type { Session } from '../dialect/session';
import { plainStatement, type Statement } from '../dialect/statement';
import { runInFrame, type Frame } from '../transaction/context';
import { wroteInReadOnly } from '../unit/read-only';
import { orOrigin, type Route } from './route';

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
    const guarded = unit.dialect.guard(real as object, sender(route, origin));
    lastGiven.set(route, { real, level: origin.level, guarded });
    return guarded;
  });
}

/** Where the context is lost, the connection belongs to the transaction in which it was asked for. */
function sender(route: Route, origin: Frame): SendNative {
  const { unit } = route;
  let isInside = false;

  return <T>(sql: string, use: (native: unknown) => MaybePromise<T>, isNow = false) => {
    const statement = asNative(plainStatement(sql, unit.dialect.querySql.syntax));
    const frame = orOrigin(route.frame(), origin);
    const transaction = frame.level?.transaction;
    // On SQLite it is the session that keeps a transaction read-only, and this goes past it.
    if (isNow && transaction?.readOnly && statement.mayWrite) {
      throw wroteInReadOnly(transaction.name, unit.name);
    }
    // What a `transaction()` function or a user's SQL function sends is part of the same turn.
    if (isInside) return (unit.permit(frame, statement), use(undefined));

    let isAbandoned = false;
    const inTurn = (native: unknown): MaybePromise<T> => {
      isInside = isNow;
      try {
        return isAbandoned ? (undefined as T) : use(native);
      } finally {
        isInside = false;
      }
    };
    const answer = runInFrame(frame, () =>
      route.run(statement, (session) =>
        andThen(session.flush(), () => answerOf(session, statement, inTurn)),
      ),
    );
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

/** A failure that the database's transaction survives is the caller's alone. */
function answerOf<T>(
  session: Session,
  statement: Statement,
  use: (native: unknown) => MaybePromise<T>,
): MaybePromise<Answer<T>> {
  return attempt<T, Answer<T>>(
    () => (session.sendNative ? session.sendNative(statement, use) : use(session.native)),
    (value) => ({ value }),
    (error) => {
      if (session.sendNative && (session.isAborted || !session.inTransaction)) throw error;
      return { error };
    },
  );
}

/** A lone `BEGIN` or `COMMIT` is let through, since the branch sees if it ends the transaction. */
function asNative(statement: Statement): Statement {
  const { control, isScript, first } = statement;
  const ofControl = isScript || first.includes('chain') ? 'control' : 'other';
  return { ...statement, kind: control ? ofControl : statement.kind, isNative: true };
}
