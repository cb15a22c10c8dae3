import { runInTransaction } from 'typeorm-units';
import { PgBouncer } from '../../tools/pgbouncer';
import { PostgresServer } from '../../tools/postgres-server';
import { as, createTenants, openTenants, READS, under } from '../tenants/support';

async function interleave(app, options) {
  const callers = Object.entries(READS).flatMap(([way, read]) =>
    [() => read(app), () => runInTransaction(() => read(app), options)].flatMap((run) =>
      [
        ['a', '1a'],
        [undefined, null],
        ['b', '2b'],
      ].map(async ([tenant, seen]) => {
        expect({ way, seen: await as(tenant, run) }).toEqual({ way, seen });
      }),
    ),
  );
  await Promise.all(callers);
}

it('behind PgBouncer, tenants share one server connection and leave nothing on it', async () => {
  const { url, role, stored } = await createTenants();
  const bouncer = await PgBouncer.start(
    Number(process.env.TEST_POSTGRES_PORT),
    ['default_pool_size = 1'],
    role,
  );
  try {
    const app = await openTenants({ url: bouncer.url(url.split('/').at(-1)), poolSize: 5 });
    await interleave(app, {});

    const native = async (runner) => (await runner.connect()).query('DELETE FROM doc');
    await under({ search_path: 'red' }, async () => {
      await expect(app.manager.query('VACUUM doc')).rejects.toThrow(
        /no transaction allows, behind a pooler/,
      );
      await expect(app.withRunner(native)).rejects.toThrow(/Run it in a transaction/);
    });
    expect([await app.seen(), await stored('red.doc')]).toEqual([null, '1red']);
    await app.units.close();
  } finally {
    await bouncer.stop();
  }
});

it('a standby takes the settings of the reads that go to it', async () => {
  const primary = await PostgresServer.start({ shared_buffers: '16MB' });
  const { url, database } = await createTenants(primary.port);
  const standby = await primary.startStandby();
  try {
    const slaves = [{ url: url.replace(`:${primary.port}/`, `:${standby.port}/`) }];
    const app = await openTenants({ replication: { master: { url }, slaves } });
    await interleave(app, { readOnly: true });

    await database.query(
      `ALTER POLICY own ON doc USING (tenant = current_setting('app.tenant', true) AND pg_is_in_recovery())`,
    );
    expect(await as('a', app.seen)).toBeNull();
    expect(await as('a', () => READS.find(app))).toBe('1a');
    expect(await as('b', () => runInTransaction(app.seen, { readOnly: true }))).toBe('2b');
    await app.units.close();
  } finally {
    standby.destroy();
    primary.destroy();
  }
});
