import { createDatabase, KINDS } from '../support/databases';
import { config, M, migration, project } from './project';

const UNTIL_GO = `while (!require('fs').existsSync('go')) await new Promise((r) => setTimeout(r, 20));`;

const STALL = {
  postgres: `q('SELECT pg_sleep(300)')`,
  mariadb: `q('SELECT SLEEP(300)')`,
  sqlite: 'new Promise((r) => setTimeout(r, 300_000))',
};

describe.each(KINDS)('on %s', (kind) => {
  test('a second replica waits for the first, and then finds nothing to do', async () => {
    const db = await createDatabase(kind);
    const app = project({
      ...config({ a: { ...db.options, migrationsTransactionMode: 'none' } }),
      ...migration('a', 1, `${UNTIL_GO} await q('CREATE TABLE one (id integer)');`),
    });
    const first = app.run('migration:run');
    await first.says('applying');
    const second = app.run('migration:run');
    const impatient = await app.json('migration:revert', '--lock-timeout', '0');
    expect(impatient).toMatchObject({
      code: 1,
      problems: [expect.stringContaining('still migrating')],
    });
    await second.says('waiting for another process');
    app.write({ go: '' });

    expect(await first).toMatchObject({ code: 0, stdout: expect.stringContaining('applied 1') });
    expect(await second).toMatchObject({ code: 0, stdout: 'a: up to date\n' });
    expect(await db.query('SELECT name FROM migrations')).toEqual([{ name: M(1) }]);
  });

  test('a replica that is killed in mid-migration leaves neither a lock nor half of its work', async () => {
    const db = await createDatabase(kind);
    await db.query('CREATE TABLE one (id integer)');
    const up = `await q('INSERT INTO one VALUES (1)');
      if (require('fs').existsSync('go')) return;
      const stalled = ${STALL[kind]};
      setImmediate(() => console.error('stalled'));
      await stalled;`;
    const app = project({ ...config({ a: db.options }), ...migration('a', 1, up) });
    const victim = app.run('migration:run');
    await victim.says('stalled');
    victim.kill();
    await victim;
    app.write({ go: '' });
    expect(await app.json('migration:run', '--lock-timeout', '20')).toMatchObject({
      code: 0,
      units: [{ applied: [M(1)] }],
    });
    expect(await db.query('SELECT id FROM one')).toEqual([{ id: 1 }]);
  });
});
