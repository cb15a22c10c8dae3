import { andThen } from '../../base/maybe-promise';
import type { FinishResult } from '../../strategy/participant';
import { DECISIONS_TABLE, DecisionTables, IDENTITY_TABLE } from '../decision-tables';
import { codeOf } from '../error-kind';
import { quotedName } from '../scanner';
import { fixedStatement, plainStatement } from '../statement';
import type { Preparing, Replication, TwoPhaseDialect } from '../two-phase';
import type { PostgresSession } from './session';

const HAS_WRITTEN = fixedStatement('SELECT 1 WHERE txid_current_if_assigned() IS NOT NULL');
const LIST = fixedStatement(
  'SELECT gid FROM pg_prepared_xacts WHERE database = current_database() ORDER BY prepared',
);
const ROLE = fixedStatement('SELECT current_user::text');
const STATUS = fixedStatement('SELECT txid_status($1)');
/**
 * Makes this transaction's end wait for the disk and the synchronous standbys, and lets through
 * the warning that is the only sign of a wait cut short.
 */
const DURABLY =
  `CASE WHEN current_setting('synchronous_commit') IN ('off', 'local') ` +
  `THEN set_config('synchronous_commit', 'on', true) END, ` +
  `CASE current_setting('client_min_messages') WHEN 'error' ` +
  `THEN set_config('client_min_messages', 'warning', true) END`;
const DEMAND = fixedStatement(`SELECT ${DURABLY}`);
const IS_SYNCHRONOUS = fixedStatement(
  `SELECT 1 WHERE current_setting('synchronous_standby_names') <> ''`,
);
const FINISH_CODES = new Map<string, FinishResult>([
  ['42704', 'gone'],
  ['55000', 'busy'],
]);

/** Some statements take no parameters. This form reads the same whatever the server's settings. */
function literal(text: string): string {
  const quoted = `'${text.replace(/['\\]/g, '$&$&')}'`;
  return text.includes('\\') ? `E${quoted}` : quoted;
}

export function postgresTables(name: string): DecisionTables {
  const schema = `${quotedName(name)}.`;
  const access =
    `SELECT CASE WHEN current_setting('transaction_read_only') = 'on' THEN 'read-only' ` +
    `WHEN has_table_privilege(i, 'SELECT') AND has_table_privilege(d, 'SELECT') ` +
    `AND has_table_privilege(d, 'INSERT') AND has_table_privilege(d, 'DELETE') THEN 'usable' ` +
    `ELSE 'denied' END AS access ` +
    `FROM to_regclass(${literal(schema + DECISIONS_TABLE)}) d, ` +
    `to_regclass(${literal(schema + IDENTITY_TABLE)}) i WHERE d IS NOT NULL AND i IS NOT NULL`;
  const placeholder = (position: number): string => `$${position}`;
  return new DecisionTables({ schema, placeholder, access, durably: ` RETURNING ${DURABLY}` });
}

export function postgresTwoPhase(schema: string, maxPrepared: number): TwoPhaseDialect {
  return {
    tables: postgresTables(schema),
    isDurable: true,
    preparing,
    whyNoPrepare: maxPrepared > 0 ? undefined : 'max_prepared_transactions = 0',
    replication,
    // A SELECT may write too, through a function or a row lock, so the server has the last word.
    hasWritten: (session) =>
      (session as PostgresSession).hasChangedRows ||
      andThen(session.execute(HAS_WRITTEN, []), ({ rows }) => rows.length > 0),
  };
}

const replication: Replication = {
  async isSynchronous(session) {
    return (await session.execute(IS_SYNCHRONOUS, [])).rows.length > 0;
  },

  async demand(session) {
    await session.execute(DEMAND, []);
  },
};

const preparing: Preparing = {
  async currentRole(session) {
    return ((await session.execute(ROLE, [])).rows as [[string]])[0][0];
  },

  // After SET LOCAL ROLE the branch would belong to a role that no connection of ours has.
  // Deferred triggers go first, so that they still run under the transaction's own.
  async prepare(session, id, role) {
    const sql =
      `SET CONSTRAINTS ALL IMMEDIATE; SELECT txid_current()::text, CASE WHEN current_user <> ` +
      `${literal(role)} THEN set_config('role', ${literal(role)}, true) END, ${DURABLY}; ` +
      `PREPARE TRANSACTION ${literal(id)}`;
    return (session as PostgresSession).end(sql, ({ tag, rows }) =>
      tag === 'PREPARE TRANSACTION' ? (rows as [[string]])[0][0] : undefined,
    );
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
