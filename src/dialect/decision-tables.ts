import { randomUUID } from 'node:crypto';
import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { Decision } from '../strategy/participant';
import type { Session } from './session';
import { fixedStatement, plainStatement, type Result, type Statement } from './statement';

export const DECISIONS_TABLE = 'typeorm_units_decisions';
export const IDENTITY_TABLE = 'typeorm_units_identity';

/** What a connection may do with the tables. */
export type TableAccess = 'usable' | 'missing' | 'read-only' | 'denied';

/** The parts of the SQL that differ by database. */
interface TableSql {
  /** Quoted, with its dot; or empty. A borrowed connection may have any search path. */
  readonly schema: string;
  readonly placeholder: (position: number) => string;
  /** Gives one row with the column `access` if both tables exist, and none otherwise. */
  readonly access: string;
  /** Ends an `INSERT` whose commit must be on disk, and on the standbys, before it is acknowledged. */
  readonly durably: string;
}

/** The stored format of `jta`, in SQL that PostgreSQL and SQLite both accept. */
export class DecisionTables {
  readonly decisions: string;
  readonly identity: string;
  readonly #record: Statement;

  constructor(private readonly sql: TableSql) {
    this.decisions = sql.schema + DECISIONS_TABLE;
    this.identity = sql.schema + IDENTITY_TABLE;
    const [id, participants, identity] = [1, 2, 3].map(sql.placeholder);
    this.#record = fixedStatement(
      `INSERT INTO ${this.decisions} (id, participants) SELECT ${id}, ${participants} ` +
        `FROM ${this.identity} WHERE format = 1 AND identity = ${identity}${sql.durably}`,
    );
  }

  /** Safe to repeat. */
  createSql(): string[] {
    return [
      `CREATE TABLE IF NOT EXISTS ${this.decisions} (id text NOT NULL PRIMARY KEY, ` +
        `participants text NOT NULL, created_at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP)`,
      `CREATE TABLE IF NOT EXISTS ${this.identity} (format integer NOT NULL PRIMARY KEY, ` +
        `identity text NOT NULL)`,
      `INSERT INTO ${this.identity} (format, identity) VALUES (1, '${randomUUID()}') ` +
        `ON CONFLICT DO NOTHING${this.sql.durably}`,
    ];
  }

  /** Inserts the row so that its commit is durable. False if the tables have another identity. */
  record(
    session: Session,
    identity: string,
    { id, participants }: Decision,
  ): MaybePromise<boolean> {
    const inserted = session.execute(this.#record, [id, JSON.stringify(participants), identity]);
    return andThen(inserted, ({ affected }) => affected === 1);
  }

  async access(session: Session): Promise<TableAccess> {
    const { rows } = await run(session, this.sql.access);
    return (rows[0] as { access: TableAccess } | undefined)?.access ?? 'missing';
  }

  async readIdentity(session: Session): Promise<string | undefined> {
    const { rows } = await run(session, `SELECT identity FROM ${this.identity} WHERE format = 1`);
    return (rows[0] as { identity: string } | undefined)?.identity;
  }

  /** Waits for an uncommitted row with that id, and gives false if there is one in the end. */
  async tryInsert(session: Session, id: string): Promise<boolean> {
    const sql =
      `INSERT INTO ${this.decisions} (id, participants) VALUES (${this.sql.placeholder(1)}, '[]') ` +
      `ON CONFLICT DO NOTHING`;
    return (await run(session, sql, [id])).affected === 1;
  }

  /** Leaves out rows that this release cannot read, so that they are never deleted. */
  async list(session: Session): Promise<Decision[]> {
    const { rows } = await run(session, `SELECT id, participants FROM ${this.decisions}`);
    return (rows as { id: string; participants: string }[]).flatMap((row) => {
      const participants = parseParticipants(row.participants);
      return participants ? [{ id: row.id, participants }] : [];
    });
  }

  async delete(session: Session, ids: readonly string[]): Promise<void> {
    const list = ids.map((_, index) => this.sql.placeholder(index + 1)).join(', ');
    await run(session, `DELETE FROM ${this.decisions} WHERE id IN (${list})`, ids);
  }
}

function parseParticipants(text: string): Decision['participants'] | undefined {
  try {
    const list = JSON.parse(text) as Decision['participants'];
    return list.every(({ identity }) => typeof identity === 'string') ? list : undefined;
  } catch {
    return undefined;
  }
}

async function run(session: Session, sql: string, values?: readonly string[]): Promise<Result> {
  return session.execute(plainStatement(sql), values);
}
