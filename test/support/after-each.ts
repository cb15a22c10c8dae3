// Runs in every test file: what a test has opened must be clean when it ends, and is then closed.
import 'reflect-metadata';
import { UnitSet } from '../../src/application/unit-set';
import {
  databasesOn,
  mariadbUrl,
  postgresUrl,
  queryMariadb,
  queryPostgres,
  removeTemporaryFiles,
} from './databases';
import { eventually } from './timing';

const open = new Set<UnitSet>();
const openedInTest = new Set<UnitSet>();
let isInTest = false;

const { open: realOpen, prototype } = UnitSet;
const realClose = prototype.close;
UnitSet.open = async (...args) => {
  const set = await realOpen(...args);
  open.add(set);
  if (isInTest) openedInTest.add(set);
  return set;
};
prototype.close = function () {
  open.delete(this);
  return realClose.call(this);
};

function checkedOut() {
  return [...open].flatMap(({ host }) =>
    [...host.units.values()].flatMap(({ name, pool, replicaPool, dataSource }) => {
      const { master, databaseConnection, pool: mysql } = dataSource.driver as any;
      const leases = [...new Set([...pool.leases, ...replicaPool.leases])];
      const leaks = leases.map(() => `${name}: a connection is leased`);
      if (master && master.totalCount > master.idleCount) leaks.push(`${name}: pg client in use`);
      if (mysql && mysql._allConnections.length > mysql._freeConnections.length)
        leaks.push(`${name}: mysql2 connection in use`);
      if (databaseConnection?.inTransaction) leaks.push(`${name}: SQLite transaction open`);
      return leaks;
    }),
  );
}

async function leftOnPostgres() {
  const names = databasesOn('postgres').map((name) => `'${name}'`);
  if (names.length === 0) return [];
  return queryPostgres(
    postgresUrl(),
    `SELECT query FROM pg_stat_activity WHERE datname IN (${names})
       AND backend_type = 'client backend' AND xact_start IS NOT NULL
     UNION ALL SELECT gid FROM pg_prepared_xacts WHERE database IN (${names})`,
  );
}

/** INNODB_TRX is a snapshot that polling keeps stale, so the live report is read. */
async function leftOnMariadb() {
  const names = databasesOn('mariadb').map((name) => `'${name}'`);
  if (names.length === 0) return [];
  const [threads, [{ Status }]] = await queryMariadb(
    mariadbUrl(),
    `SELECT id FROM information_schema.PROCESSLIST WHERE db IN (${names}); SHOW ENGINE INNODB STATUS`,
  );
  const active = Status.split('---TRANSACTION')
    .slice(1)
    .filter((entry) => /^.*ACTIVE/.test(entry));
  return active.filter((entry) => threads.some(({ id }) => entry.includes(`thread id ${id},`)));
}

async function close(sets: Iterable<UnitSet>) {
  await Promise.all([...sets].map((set) => set.close().catch(() => {})));
}

beforeEach(() => {
  isInTest = true;
});

afterEach(async () => {
  isInTest = false;
  try {
    // Background work, such as recovery, may hold a connection for a moment.
    await eventually(async () => {
      expect(checkedOut()).toEqual([]);
      expect([...(await leftOnPostgres()), ...(await leftOnMariadb())]).toEqual([]);
    }, 3000);
  } finally {
    await close(openedInTest);
    openedInTest.clear();
  }
});

afterAll(async () => {
  await close(open);
  await removeTemporaryFiles();
});
