import { AsyncResource } from 'node:async_hooks';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { isPromise } from 'node:util/types';
import { enterRequest } from '../../application/application';
import { ConfigurationError, WaitTimeoutError } from '../../base/errors';
import { currentRequests } from '../../container/contexts';
import { ScopeError } from '../../container/errors';
import { outsideTransaction } from '../../transaction/context';
import { answerPlainly } from './head';
import { Lifetime } from './lifetime';
import type { Plan } from './options';
import { RequestTransaction } from './transaction';

/** What differs from one server to the next. */
export interface Framework {
  /** Starts the application's work on the request. */
  proceed(exchange: Exchange): void;
  /** Has the application answer with an error that no handler threw, such as a failed commit. */
  answerWith(error: unknown, exchange: Exchange): void;
}

const exchanges = new WeakMap<IncomingMessage, Exchange>();

/** One request and its response, in a request scope and perhaps in a transaction. */
export class Exchange {
  readonly #scope = currentRequests()[0]!;
  readonly report = this.#scope.contexts.report;
  readonly #lifetime: Lifetime;
  #context = new AsyncResource('typeorm-units:http');
  #transaction: RequestTransaction | undefined;
  #transactionEnd: Promise<void> | undefined;

  static of(request: IncomingMessage): Exchange | undefined {
    return exchanges.get(request);
  }

  static open(
    request: IncomingMessage,
    response: ServerResponse,
    plan: Plan,
    framework: Framework,
  ): void {
    if (exchanges.has(request)) {
      throw new ConfigurationError(
        'This request already has a request scope. Install one, and choose which requests get a ' +
          'transaction with a function: { transaction: (request) => … }.',
      );
    }
    const serve = (): Promise<void> => {
      const exchange = new Exchange(request, response, plan, framework);
      return exchange.#serve().catch((error: unknown) => {
        exchange.report(error);
        answerPlainly(response, 500);
      });
    };
    // It is refused when the container is closing, and then error handlers have no beans either.
    outsideTransaction(() => enterRequest(plan.app, plan.visitor, serve)).catch((error: unknown) =>
      answerPlainly(response, error instanceof ScopeError ? 503 : 500),
    );
  }

  private constructor(
    request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly plan: Plan,
    private readonly framework: Framework,
  ) {
    exchanges.set(request, this);
    this.#lifetime = new Lifetime(request, response, plan.graceMs);
    // A body's events come from the socket, which belongs to no request.
    const emit = request.emit.bind(request) as (...args: unknown[]) => boolean;
    request.emit = (...args: unknown[]) => this.resume(() => emit(...args));
  }

  /** Runs `fn` in this request, even from the callback of a library that loses the async context. */
  resume<T>(fn: () => T): T {
    return currentRequests().includes(this.#scope) ? fn() : this.#context.runInAsyncScope(fn);
  }

  /** Runs a handler. If it gives a promise, that is its work, unless `willAnswer` says there is more. */
  handle<T>(handler: () => T, willAnswer?: (value: unknown) => boolean): T {
    const endTurn = this.#lifetime.nextTurn();
    this.#transaction?.handlerStarts();
    const result = this.resume(handler);
    if (isPromise(result)) {
      this.#lifetime.waitFor(result.then((value) => willAnswer?.(value) || endTurn()));
    }
    return result;
  }

  /** `handle`, for a caller that deals with the handler's errors itself. */
  attempt(handler: () => unknown, onError: (error: unknown) => void): void {
    try {
      const result = this.handle(handler);
      if (isPromise(result)) this.#lifetime.waitFor(result.catch(onError).catch(this.report));
    } catch (error) {
      onError(error);
    }
  }

  /** The handler has left the answer to whatever `next` runs. */
  passOn(next: () => void): void {
    this.#lifetime.nextTurn();
    this.resume(next);
  }

  /** Rolls back, and then lets `next` deal with the error outside the transaction. */
  fail(error: unknown, next: () => void): void {
    const transaction = this.#transaction;
    if (!transaction) return this.passOn(next);
    transaction.rollBack(error);
    this.#afterTransaction(() => this.passOn(() => outsideTransaction(next)));
  }

  /** An error handler has let the request go on. What follows gets a transaction again. */
  recover(next: () => void): void {
    this.passOn(this.response.headersSent ? next : () => this.#begin(next));
  }

  async #serve(): Promise<void> {
    this.#begin(() => this.framework.proceed(this));
    if (!(await this.#lifetime.over)) this.report(overdue(this.plan.graceMs));
    if (!this.#transaction) return;
    this.#transaction.rollBack(new Error('The client hung up, and the handler gave no answer.'));
    await this.#transactionEnd;
  }

  #begin(proceed: () => void): void {
    const options = this.plan.transaction;
    if (!options) return proceed();
    const transaction = (this.#transaction = new RequestTransaction(this.response, {
      onAnswer: () => this.#afterTransaction(),
      answerWith: (error) => this.passOn(() => this.framework.answerWith(error, this)),
      report: this.report,
    }));
    this.#transactionEnd = outsideTransaction(() =>
      transaction.run(options, () => {
        this.#context = new AsyncResource('typeorm-units:http');
        proceed();
      }),
    );
  }

  #afterTransaction(fn?: () => void): void {
    // A handler that answers or throws at once does so before `#transactionEnd` is set.
    const ended = Promise.resolve().then(() => this.#transactionEnd);
    this.#lifetime.waitFor(ended.then(fn).catch(this.report));
  }
}

function overdue(graceMs: number): WaitTimeoutError {
  return new WaitTimeoutError(
    `A handler had not finished ${graceMs} ms after its response closed, so its request scope ` +
      `was ended under it. End the response on every path, or raise graceMs.`,
  );
}
