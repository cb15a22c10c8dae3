import { classifyError, jta, resourceLocal, runInTransaction } from 'typeorm-units';
import { ConfigurationError, Transactional, type TransactionStrategy } from 'typeorm-units';
import { eventually, failureOf } from '../support/timing';
import { COMMIT, COMMIT_PREPARED, insert, PAIRS, PREPARE, RECORD } from './support/rig';
import { useRig, type Layout } from './support/rig';

const LAYOUTS: [string, Layout][] = [
  ...PAIRS,
  ['three units', { a: 'postgres', b: 'sqlite', c: 'postgres' }],
];
const PROTOCOL = /PREPARE|typeorm_units_decisions/;
const matching = (log: Record<string, string[]>, pattern: RegExp) =>
  Object.keys(log).filter((unit) => log[unit].some((sql) => pattern.test(sql)));

describe.each(LAYOUTS)('jta on %s', (_, layout) => {
  const { db, open, stored, expectSettled } = useRig(layout);
  const names = Object.keys(layout);
  const orders = [names, names.toReversed()];
  const pooled = names.filter((name) => layout[name] === 'postgres');
  const poolsOfOne = Object.fromEntries(pooled.map((name) => [name, { poolSize: 1 }]));

  it('commits parallel transactions through pools of one, and leaves nothing behind', async () => {
    const { units, write, errors } = await open({ per: poolsOfOne });
    const ids = [...'0123456789'];
    await Promise.all(ids.map((id) => write(id)));
    expect(await stored()).toEqual(names.map(() => ids));
    await units.close();
    await expectSettled(ids);
    expect(errors).toEqual([]);
  });

  it.each(orders.map((order) => [order]))('chooses its decider among %j', async (order) => {
    const { write, listen } = await open();
    const log = listen();
    await write('x', order);
    const decider = names.find((name) => layout[name] === 'sqlite') ?? order[0];
    const others = names.filter((name) => name !== decider);
    expect([matching(log, RECORD), matching(log, COMMIT)]).toEqual([[decider], [decider]]);
    expect([matching(log, PREPARE), matching(log, COMMIT_PREPARED)]).toEqual([others, others]);
  });

  it('commits nothing when a deferred constraint fails, in any unit and order', async () => {
    for (const name of names) {
      await db[name].query(
        'CREATE TABLE tag (note text REFERENCES note (id) DEFERRABLE INITIALLY DEFERRED)',
      );
    }
    const { add, run, errors } = await open();
    for (const [order, failing] of orders.flatMap((o) => names.map((n) => [o, n] as const))) {
      const failed = runInTransaction(async () => {
        await add('x', order);
        await run(failing, `INSERT INTO tag VALUES ('missing')`);
      });
      expect(classifyError(await failureOf(failed))).toBe('foreign-key');
      await expectSettled([]);
    }
    expect(errors).toEqual([]);
  });

  it('neither prepares nor records a decision when one unit writes and the rest read', async () => {
    const { run, listen } = await open();
    const log = listen();
    for (const writer of names) {
      await runInTransaction(async () => {
        for (const name of names) await run(name, 'SELECT * FROM note');
        await run(writer, insert(writer));
      });
    }
    expect(await stored()).toEqual(names.map((name) => [name]));
    expect([matching(log, PROTOCOL), matching(log, COMMIT)]).toEqual([[], names]);
  });
});

describe('jta', () => {
  const rig = useRig({ a: 'postgres', b: 'postgres' });
  const { db, open, stored, expectSettled } = rig;

  it('sends nothing more than resource-local when one unit is enlisted', async () => {
    const { add, listen } = await open();
    const sent = async (strategy: 'jta' | 'resource-local') => {
      const log = listen();
      await runInTransaction(() => add(strategy, ['a']), { strategy });
      // The bound on lock waits travels with BEGIN.
      return log.a.map((sql) => sql.split(' ')[0]).filter((word) => word !== 'SET');
    };
    expect(await sent('jta')).toEqual(['BEGIN', 'INSERT', 'COMMIT']);
    expect(await sent('resource-local')).toEqual(['BEGIN', 'INSERT', 'COMMIT']);
  });

  it('records the decision before it prepares, and decides before it commits', async () => {
    const { units, write } = await open();
    const steps = Object.entries({ RECORD, PREPARE, COMMIT, COMMIT_PREPARED });
    const seen: string[] = [];
    for (const name of ['a', 'b']) {
      units.dataSource(name).logger.logQuery = (sql) =>
        seen.push(...steps.filter(([, pattern]) => pattern.test(sql)).map(([step]) => step));
    }
    await write('x');
    expect(seen).toEqual(['RECORD', 'PREPARE', 'COMMIT', 'COMMIT_PREPARED']);
  });

  it('lets a unit drop out whose UPDATE matched nothing', async () => {
    const { add, run, listen } = await open();
    const log = listen();
    await runInTransaction(() => Promise.all([add('x', ['a']), run('b', 'DELETE FROM note')]));
    expect([await stored(), matching(log, PROTOCOL)]).toEqual([[['x'], []], []]);
  });

  it('prepares a unit whose SELECT wrote through a function', async () => {
    await db.b.query(`CREATE FUNCTION sneak() RETURNS void LANGUAGE sql AS $$${insert('x')}$$`);
    const { add, run, listen } = await open();
    const log = listen();
    await runInTransaction(async () => {
      await add('x', ['a']);
      await run('b', 'SELECT sneak()');
    });
    expect([await stored(), matching(log, PREPARE)]).toEqual([[['x'], ['x']], ['b']]);
  });

  it('reports a commit although a reader loses its connection at the end', async () => {
    const { add, run, errors } = await open();
    void rig.proxy.b.cut('before', COMMIT);
    await runInTransaction(() => Promise.all([add('x', ['a']), run('b', 'SELECT 1')]));
    expect([await stored(), errors.length]).toEqual([[['x'], []], 1]);
  });

  it('rolls back all units when one holds something that cannot be prepared', async () => {
    const { add, run } = await open();
    const failed = runInTransaction(async () => {
      await add('x');
      await run('b', 'NOTIFY anyone');
    });
    expect((await failureOf(failed)).message).toMatch(/cannot PREPARE/);
    await expectSettled([]);
  });

  it('deletes decision rows by itself, many in one statement', async () => {
    const { write, listen } = await open();
    const log = listen();
    const ids = [...'0123456789'];
    await Promise.all(ids.map((id) => write(id)));
    await eventually(() => expectSettled(ids));
    expect(log.a.some((sql) => /^DELETE .* IN \(\$1, \$2/.test(sql))).toBe(true);
  });

  it('flushes a decision, and only a decision, under synchronous_commit = off', async () => {
    await db.a.query(`
      CREATE TABLE seen (id text, setting text);
      CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO seen VALUES (NEW.id, current_setting('synchronous_commit')); RETURN NULL; END $$;
      CREATE CONSTRAINT TRIGGER look AFTER INSERT ON note INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION look()`);
    const unit = { poolSize: 1, extra: { options: '-c synchronous_commit=off' } };
    const { write } = await open({ unit });
    await write('decision');
    await write('plain', ['a']);
    expect(await db.a.query('SELECT * FROM seen ORDER BY id')).toEqual([
      { id: 'decision', setting: 'on' },
      { id: 'plain', setting: 'off' },
    ]);
  });

  it('serves one method that asks for it under a resource-local config', async () => {
    const { units, add, write, listen } = await open({ strategy: 'resource-local' });
    const log = listen();
    await write('local');
    expect(matching(log, PROTOCOL)).toEqual([]);
    class Service {
      @Transactional({ strategy: 'jta' })
      async both() {
        await add('x');
      }
    }
    await new Service().both();
    expect(matching(log, PREPARE)).toEqual(['b']);
    await units.close();
    await expectSettled(['local', 'x']);
  });

  it("runs inside a user's strategy, which may reorder the branches", async () => {
    const strategy: TransactionStrategy = {
      twoPhase: true,
      commit: (branches) => jta.commit(branches.toReversed()),
    };
    const { write, listen } = await open({ strategy });
    const log = listen();
    await write('x');
    expect([await stored(), matching(log, PREPARE)]).toEqual([[['x'], ['x']], ['a']]);
  });

  it("says what a user's strategy has to declare, and commits nothing until it does", async () => {
    const { write } = await open({ strategy: { commit: jta.commit } });
    const error = await failureOf(write('x'));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.message).toMatch(/must set twoPhase: true/);
    expect(await stored()).toEqual([[], []]);
  });

  it("reports a commit although a user's strategy throws after it", async () => {
    const boom = new Error('boom');
    const commit = async (branches) => {
      await jta.commit(branches);
      throw boom;
    };
    const { write, errors } = await open({ strategy: { twoPhase: true, commit } });
    await write('x');
    expect([await stored(), errors]).toEqual([[['x'], ['x']], [boom]]);
  });

  it("lets a user's strategy hand the same branches to resource-local instead", async () => {
    const { write, listen } = await open({ strategy: { ...resourceLocal, twoPhase: true } });
    const log = listen();
    await write('x');
    expect([await stored(), matching(log, PROTOCOL)]).toEqual([[['x'], ['x']], []]);
  });
});

describe('a decider on SQLite', () => {
  const { open } = useRig({ a: 'sqlite', b: 'postgres' });

  it('syncs its commit although WAL is set to synchronous = NORMAL', async () => {
    const prepareDatabase = (db) => db.pragma('synchronous = NORMAL');
    const { units, write } = await open({ per: { a: { enableWAL: true, prepareDatabase } } });
    const { logger, driver } = units.dataSource('a') as any;
    prepareDatabase(driver.databaseConnection);
    let level = 0;
    logger.logQuery = (sql) => {
      if (sql === 'COMMIT')
        level = driver.databaseConnection.pragma('synchronous', { simple: true });
    };
    await write('x');
    const FULL = 2;
    expect(level).toBeGreaterThanOrEqual(FULL);
  });
});
