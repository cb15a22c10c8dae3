import { AsyncResource } from 'node:async_hooks';
import type { Readable } from 'node:stream';
import type { QueryRunner } from 'typeorm';
import { WaitTimeoutError } from '../base/errors';
import { toPromise } from '../base/maybe-promise';
import { clearInterval, now, setInterval } from '../base/timers';
import type { Action } from '../connection/open-branch';
import { plainStatement } from '../dialect/statement';
import { keptReadOnly } from '../unit/read-only';
import type { Route } from './route';

const LOOK_MS = 20;

/** A cursor has the connection to itself, so its turn lasts until it is closed. */
export function openStream(
  route: Route,
  runner: QueryRunner,
  sql: string,
  values: unknown[] | undefined,
): Promise<Readable> {
  const { name, waitTimeoutMs, dialect } = route.unit;
  const frame = route.frame();
  const { level } = frame;
  const statement = { ...plainStatement(sql, dialect.querySql.syntax), isStream: true };
  const caller = new AsyncResource('typeorm-units.stream');
  return new Promise((resolve, reject) => {
    const read: Action<object> = async (session, turns) => {
      const stream = await session.stream(sql, values, runner);
      // Rows come in the socket's context, where a listener's writes would commit on their own.
      stream.emit = caller.bind(stream.emit.bind(stream));
      resolve(stream);
      let timer: NodeJS.Timeout | undefined;
      let lastAlone = now();
      await new Promise((closed, failed) => {
        // Leaving a `for await` early aborts the stream, and that is no failure.
        stream.on('error', (error) => error.name !== 'AbortError' && failed(error));
        stream.on('close', closed);
        timer = setInterval(() => {
          if (level?.ended) stream.destroy(level.endedError(`A stream on unit '${name}'`));
          if (!turns.hasWaiters) lastAlone = now();
          if (now() - lastAlone > waitTimeoutMs) stream.destroy(inTheWay(route));
          if (session.isBroken) failed(abandon(stream));
        }, LOOK_MS).unref();
      }).finally(() => clearInterval(timer));
      return {};
    };
    toPromise(() => route.run(statement, keptReadOnly(route.unit, frame, statement, read))).catch(
      reject,
    );
  });
}

/** pg's cursor waits for the server to confirm that it is closed, even when the server is gone. */
function abandon(stream: Readable): Error {
  const error = stream.errored ?? new Error('Connection terminated');
  stream.destroy(error).emit('error', error);
  return error;
}

function inTheWay({ unit }: Route): WaitTimeoutError {
  return new WaitTimeoutError(
    `A statement on unit '${unit.name}' waited ${unit.waitTimeoutMs} ms for a stream on the ` +
      `same connection. Read the stream to its end first, or use a repository's streamBy method, ` +
      `which reads in batches.`,
  );
}
