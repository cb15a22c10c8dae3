import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { clearTimeout, setTimeout } from '../../base/timers';

/** Tells when a request is over: its response has closed, and its handlers have done their work. */
export class Lifetime {
  /** Resolves with `false` if the handlers were still at work `graceMs` after the close. */
  readonly over: Promise<boolean>;
  #resolve!: (isInTime: boolean) => void;
  #timer: NodeJS.Timeout | undefined;
  #pending = 0;
  #isClosed = false;
  #isEnded = false;
  /** Whoever is expected to answer. A handler that gives no promise is at work until it does. */
  #turn: object | undefined = {};

  constructor(
    request: IncomingMessage,
    private readonly response: ServerResponse,
    graceMs: number,
  ) {
    this.over = new Promise((resolve) => (this.#resolve = resolve));
    // Once the client has gone, no event tells of end().
    const end = response.end.bind(response) as (...args: unknown[]) => ServerResponse;
    response.end = (...args: unknown[]) => {
      this.#isEnded = true;
      this.#check();
      return end(...args);
    };
    onClose(request, response, () => {
      this.#isClosed = true;
      if (!this.#check()) this.#timer = setTimeout(this.#resolve, graceMs, false).unref();
    });
  }

  waitFor(work: Promise<unknown>): void {
    this.#pending++;
    const done = (): void => {
      this.#pending--;
      this.#check();
    };
    work.then(done, done);
  }

  /** Passes the duty to answer on. The result ends that duty, unless it has moved on again. */
  nextTurn(): () => void {
    const turn = (this.#turn = {});
    return () => {
      if (this.#turn === turn) this.#turn = undefined;
    };
  }

  #check(): boolean {
    // A stream that is piped to a closed response never ends it.
    const hasAnswered = this.#isEnded || this.response.headersSent;
    if (!this.#isClosed || this.#pending > 0 || (this.#turn && !hasAnswered)) return false;
    clearTimeout(this.#timer);
    this.#resolve(true);
    return true;
  }
}

/** Pipelined responses that wait for their socket. Node does not tell them when it closes. */
const queued = new WeakMap<Socket, Set<() => void>>();

function onClose({ socket }: IncomingMessage, response: ServerResponse, fn: () => void): void {
  if (response.closed || socket.destroyed) return fn();
  const waiting = response.socket ? undefined : queueOf(socket);
  const closed = (): void => {
    waiting?.delete(closed);
    response.off('close', closed);
    fn();
  };
  waiting?.add(closed);
  response.on('close', closed);
}

function queueOf(socket: Socket): Set<() => void> {
  const known = queued.get(socket);
  if (known) return known;
  const waiting = new Set<() => void>();
  queued.set(socket, waiting);
  socket.once('close', () => waiting.forEach((closed) => closed()));
  return waiting;
}
