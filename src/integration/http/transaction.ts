import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream/promises';
import { causeChain, TransactionStateError } from '../../base/errors';
import { ignore } from '../../base/maybe-promise';
import { nextTurn, now, settlesWithin } from '../../base/timers';
import { abort } from '../../transaction/completion';
import { stillInFlight } from '../../transaction/completion-errors';
import { currentFrame, type TransactionLevel } from '../../transaction/context';
import { runInTransaction } from '../../transaction/current';
import type { TransactionOptions } from '../../transaction/options';
import { HeldResponse, MAX_HELD_MIB } from './held-response';
import { httpStatusOf } from './status';

export interface Parties {
  /** The response is ready, and waits for the transaction's end. */
  onAnswer(): void;
  /** Has the application answer with this error. */
  answerWith(error: unknown): void;
  report(error: unknown): void;
}

type Verdict =
  | { readonly kind: 'success' }
  | { readonly kind: 'error-status' | 'error'; readonly error: unknown };

/** The transaction of one request. The first output decides it, and is held until it has ended. */
export class RequestTransaction {
  readonly #held: HeldResponse;
  readonly #decided: Promise<void>;
  #verdict: Verdict | undefined;
  #decide!: (verdict: Verdict) => void;
  #root!: TransactionLevel;
  /** Why the held answer cannot be sent. */
  #refusal: { readonly error: unknown } | undefined;
  /** What the handler threw. It is on its way to the application. */
  #thrown: { readonly error: unknown } | undefined;

  constructor(
    private readonly response: ServerResponse,
    private readonly parties: Parties,
  ) {
    this.#decided = new Promise((resolve, reject) => {
      this.#decide = (verdict) => {
        this.#verdict ??= verdict;
        if (verdict.kind === 'success') resolve();
        else reject(verdict.error);
      };
    });
    this.#decided.catch(ignore);
    this.#held = new HeldResponse(response, {
      isCommitBlocked: () => this.#isCommitBlocked,
      onAnswer: (status) => {
        parties.onAnswer();
        if (status < 400) return this.#decide({ kind: 'success' });
        this.#decide({ kind: 'error-status', error: new Error(`The status was ${status}.`) });
      },
      onRefusal: (error) => this.#refuse(error),
      onDestroy: (error) =>
        (this.#root.inFlight > 0 || !!this.#root.failure || !!this.#refusal) &&
        this.#refuse(error ?? new Error('The response was destroyed before it was complete.')),
    });
  }

  /** Resolves once the transaction has ended and the response is free. It never rejects. */
  run(options: TransactionOptions, proceed: () => void): Promise<void> {
    const body = (): Promise<void> => {
      this.#root = currentFrame().level!;
      proceed();
      return this.#decided.then(() => (this.#held.hasEnd ? undefined : this.#whileWriting()));
    };
    return runInTransaction(body, options)
      .then(
        () => this.#held.release(),
        (error: unknown) => this.#afterFailure(error),
      )
      .catch((error: unknown) => {
        // Middleware that comes before us has thrown. After a commit, no status would be true.
        this.parties.report(error);
        this.response.destroy();
      });
  }

  handlerStarts(): void {
    this.#held.watchAuthor();
  }

  /** Once there is an answer, that decides. */
  rollBack(error: unknown): void {
    this.#thrown ??= { error };
    this.#decide({ kind: 'error', error });
  }

  get #isCommitBlocked(): boolean {
    return this.#root?.state === 'active' && this.#root.inFlight > 0;
  }

  #refuse(error: unknown): boolean {
    const root = this.#root;
    if (root.state === 'committing' || root.state === 'committed') return false;
    this.#refusal ??= { error };
    abort(root, error);
    return true;
  }

  /** The commit would give work in flight `waitTimeoutMs` in all. A writer gets that for each chunk. */
  async #whileWriting(): Promise<void> {
    const root = this.#root;
    for (await nextTurn(); this.#isCommitBlocked && !root.failure; await nextTurn()) {
      const left = this.#held.grewAt + root.transaction.waitTimeoutMs - now();
      if (left <= 0) throw this.#held.isFull ? tooLarge(root) : stillInFlight(root);
      await settlesWithin(root.whenQuiet(), left);
    }
  }

  async #afterFailure(cause: unknown): Promise<void> {
    const held = this.#held;
    const verdict = this.#verdict;
    const isAsked = verdict && verdict.kind !== 'success' && verdict.error === cause;
    const isAnswerTrue = isAsked && (verdict.kind === 'error-status' || held.isEmpty);
    if (isAnswerTrue && !this.#refusal) return held.release();

    // The error of a call that has joined gets a turn to come out of the handler.
    await nextTurn();
    const error = isAnswerTrue ? this.#refusal!.error : cause;
    const status = httpStatusOf(error) ?? 500;
    if (!held.isComplete) {
      held.replace(status);
      this.parties.report(error);
      // Express closes the socket when an error follows an answer, even one that is yet to leave.
      await settlesWithin(finished(this.response), this.#root.transaction.waitTimeoutMs);
      return;
    }
    held.discard(status);
    if (!this.#thrown) return this.parties.answerWith(error);
    const isKnown = [error, ...causeChain(error)].includes(this.#thrown.error);
    if (!isKnown) this.parties.report(error);
  }
}

function tooLarge({ label }: TransactionLevel): TransactionStateError {
  return new TransactionStateError(
    `The ${label} is rolled back: its response has passed the ${MAX_HELD_MIB} MiB that are held ` +
      `for a commit, and a @Transactional call or a database stream still waits to write more. ` +
      `Send the body after that call has returned, or leave this request without a transaction.`,
  );
}
