import { randomUUID } from 'node:crypto';
import type { Decision } from '../strategy/participant';
import type { Session } from './dialect';
import { plainStatement, type Result } from './statement';

export const DECISIONS_TABLE = 'typeorm_units_decisions';
export const IDENTITY_TABLE = 'typeorm_units_identity';

/** The stored format of `jta`, in SQL that PostgreSQL and SQLite both accept. */
export class DecisionTables {
  readonly decisions: string;
  readonly identity: string;

  constructor(
    /** Quoted, with its dot; or empty. A borrowed connection may have any search path. */
    schema: string,
    private readonly placeholder: (position: number) => string,
    /** Gives one row if the identity table exists, and none otherwise. */
    private readonly existsSql: string,
  ) {
    this.decisions = schema + DECISIONS_TABLE;
    this.identity = schema + IDENTITY_TABLE;
  }

  /** Safe to repeat. */
  createSql(): string[] {
    return [
      `CREATE TABLE IF NOT EXISTS ${this.decisions} (id text NOT NULL PRIMARY KEY, ` +
        `participants text NOT NULL, created_at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP)`,
      `CREATE TABLE IF NOT EXISTS ${this.identity} (format integer NOT NULL PRIMARY KEY, ` +
        `identity text NOT NULL)`,
      `INSERT INTO ${this.identity} (format, identity) VALUES (1, '${randomUUID()}') ` +
        `ON CONFLICT DO NOTHING`,
    ];
  }

  /** Takes the id, the participants and the identity, and inserts nothing if that is not ours. */
  get recordSql(): string {
    const [id, participants, identity] = [1, 2, 3].map(this.placeholder);
    return (
      `INSERT INTO ${this.decisions} (id, participants) SELECT ${id}, ${participants} ` +
      `FROM ${this.identity} WHERE format = 1 AND identity = ${identity}`
    );
  }

  async readIdentity(session: Session): Promise<string | undefined> {
    if ((await run(session, this.existsSql)).rows.length === 0) return undefined;
    const { rows } = await run(session, `SELECT identity FROM ${this.identity} WHERE format = 1`);
    return (rows[0] as { identity: string } | undefined)?.identity;
  }

  /** Waits for an uncommitted row with that id, and gives false if there is one in the end. */
  async tryInsert(session: Session, id: string): Promise<boolean> {
    const sql =
      `INSERT INTO ${this.decisions} (id, participants) VALUES (${this.placeholder(1)}, '[]') ` +
      `ON CONFLICT DO NOTHING`;
    return (await run(session, sql, [id])).affected === 1;
  }

  async list(session: Session): Promise<Decision[]> {
    const { rows } = await run(session, `SELECT id, participants FROM ${this.decisions}`);
    return (rows as { id: string; participants: string }[]).map(({ id, participants }) => ({
      id,
      participants: JSON.parse(participants) as Decision['participants'],
    }));
  }

  async delete(session: Session, ids: readonly string[]): Promise<void> {
    const list = ids.map((_, index) => this.placeholder(index + 1)).join(', ');
    await run(session, `DELETE FROM ${this.decisions} WHERE id IN (${list})`, ids);
  }
}

async function run(session: Session, sql: string, values?: readonly string[]): Promise<Result> {
  return session.execute(plainStatement(sql), values);
}
