import { requestCancel, type PgClient } from './cancel';
import { isServerError, notRunAsOurs } from './errors';
import { Exchange, Request, type Parser } from './exchange';
import { Query } from './submittable';
import { quickened } from './timestamps';

type Send = (message: string | { readonly text?: string }) => void;

/** One pg client's health and transaction status, and the round trips made on it. */
export class Wire {
  /** From the server's last ReadyForQuery: idle, in a transaction, or in a failed one. */
  status: 'I' | 'T' | 'E' = 'I';
  /** Why the connection is unusable. */
  failure: unknown;
  /** Whether a tracer adds comments to its statements, which a prepared one would lose. */
  isCommented = false;
  #current: Exchange | undefined;
  /** Ends the current exchange. */
  #settle: (() => void) | undefined;
  #awaitsReady = false;
  /** The server has sent an error, and not yet the status that follows it. */
  #owesStatus = false;
  #cancelling: Promise<void> | undefined;

  constructor(readonly client: PgClient) {
    const lost = (error?: unknown): void => {
      this.failure ??= error ?? new Error('Connection terminated');
      // pg itself fails a query that it is running.
      if (!this.#current || (this.#current.isSubmitted && !this.#awaitsReady)) return;
      this.#current.error ??= this.failure;
      this.#end();
    };
    // Without a listener, an error between two statements would end the process.
    client.on('error', lost).on('end', lost);
    client.on('notice', ({ routine }) => {
      if (this.#current && routine === 'SyncRepWaitForLSN') this.#current.isUnreplicated = true;
    });
    client.connection.prependListener('readyForQuery', ({ status }: Pick<Wire, 'status'>) => {
      this.status = status;
      this.#owesStatus = false;
      if (this.#awaitsReady) this.#end();
    });
    client.connection.prependListener('errorMessage', () => (this.#owesStatus = true));
    this.#refuseImitations();
  }

  /** Never rejects. It resolves once `status` and `failure` say what the exchange left behind. */
  send(request: Request): Promise<Exchange> {
    // A cancel request that is still on its way would hit this statement instead.
    if (this.#cancelling) return this.#cancelling.then(() => this.send(request));
    return new Promise((resolve) => {
      const exchange = (this.#current = new Exchange(request, this.#parserFor));
      this.#settle = () => resolve(exchange);
      const answered = (error?: unknown): void => {
        if (this.#current !== exchange) return;
        this.isCommented ||= exchange.isCommented;
        if (!exchange.isSubmitted) error ??= notRunAsOurs();
        if (error) exchange.error = error;
        if (error && !this.failure && isServerError(error)) return void (this.#awaitsReady = true);
        // After pg's own `query_timeout` the server is still at work on the statement.
        if (error) this.destroy(error);
        this.#end();
      };
      try {
        if (this.failure) answered(this.failure);
        else this.client.query(new Query(exchange, answered));
      } catch (error) {
        answered(error);
      }
    });
  }

  /** As `send`, for a statement that `run` sends through pg itself, which fails it before its status comes. */
  async follow(sql: string, run: () => Promise<unknown>): Promise<Exchange> {
    await this.#cancelling;
    const request = new Request([], sql, undefined, false);
    const exchange = (this.#current = new Exchange(request, this.#parserFor));
    exchange.isSubmitted = true;
    await run().catch((error: unknown) => (exchange.error = error));
    this.#awaitsReady = this.#owesStatus && !this.failure;
    if (this.#awaitsReady) await new Promise<void>((resolve) => (this.#settle = resolve));
    else this.#end();
    return exchange;
  }

  /** `stream` is pg's option of that name. */
  cancel(stream: unknown): void {
    if (this.#current) this.#current.wasCancelled = true;
    this.#cancelling ??= requestCancel(this.client, stream).then((isOver) => {
      this.#cancelling = undefined;
      if (!isOver) this.destroy();
    });
  }

  destroy(reason: unknown = new Error('Connection terminated: the server did not answer')): void {
    this.failure ??= reason;
    this.client.connection.stream.destroy();
  }

  get runningSql(): string {
    return this.#current?.request.sql ?? '';
  }

  get isCancelling(): boolean {
    return this.#cancelling !== undefined;
  }

  readonly #parserFor = (oid: number): Parser =>
    quickened(this.client.getTypeParser(oid, 'text') as Parser);

  #end(): void {
    this.#settle?.();
    this.#current = this.#settle = undefined;
    this.#awaitsReady = false;
  }

  /** A wrapper of `client.query` that passes on only the text would send it without its `BEGIN`. */
  #refuseImitations(): void {
    const connection = this.client.connection as unknown as Record<string, Send>;
    for (const name of ['query', 'parse']) {
      const send = connection[name]!.bind(connection);
      connection[name] = (message) => {
        const text = typeof message === 'string' ? message : message.text;
        const waiting = this.#current;
        const isImitation = waiting?.isSubmitted === false && text?.includes(waiting.request.sql);
        return isImitation ? this.destroy(notRunAsOurs()) : send(message);
      };
    }
  }
}
