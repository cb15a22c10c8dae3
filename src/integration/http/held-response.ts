import type { ServerResponse } from 'node:http';
import { nextTurn, now } from '../../base/timers';
import { answerPlainly, headOf, setHead, type Head } from './head';
import { Listeners } from './listeners';
import { callbackIn, Output, OUTPUT, type Method, type OutputName } from './output';
import { Rehearsal } from './rehearsal';

/** Past this, a writer is no longer told to go on. */
export const MAX_HELD_MIB = 64;

const FLAGS = ['headersSent', 'writableNeedDrain', 'writableEnded', 'writableFinished'] as const;
const MUTED = [...OUTPUT, 'setHeader', 'setHeaders', 'appendHeader', 'removeHeader', 'destroy'];

/** The transaction that a response is held for. */
export interface Holder {
  /** Whether the commit has to wait for work, which may in turn be waiting for the response. */
  isCommitBlocked(): boolean;
  onAnswer(status: number): void;
  /** The answer cannot be sent. Gives `false` if the commit has begun. */
  onRefusal(error: unknown): boolean;
  /** Gives `true` if it will answer with an error, for which the socket has to stay open. */
  onDestroy(error: unknown): boolean;
}

/**
 * Keeps back all that is written to a response, until it is known whether that is true. A writer
 * meets back-pressure meanwhile, unless the commit is blocked: then it is told that its output is
 * written, or each would wait for the other.
 */
export class HeldResponse {
  #state: 'holding' | 'released' | 'discarded' = 'holding';
  readonly #calls: Output[] = [];
  /** How many of them the writer takes for written. */
  #acknowledged = 0;
  #isAcknowledgementDue = false;
  #bytes = 0;
  #grewAt = 0;
  #hasAuthorEnded = false;
  readonly #methods: Record<string, Method | undefined>;
  readonly #original: Record<string, Method> = {};
  readonly #ours = new Set<Method>();
  readonly #rehearsal: Rehearsal;
  readonly #listeners: Listeners;
  readonly #headAtStart: Head;
  #headAtAnswer: Head | undefined;

  constructor(
    private readonly response: ServerResponse,
    private readonly holder: Holder,
  ) {
    this.#methods = response as unknown as Record<string, Method>;
    this.#headAtStart = headOf(response);
    this.#rehearsal = new Rehearsal(response);
    this.#listeners = new Listeners(
      response,
      () => holder.isCommitBlocked(),
      () => this.#acknowledgeSoon(),
    );
    for (const name of OUTPUT) this.#override(name, (args) => this.#hold(name, args));
    // express-session calls it although `headersSent` is set, and its cookie would come too late.
    this.#override('_implicitHeader', (_, original) => this.isEmpty && original());
    this.#override('destroy', (args, original) =>
      !this.isEmpty && !response.destroyed && holder.onDestroy(args[0])
        ? response
        : original(...args),
    );
  }

  get isEmpty(): boolean {
    return this.#calls.length === 0;
  }

  get isFull(): boolean {
    return this.#bytes > MAX_HELD_MIB * 2 ** 20;
  }

  /** When it last took output that there was room for. */
  get grewAt(): number {
    return this.#grewAt;
  }

  get hasEnd(): boolean {
    return this.#calls.at(-1)?.name === 'end';
  }

  /** Whether its author has called `end()`, and so will not write into another's answer. */
  get isComplete(): boolean {
    return this.hasEnd || this.#hasAuthorEnded;
  }

  /** Middleware that comes after us, such as compression, passes on an end late and a bad chunk never. */
  watchAuthor(): void {
    for (const name of ['write', 'addTrailers', 'end']) {
      const method = this.#methods[name]!;
      if (this.#state !== 'holding' || this.#ours.has(method)) continue;
      this.#install(name, (...args) => {
        try {
          const result = method.apply(this.response, args);
          if (name === 'end' && !this.isEmpty) this.#hasAuthorEnded = true;
          return result;
        } catch (error) {
          if (this.isEmpty || !this.holder.onRefusal(error)) throw error;
          return this.#ignore(name, args);
        }
      });
    }
  }

  /** Sends what was held, and lets the rest through. */
  release(): void {
    const { response } = this;
    const isDrainOwed = !this.hasEnd && response.writableNeedDrain;
    let hasRoom = true;
    for (const { name, args, callback } of this.#leave('released', this.#headAtAnswer)) {
      // Node does the same, and middleware takes a callback of `end` for a chunk.
      if (callback && name === 'end') response.once('finish', callback);
      const result = this.#original[name]!(
        ...args,
        ...(callback && name !== 'end' ? [callback] : []),
      );
      if (name === 'write') hasRoom = result !== false;
    }
    if (isDrainOwed && (hasRoom || response.destroyed)) response.emit('drain');
    this.#listeners.handOver();
  }

  /** Forgets what was held, with its status and headers, so that another answer can be given. */
  discard(status: number): void {
    const calls = this.#leave('discarded', { ...this.#headAtStart, statusCode: status });
    // Middleware that has wrapped these since, such as compression, has seen its one end().
    Object.assign(this.response, this.#original);
    this.#listeners.restore();
    this.response.addTrailers({});
    for (const { callback } of calls) notSent(callback);
  }

  /** Answers in place of a handler that is still at work, and ignores what it does from now on. */
  replace(status: number): void {
    this.discard(status);
    answerPlainly(this.response, status);
    for (const name of MUTED) this.#methods[name] &&= (...args) => this.#ignore(name, args);
  }

  #override(name: string, whileHolding: (args: unknown[], original: Method) => unknown): void {
    const original = this.#methods[name]?.bind(this.response);
    if (!original) return;
    this.#original[name] = original;
    this.#install(name, (...args) => {
      if (this.#state === 'released') return original(...args);
      return this.#state === 'holding' ? whileHolding(args, original) : this.#ignore(name, args);
    });
  }

  #install(name: string, method: Method): void {
    this.#ours.add((this.#methods[name] = method));
  }

  #hold(name: OutputName, args: unknown[]): unknown {
    const { response, holder } = this;
    // As Node does, so that compression after us decides now on what it does with the body.
    if (name === 'flushHeaders' && this.isEmpty) response.writeHead(response.statusCode);
    const { isEmpty } = this;
    if (this.hasEnd || name === (isEmpty ? 'flush' : 'writeHead')) return this.#ignore(name, args);

    const call = new Output(name, args);
    try {
      this.#rehearsal.check(call);
    } catch (error) {
      if (!holder.onRefusal(error)) throw error;
    }
    this.#calls.push(call);
    if (!this.isFull) this.#grewAt = now();
    this.#bytes += call.bytes;
    // Frameworks read these to see whether they still have to answer, and streams whether to wait.
    if (name === 'end') pretend(response, 'writableEnded', true);
    pretend(
      response,
      'writableNeedDrain',
      name !== 'end' && (name === 'write' || response.writableNeedDrain),
    );
    if (isEmpty) {
      pretend(response, 'headersSent', true);
      if (name === 'writeHead') response.statusCode = Number(args[0]);
      this.#headAtAnswer = headOf(response);
      this.watchAuthor();
      holder.onAnswer(response.statusCode);
    }
    this.#acknowledgeSoon();
    return name === 'write' ? false : response;
  }

  /** A handler that returns without waiting for its output has done so by the next turn. */
  #acknowledgeSoon(): void {
    if (this.#isAcknowledgementDue) return;
    this.#isAcknowledgementDue = true;
    void nextTurn().then(() => {
      this.#isAcknowledgementDue = false;
      if (this.holder.isCommitBlocked() && (this.hasEnd || !this.isFull)) this.#acknowledge();
    });
  }

  #acknowledge(): void {
    const { response, hasEnd } = this;
    const callbacks = this.#calls.slice(this.#acknowledged).map((call) => call.detach());
    this.#acknowledged = this.#calls.length;
    if (hasEnd) pretend(response, 'writableFinished', true);
    if (response.writableNeedDrain) {
      pretend(response, 'writableNeedDrain', false);
      response.emit('drain');
    }
    for (const callback of callbacks) callback?.();
    if (hasEnd) this.#listeners.tellOfEnd();
  }

  #ignore(name: string, args: unknown[]): unknown {
    notSent(callbackIn(args));
    return name === 'write' ? false : this.response;
  }

  #leave(state: 'released' | 'discarded', head: Head | undefined): Output[] {
    const { response } = this;
    this.#state = state;
    for (const flag of FLAGS) Reflect.deleteProperty(response, flag);
    if (head && !response.headersSent) setHead(response, head);
    return this.#calls.splice(0);
  }
}

function pretend(response: ServerResponse, flag: (typeof FLAGS)[number], value: boolean): void {
  Object.defineProperty(response, flag, { value, configurable: true });
}

/** Whoever waits for a write that will never be made must not wait for ever. */
function notSent(callback: Method | undefined): void {
  if (callback) process.nextTick(callback, new Error('This output was not sent.'));
}
