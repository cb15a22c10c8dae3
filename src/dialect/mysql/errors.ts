import { codeOf, type DriverError, type ErrorKind } from '../error-kind';

/** By number: mysql2 gives MariaDB's errors the names that the same numbers have in MySQL. */
const NUMBERS: [ErrorKind, number[]][] = [
  ['unique', [1022, 1062, 1169, 1586]],
  ['foreign-key', [1216, 1217, 1451, 1452]],
  ['not-null', [1048, 1263, 1364]],
  ['check', [3819]],
  ['deadlock', [1213]],
  // A row changed since the snapshot; a conflict in group replication.
  ['serialization', [1020, 3101]],
  // Too many connections, shutdown, network errors, a killed connection, an idle time-out.
  ['connection', [1040, 1053, 1152, 1158, 1159, 1160, 1161, 1203, 1927, 4031]],
];
const KINDS = new Map(NUMBERS.flatMap(([kind, numbers]) => numbers.map((n) => [n, kind])));
const MARIADB_CHECK = 4025;
const LOCK_WAIT_TIMEOUT = 1205;

interface MysqlError extends DriverError {
  readonly errno?: number;
  readonly sqlState?: string;
  readonly fatal?: boolean;
}

export function classifyMysql(error: MysqlError): ErrorKind | undefined {
  if (/^PROTOCOL_(?:CONNECTION_LOST|SEQUENCE_TIMEOUT)$/.test(codeOf(error))) return 'connection';
  if (error.errno === MARIADB_CHECK && error.sqlState === '23000') return 'check';
  return error.sqlState === undefined ? undefined : KINDS.get(error.errno!);
}

/** After mysql2's own time-out the statement is still running, so that counts too. */
export function endsConnection(error: unknown): boolean {
  return (
    (error as MysqlError).fatal === true || classifyMysql(error as MysqlError) === 'connection'
  );
}

export function isLockTimeout(error: unknown): boolean {
  return (error as MysqlError).errno === LOCK_WAIT_TIMEOUT;
}

/** A cluster refuses a commit that conflicts. Other errors may come after the work is stored. */
export function isRefusedCommit(error: unknown): boolean {
  const kind = classifyMysql(error as MysqlError);
  return kind === 'deadlock' || kind === 'serialization';
}
