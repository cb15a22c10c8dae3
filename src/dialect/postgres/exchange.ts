/** The lists and records here are no literals, for the reason that `newList` gives. */
import type { Connection, FieldDef } from 'pg';
import { newList } from '../../base/objects';
import { Messages, NO_VALUES } from './messages';

export type Parser = (text: string) => unknown;

/** How to read the rows of a result. */
export class Shape {
  constructor(
    readonly fields: readonly FieldDef[],
    readonly parsers: readonly Parser[],
  ) {}
}

/** A statement that the server keeps under a name. */
export interface Named {
  readonly name: string;
  isParsed: boolean;
}

export interface Prepared extends Named {
  /** The server refuses to let this change, so it is asked for once. */
  shape: Shape | undefined;
  /** The epoch in which it last ran. Until that ends, it holds its tables' locks. */
  ranIn: number;
  /** The types that its `columns` had when it was parsed, where they are known. */
  types: string | undefined;
  readonly expiresAt: number;
  runsLeft: number;
}

/** A step with parameters, which cannot be part of a simple query. */
export interface BoundStep {
  readonly sql: string;
  readonly values: readonly (string | null)[];
}

export type Step = string | BoundStep;

export const sqlOf = (step: Step): string => (typeof step === 'string' ? step : step.sql);

export class Request {
  prepared: Prepared | undefined;
  /** Stands for the first step of the prelude. */
  begin: Named | undefined;
  /** Binds it inside a savepoint, so that a stale statement leaves the transaction usable. */
  guarded = false;
  /** Names of prepared statements to drop. */
  drop: readonly string[] | undefined;
  /** The values for further runs of the statement. */
  further: readonly NonNullable<Request['values']>[] | undefined;

  constructor(
    /** Statements that go first, and whose rows are dropped. If one fails, nothing after it runs. */
    readonly prelude: readonly Step[],
    readonly sql: string,
    /** `undefined` sends it as a simple query, which may hold several statements. */
    readonly values: readonly (string | Buffer | null)[] | undefined,
    readonly asArrays: boolean,
    /** The values as the caller gave them, for tracers. */
    readonly given?: readonly unknown[],
  ) {}
}

/** What pg would give. */
export class PgResult {
  readonly command: string;
  readonly rowCount: number | null;

  constructor(
    tag: string,
    readonly rows: unknown[],
    readonly fields: readonly FieldDef[],
  ) {
    const gap = tag.indexOf(' ');
    const count = gap < 0 ? NaN : Number(tag.slice(tag.lastIndexOf(' ') + 1));
    this.command = gap < 0 ? tag : tag.slice(0, gap);
    this.rowCount = Number.isNaN(count) ? null : count;
  }
}

const NO_FIELDS: readonly FieldDef[] = [];

export const GUARD = 'typeorm_units_bind';

/**
 * One round trip. All of it ends in a single Sync, so the server skips the
 * statement if `BEGIN` fails. pg's pipeline mode would run it, and commit it on its own.
 */
export class Exchange {
  rows = newList();
  shape: Shape | undefined;
  /** The command tag of the last statement, such as `UPDATE 3`. */
  tag = '';
  /** Whether a script committed, or rolled back and began anew, which its status would not show. */
  sawEnd = false;
  error: unknown;
  isSubmitted = false;
  /** A tracer has added to its text. */
  isCommented = false;
  /** We asked the server to cancel it. */
  wasCancelled = false;
  /** The server has warned that it committed, and gave up waiting for its standby. */
  isUnreplicated = false;
  /** Of a request with further runs: the result of each that has ended. */
  readonly results: PgResult[] | undefined;
  #result: PgResult | undefined;
  #completed = 0;
  #sawRollback = false;

  constructor(
    readonly request: Request,
    private readonly parserFor: (oid: number) => Parser,
  ) {
    this.shape = request.prepared?.shape;
    this.results = request.further && newList();
  }

  get result(): PgResult {
    return (this.#result ??= new PgResult(this.tag, this.rows, this.shape?.fields ?? NO_FIELDS));
  }

  /** Whether the server got through the prelude and no further than binding the statement. */
  get failedInGuard(): boolean {
    return this.#completed === this.request.prelude.length + 1;
  }

  get failedInPrelude(): boolean {
    return this.#completed < this.request.prelude.length;
  }

  get failedInBoundStep(): boolean {
    return typeof this.request.prelude[this.#completed] === 'object';
  }

  /** `text` is the SQL as a tracer has left it. Its comment would go stale in a prepared statement. */
  submit(connection: Connection, text: string): void {
    this.isSubmitted = true;
    const { prelude, sql, values, prepared, begin, guarded, drop } = this.request;
    this.isCommented = text !== sql;
    if (!values) return connection.query([...(prelude as string[]), text].join('; '));

    const messages = new Messages();
    if (drop) for (const name of drop) messages.close('statement', name);
    for (let at = 0; at < prelude.length; at++)
      addStep(messages, prelude[at]!, '', at === 0 ? begin : undefined);
    if (guarded) addStep(messages, `SAVEPOINT ${GUARD}`, '');
    const statement = prepared?.name ?? '';
    if (!prepared?.isParsed) messages.parse(statement, prepared ? sql : text);
    messages.bind('', statement, values);
    if (guarded) {
      // Released before the statement runs, or each write would use up a subtransaction id.
      addStep(messages, `RELEASE ${GUARD}`, GUARD);
      messages.close('portal', GUARD);
    }
    if (!prepared?.isParsed) messages.describe('');
    messages.execute('');
    for (const more of this.request.further ?? []) {
      messages.bind('', statement, more);
      messages.execute('');
    }
    if (connection.stream.writable) connection.stream.write(messages.sync());
  }

  handleRowDescription({ fields }: { fields: FieldDef[] }): void {
    this.rows = newList();
    this.shape = new Shape(
      fields,
      fields.map(({ dataTypeID }) => this.parserFor(dataTypeID)),
    );
  }

  handleDataRow(message: { fields: unknown[] }): void {
    if (this.#completed < this.request.prelude.length) return;
    const { fields, parsers } = this.shape!;
    const row = message.fields.slice();
    try {
      for (let index = 0; index < row.length; index++) {
        const text = row[index];
        if (text !== null) row[index] = parsers[index]!(text as string);
      }
    } catch (error) {
      this.error ??= error;
    }
    this.rows.push(this.request.asArrays ? row : toObject(fields, row));
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.#completed++;
    this.tag = text;
    const { prelude, guarded } = this.request;
    if (this.results && this.#completed > prelude.length + (guarded ? 2 : 0)) {
      this.results.push(new PgResult(text, this.rows, this.shape?.fields ?? NO_FIELDS));
      this.rows = newList();
    }
    if (this.request.values) return void (this.sawEnd ||= text === 'COMMIT');
    this.#sawRollback ||= text === 'ROLLBACK';
    const begins = text === 'BEGIN' || text === 'START TRANSACTION';
    this.sawEnd ||= text === 'COMMIT' || (begins && this.#sawRollback);
  }

  handleCopyInResponse(connection: Connection & { sendCopyFail(reason: string): void }): void {
    connection.sendCopyFail('COPY FROM STDIN needs the connection from queryRunner.connect()');
    // During COPY the server ignores the Sync that came with the statement.
    if (this.request.values) connection.sync();
  }
}

function addStep(messages: Messages, step: Step, portal: string, named?: Named): void {
  const name = named?.name ?? '';
  if (!named?.isParsed) messages.parse(name, sqlOf(step));
  messages.bind(portal, name, typeof step === 'string' ? NO_VALUES : step.values);
  messages.execute(portal);
}

function toObject(fields: readonly FieldDef[], row: unknown[]): object {
  const object: Record<string, unknown> = {};
  for (let index = 0; index < row.length; index++) {
    const { name } = fields[index]!;
    const value = row[index];
    if (name !== '__proto__') object[name] = value;
    else Object.defineProperty(object, name, { value, enumerable: true, writable: true });
  }
  return object;
}
