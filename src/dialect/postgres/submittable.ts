import type { Submittable } from 'pg';
import { ignore } from '../../base/maybe-promise';
import type { Exchange, PgResult } from './exchange';

/** pg wraps this to enforce `query_timeout`, and tracers do too. */
type Callback = (error?: unknown, result?: PgResult) => void;

type Handlers =
  'handleRowDescription' | 'handleDataRow' | 'handleCommandComplete' | 'handleCopyInResponse';
type Message<Name extends Handlers> = Parameters<Exchange[Name]>[0];

/**
 * An exchange in the form of pg's interface for custom queries. A tracer may hand pg a shallow copy,
 * with a text and a callback of its own. So nothing is inherited, and the state lies one step away.
 */
export class Query implements Submittable {
  readonly text: string;
  readonly values: readonly unknown[] | undefined;
  readonly submit = submit;
  readonly handleRowDescription = handleRowDescription;
  readonly handleDataRow = handleDataRow;
  readonly handleCommandComplete = handleCommandComplete;
  readonly handleCopyInResponse = handleCopyInResponse;
  readonly handleError = handleError;
  readonly handleReadyForQuery = handleReadyForQuery;
  readonly handleEmptyQuery = ignore;
  readonly handlePortalSuspended = ignore;
  readonly handleCopyData = ignore;

  constructor(
    readonly exchange: Exchange,
    readonly callback: Callback,
  ) {
    this.text = exchange.request.sql;
    this.values = exchange.request.given;
  }
}

function submit(this: Query, connection: Parameters<Submittable['submit']>[0]): void {
  this.exchange.submit(connection, this.text);
}

function handleRowDescription(this: Query, message: Message<'handleRowDescription'>): void {
  this.exchange.handleRowDescription(message);
}

function handleDataRow(this: Query, message: Message<'handleDataRow'>): void {
  this.exchange.handleDataRow(message);
}

function handleCommandComplete(this: Query, message: Message<'handleCommandComplete'>): void {
  this.exchange.handleCommandComplete(message);
}

function handleCopyInResponse(this: Query, connection: Message<'handleCopyInResponse'>): void {
  this.exchange.handleCopyInResponse(connection);
}

function handleError(this: Query, error: unknown): void {
  this.callback(error);
}

function handleReadyForQuery(this: Query): void {
  this.callback(undefined, this.exchange.result);
}
