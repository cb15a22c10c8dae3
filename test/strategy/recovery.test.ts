import { randomUUID } from 'node:crypto';
import { RecoveryError } from 'typeorm-units';
import { createDatabase } from '../support/databases';
import { eventually } from '../support/timing';
import { COMMIT, insert, NOTHING_TO_DO, PAIRS, PREPARE, PROBE, useRig } from './support/rig';

describe.each(PAIRS)('recovery on %s', (_, layout) => {
  const rig = useRig(layout);
  const { db, proxy, open, orphan, prepared, decisions, expectSettled } = rig;

  it('reports what it committed and rolled back, and why; a dry run only reports', async () => {
    const { units } = await open();
    const [decided, undecided] = [await orphan('yes', true), await orphan('no', false)];
    const report = {
      ...NOTHING_TO_DO,
      committed: [{ unit: 'b', id: decided, reason: `'a' holds its decision` }],
      rolledBack: [{ unit: 'b', id: undecided, reason: 'its decider ended without a decision' }],
    };
    await expect(units.recover({ dryrun: true })).rejects.toThrow(/Did you mean 'dryRun'/);
    await expect(units.recover(true)).rejects.toThrow(/recover\(\): the options must be an object/);
    expect(await units.recover({ dryRun: true })).toEqual(report);
    expect([(await prepared()).length, (await decisions()).length]).toEqual([2, 1]);
    expect(await units.recover()).toEqual(report);
    await expectSettled(['yes']);
    expect(await units.recover()).toEqual(NOTHING_TO_DO);
  });

  it('leaves alone a live branch whose transaction has yet to decide', async () => {
    const { write } = await open();
    const other = await open({ direct: true, waitTimeoutMs: 500 });
    const holding = proxy.b.hold('after', PREPARE);
    const written = write('x');
    const held = await holding;
    expect(await other.units.recover()).toEqual({
      ...NOTHING_TO_DO,
      leftAlone: [
        expect.objectContaining({ inDoubt: true, reason: expect.stringMatching(/still running/) }),
      ],
    });
    held.proceed();
    await written;
    expect(await rig.stored()).toEqual([['x'], ['x']]);
  });

  it('keeps a decision whose participant is not among its units', async () => {
    await rig.startOnce();
    await orphan('x', true);
    await open({ only: ['a'] });
    expect(await decisions()).toHaveLength(1);
    await rig.startOnce();
    await expectSettled(['x']);
  });

  it('runs on a timer, and goes on after a unit could not be reached', async () => {
    const { errors } = await open({ recoveryIntervalMs: 50 });
    proxy.b.goDown();
    await orphan('x', true);
    errors.length = 0;
    await eventually(() => expect(errors.length).toBeGreaterThan(1));
    expect(errors[0]).toBeInstanceOf(RecoveryError);
    expect(errors[0].message).toMatch(/could not examine unit 'b'/);
    expect(await db.a.query('SELECT id FROM typeorm_units_decisions')).toHaveLength(1);
    proxy.b.comeUp();
    await eventually(() => expectSettled(['x']));
  });
});

describe('recovery', () => {
  const rig = useRig({ a: 'postgres', b: 'postgres' });
  const { db, proxy, open, orphan, prepared, decisions, expectSettled } = rig;

  it('waits for a decision that is under way, and follows it', async () => {
    const { write } = await open();
    const other = await open({ direct: true });
    const holding = proxy.a.hold('before', COMMIT);
    const written = write('x');
    const held = await holding;
    other.units.dataSource('a').logger.logQuery = (sql) => {
      if (PROBE.test(sql)) setTimeout(held.proceed, 50);
    };
    const [report] = await Promise.all([other.units.recover(), written]);
    expect([report.rolledBack, await rig.stored()]).toEqual([[], [['x'], ['x']]]);
  });

  it('leaves a branch in doubt while its decider cannot be reached, and tells onError', async () => {
    const { units, errors } = await open({ recoveryIntervalMs: 50 });
    proxy.a.goDown();
    const id = await orphan('x', false);
    expect(await units.recover()).toMatchObject({
      rolledBack: [],
      leftAlone: [{ unit: 'b', id, inDoubt: true }],
      unreachable: [{ unit: 'a' }],
    });
    const about = () => errors.filter(({ message }) => message.includes(id));
    await eventually(() => expect(about()).toHaveLength(1));
    expect(about()[0].message).toMatch(/still in doubt and keeps its locks/);
    proxy.a.comeUp();
    await eventually(() => expectSettled([]));
  });

  it('runs at start-up under a resource-local config, where a method may have used jta', async () => {
    await rig.startOnce();
    await orphan('x', true);
    await open({ strategy: 'resource-local' });
    await expectSettled(['x']);
  });

  it('finishes a branch although the whole pool waits for its locks', async () => {
    await db.b.query(insert('hot'));
    const { units, run } = await open({ unit: { poolSize: 1 }, waitTimeoutMs: 2000 });
    await orphan('x', false, 'UPDATE note SET count = 100');
    const blocked = run('b', 'UPDATE note SET count = count + 1');
    const report = await units.recover();
    await rig.rollBackByHand();
    await blocked;
    expect(report).toMatchObject({ rolledBack: [{ unit: 'b' }], unreachable: [] });
  });

  it('lists what is not its own, and leaves it alone', async () => {
    const elsewhere = await createDatabase('postgres');
    const { units } = await open();
    const ids = [
      `typeorm-units:1:${randomUUID()}:${randomUUID()}:0`,
      `typeorm-units:2:${await rig.identity('a')}:${randomUUID()}:0`,
      `made by someone's hand`,
    ];
    const literal = (id: string) => `'${id.replaceAll(`'`, `''`)}'`;
    for (const id of ids) await db.b.query(`BEGIN; PREPARE TRANSACTION ${literal(id)}`);
    const inOtherDatabase = literal(`typeorm-units:1:${await rig.identity('a')}:${randomUUID()}:0`);
    await elsewhere.query(`BEGIN; PREPARE TRANSACTION ${inOtherDatabase}`);

    const report = await units.recover();
    for (const id of ids) await db.b.query(`ROLLBACK PREPARED ${literal(id)}`);
    await elsewhere.query(`ROLLBACK PREPARED ${inOtherDatabase}`);
    const reasons = [/another application/, /unknown format/, /did not make it/];
    expect(report).toEqual({
      ...NOTHING_TO_DO,
      leftAlone: ids.map((id, index) => {
        return { unit: 'b', id, inDoubt: false, reason: expect.stringMatching(reasons[index]) };
      }),
    });
  });

  it('keeps decision rows that it cannot read, and is not stopped by them', async () => {
    const { units } = await open();
    await db.a.query(`INSERT INTO typeorm_units_decisions VALUES ('1', '{"v":2}'), ('2', 'text')`);
    await orphan('x', true);
    expect(await units.recover()).toMatchObject({ committed: [{ unit: 'b' }], unreachable: [] });
    expect(await decisions()).toEqual(['1', '2']);
  });

  it('asks every unit that has the identity, as databases made from one template do', async () => {
    await rig.startOnce();
    await db.b.query(`UPDATE typeorm_units_identity SET identity = '${await rig.identity('a')}'`);
    await orphan('yes', true);
    await orphan('no', false);
    await open({ only: ['b', 'a'] });
    await expectSettled(['yes']);
  });

  it('asks no verdict of a read-only unit that mirrors the decider', async () => {
    await rig.startOnce();
    await orphan('yes', true);
    await orphan('no', false);
    const mirror = { ...db.a.options, extra: { options: '-c default_transaction_read_only=on' } };
    const { errors } = await open({ units: { mirror, ...rig.sources() } });
    await expectSettled(['yes']);
    expect(errors).toEqual([]);
  });

  it('sees branches in a unit that could not prepare when this process started', async () => {
    await rig.startOnce();
    await db.b.query(`CREATE FUNCTION current_setting(name text) RETURNS text LANGUAGE sql AS $$
      SELECT CASE name WHEN 'max_prepared_transactions' THEN '0'
        ELSE pg_catalog.current_setting(name) END $$`);
    const per = { b: { extra: { options: '-c search_path=public,pg_catalog' } } };
    const { units, write, listen } = await open({ per });
    const log = listen();
    await write('decided by b');
    expect(log.a).toContainEqual(expect.stringMatching(PREPARE));
    await orphan('x', true);
    await units.recover();
    expect(await prepared()).toEqual([]);
    await expectSettled(['decided by b', 'x']);
  });
});
