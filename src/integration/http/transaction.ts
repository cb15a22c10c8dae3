import type { ServerResponse } from 'node:http';
import { ignore } from '../../base/maybe-promise';
import { runInTransaction } from '../../transaction/current';
import type { TransactionOptions } from '../../transaction/options';
import { HeldResponse } from './held-response';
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
    this.#held = new HeldResponse(response, (status) => {
      parties.onAnswer();
      if (status < 400) return this.#decide({ kind: 'success' });
      this.#decide({ kind: 'error-status', error: new Error(`The status was ${status}.`) });
    });
  }

  /** Resolves once the transaction has ended and the response is free. It never rejects. */
  run(options: TransactionOptions, proceed: () => void): Promise<void> {
    const body = (): Promise<void> => {
      proceed();
      return this.#decided;
    };
    return runInTransaction(body, options)
      .then(
        () => this.#held.release(),
        (error: unknown) => this.#afterFailure(error),
      )
      .catch((error: unknown) => {
        // Such as a header that Node refuses, which would have been thrown at the handler.
        this.parties.report(error);
        this.response.destroy();
      });
  }

  /** Has no effect once there is an answer. */
  rollBack(error: unknown): void {
    this.#decide({ kind: 'error', error });
  }

  #afterFailure(error: unknown): void {
    const held = this.#held;
    const verdict = this.#verdict;
    const isAsked = verdict && verdict.kind !== 'success' && verdict.error === error;
    if (isAsked && (verdict.kind === 'error-status' || held.isEmpty)) return held.release();

    const status = httpStatusOf(error) ?? 500;
    if (!held.isComplete) {
      held.replace(status);
      return this.parties.report(error);
    }
    held.discard(status);
    // A handler's own error is already on its way to the application.
    if (!isAsked) this.parties.answerWith(error);
  }
}
