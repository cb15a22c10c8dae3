import { randomUUID } from 'node:crypto';
import { openUnits, runInTransaction } from 'typeorm-units';
import { createDatabase, type Kind, type TestDatabase } from '../../support/databases';
import { TcpProxy } from '../../support/tcp-proxy';

/** What each step of the protocol and of recovery sends. */
export const RECORD = /INSERT INTO \S*typeorm_units_decisions \(id, participants\) SELECT/;
export const PREPARE = /PREPARE TRANSACTION/;
export const COMMIT = /COMMIT(?![ \w])/;
export const COMMIT_PREPARED = /COMMIT PREPARED/;
export const ROLLBACK_PREPARED = /ROLLBACK PREPARED/;
export const PROBE = /INSERT INTO \S*typeorm_units_decisions \(id, participants\) VALUES/;
export const FORGET = /DELETE FROM \S*typeorm_units_decisions/;

export const NOTHING_TO_DO = { committed: [], rolledBack: [], leftAlone: [], unreachable: [] };

export const insert = (id: string) => `INSERT INTO note (id) VALUES ('${id}')`;

/** A kind of database, or a function that gives the port of the test's own server. */
export type Layout = Record<string, Kind | (() => number)>;

/** Units that have an empty table of notes in each test, with a proxy in front of each PostgreSQL. */
export function useRig(layout: Layout) {
  const names = Object.keys(layout);
  const db: Record<string, TestDatabase> = {};
  const proxy: Record<string, TcpProxy> = {};
  const opened: { close(): Promise<void> }[] = [];

  beforeAll(async () => {
    for (const [name, kind] of Object.entries(layout)) {
      db[name] = await (typeof kind === 'string'
        ? createDatabase(kind)
        : createDatabase('postgres', kind()));
    }
  });

  beforeEach(() =>
    each(async (name) => {
      await db[name].reset();
      await db[name].query('CREATE TABLE note (id text PRIMARY KEY, count int NOT NULL DEFAULT 0)');
      if (db[name].kind === 'postgres') proxy[name] = await TcpProxy.start(db[name].options.url);
    }),
  );

  afterEach(async () => {
    await Promise.all(opened.splice(0).map((units) => units.close()));
    await Promise.all(Object.values(proxy).map((one) => one.close()));
    // A branch that a failed test has left would block the next one.
    expect(await rollBackByHand()).toEqual([]);
  });

  function each<T>(step: (name: string) => Promise<T>) {
    return Promise.all(names.map(step));
  }

  function sources({ direct = false, unit = {}, only = names, per = {} }: any = {}) {
    const source = (name: string) => {
      const url = proxy[name] && !direct ? { url: proxy[name].url } : {};
      return [name, { ...db[name].options, ...url, ...unit, ...per[name] }];
    };
    return Object.fromEntries(only.map(source));
  }

  /** `direct` bypasses the proxies; `unit` adds options to all units, and `per` to single ones. */
  async function open({ direct, unit, only, per, ...config }: any = {}) {
    const errors: any[] = [];
    const units = await openUnits({
      units: sources({ direct, unit, only, per }),
      strategy: 'jta',
      recoveryIntervalMs: 600_000,
      onError: (error) => errors.push(error),
      ...config,
    });
    opened.push(units);
    const run = (name: string, sql: string) => units.manager(name).query(sql);
    const add = async (id: string, order = only ?? names) => {
      for (const name of order) await run(name, insert(id));
    };
    const write = (id: string, order?: string[]) => runInTransaction(() => add(id, order));
    /** The statements that each unit sends from now on. */
    const listen = () => {
      const log = Object.fromEntries(names.map((name) => [name, [] as string[]]));
      for (const name of names) {
        units.dataSource(name).logger.logQuery = (sql) => void log[name].push(sql);
      }
      return log;
    };
    return { units, errors, run, add, write, listen };
  }

  async function column(name: string, sql: string): Promise<string[]> {
    return (await db[name].query(sql)).map((row) => Object.values<string>(row)[0]).sort();
  }

  async function preparedIn(name: string) {
    const sql = 'SELECT gid FROM pg_prepared_xacts WHERE database = current_database()';
    return db[name].kind === 'postgres' ? column(name, sql) : [];
  }

  const stored = () => each((name) => column(name, 'SELECT id FROM note'));
  const prepared = async () => (await each(preparedIn)).flat();
  const decisions = async () =>
    (await each((name) => column(name, 'SELECT id FROM typeorm_units_decisions'))).flat();
  const identity = async (name: string) =>
    (await column(name, 'SELECT identity FROM typeorm_units_identity'))[0];

  async function rollBackByHand() {
    const ids = await each(async (name) => {
      const found = await preparedIn(name);
      for (const id of found) await db[name].query(`ROLLBACK PREPARED '${id}'`);
      return found;
    });
    return ids.flat();
  }

  /** Every unit holds exactly `ids`, and nothing of the protocol is left. */
  async function expectSettled(ids: string[]) {
    expect({
      stored: await stored(),
      prepared: await prepared(),
      decisions: await decisions(),
    }).toEqual({ stored: names.map(() => ids), prepared: [], decisions: [] });
  }

  /** Leaves what a writer of `note` to `a` and `b` leaves if it dies before or after deciding. */
  async function orphan(note: string, isDecided: boolean, sqlOnB = insert(note)) {
    const transaction = randomUUID();
    const id = `typeorm-units:1:${await identity('a')}:${transaction}:0`;
    if (isDecided) {
      const participants = JSON.stringify([{ unit: 'b', identity: await identity('b') }]);
      await db.a.query(insert(note));
      await db.b.query(`BEGIN; ${sqlOnB}; PREPARE TRANSACTION '${id}'`);
      await db.a.query(
        `INSERT INTO typeorm_units_decisions (id, participants) VALUES ('${transaction}', '${participants}')`,
      );
    } else {
      await db.b.query(`BEGIN; ${sqlOnB}; PREPARE TRANSACTION '${id}'`);
    }
    return id;
  }

  /** Starts the application and stops it again, which makes the tables and recovers. */
  async function startOnce() {
    const { units, errors } = await open({ direct: true });
    await units.close();
    expect(errors).toEqual([]);
  }

  return {
    ...{ db, proxy, sources, open, startOnce, orphan, rollBackByHand },
    ...{ stored, prepared, decisions, identity, expectSettled },
  };
}

export const PAIRS: [string, Layout][] = [
  ['two databases of one PostgreSQL', { a: 'postgres', b: 'postgres' }],
  ['SQLite and PostgreSQL', { a: 'sqlite', b: 'postgres' }],
];

/** The commit of a write to `a` and then `b`, as the network sees it. */
export const STEPS = (
  [
    ['the decision row', 'a', RECORD],
    ['PREPARE', 'b', PREPARE],
    ['the deciding COMMIT', 'a', COMMIT],
    ['COMMIT PREPARED', 'b', COMMIT_PREPARED],
  ] as const
).flatMap(([what, unit, pattern], index) =>
  (['before', 'after'] as const).map((when) => ({
    title: `${when} ${what}`,
    unit,
    when,
    pattern,
    /** Whether `b`'s answer to PREPARE has arrived. */
    isPrepared: index >= 2,
    isDecided: index === 3 || (index === 2 && when === 'after'),
  })),
);

/** Collects the process warnings of each test, instead of printing them. */
export function useWarnings() {
  const warnings: string[] = [];
  let spy: jest.SpyInstance;
  beforeEach(() => {
    warnings.length = 0;
    spy = jest.spyOn(process, 'emitWarning').mockImplementation((w) => void warnings.push(`${w}`));
  });
  afterEach(() => spy.mockRestore());
  return warnings;
}
