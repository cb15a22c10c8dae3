import type { FinishResult } from '../../strategy/participant';
import { andThen } from '../../transaction/maybe-promise';
import { DecisionTables, IDENTITY_TABLE } from '../decision-tables';
import { codeOf } from '../error-kind';
import { fixedStatement, plainStatement } from '../statement';
import type { Preparing, TwoPhaseDialect } from '../two-phase';
import type { PostgresSession } from './session';

const HAS_WRITTEN = fixedStatement('SELECT 1 WHERE txid_current_if_assigned() IS NOT NULL');
const LIST = fixedStatement(
  'SELECT gid FROM pg_prepared_xacts WHERE database = current_database() ORDER BY prepared',
);
const STATUS = fixedStatement('SELECT txid_status($1)');
const FINISH_CODES = new Map<string, FinishResult>([
  ['42704', 'gone'],
  ['55000', 'busy'],
]);

/** Some statements take no parameters. This form reads the same whatever the server's settings. */
function literal(text: string): string {
  const quoted = `'${text.replace(/['\\]/g, '$&$&')}'`;
  return text.includes('\\') ? `E${quoted}` : quoted;
}

export function postgresTables(schema: string): DecisionTables {
  const prefix = `"${schema.replaceAll('"', '""')}".`;
  const exists = `SELECT 1 WHERE to_regclass(${literal(prefix + IDENTITY_TABLE)}) IS NOT NULL`;
  return new DecisionTables(prefix, (position) => `$${position}`, exists);
}

export function postgresTwoPhase(schema: string, maxPrepared: number): TwoPhaseDialect {
  const tables = postgresTables(schema);
  const record = fixedStatement(
    `${tables.recordSql} RETURNING CASE current_setting('synchronous_commit') WHEN 'off' ` +
      `THEN set_config('synchronous_commit', 'on', true) END`,
  );
  return {
    tables,
    isDurable: true,
    preparing: maxPrepared > 0 ? preparing : { whyNot: 'max_prepared_transactions = 0' },
    // A SELECT may write too, through a function or a row lock, so the server has the last word.
    hasWritten: (session) =>
      (session as PostgresSession).hasChangedRows ||
      andThen(session.execute(HAS_WRITTEN, []), ({ rows }) => rows.length > 0),
    recordDecision: (session, identity, { id, participants }) =>
      andThen(
        session.execute(record, [id, JSON.stringify(participants), identity]),
        ({ affected }) => affected === 1,
      ),
  };
}

const preparing: Preparing = {
  async prepare(session, id) {
    const sql = `SELECT txid_current()::text; PREPARE TRANSACTION ${literal(id)}`;
    const { tag, rows } = await (session as PostgresSession).end(sql);
    return tag === 'PREPARE TRANSACTION' ? (rows as [[string]])[0][0] : undefined;
  },

  async finish(session, id, commit) {
    const sql = `${commit ? 'COMMIT' : 'ROLLBACK'} PREPARED ${literal(id)}`;
    try {
      await session.execute(plainStatement(sql), undefined);
      return 'finished';
    } catch (error) {
      const result = FINISH_CODES.get(codeOf(error));
      if (result) return result;
      throw error;
    }
  },

  async list(session) {
    const { rows } = await session.execute(LIST, []);
    return (rows as [string][]).map(([id]) => id);
  },

  async didCommit(session, receipt) {
    const [[status]] = (await session.execute(STATUS, [receipt])).rows as [[string | null]];
    return status === 'committed' ? true : status === 'aborted' ? false : undefined;
  },
};
