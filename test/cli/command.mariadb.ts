import { createDatabase } from '../support/databases';
import { config, M, migration, project } from './project';
import './replicas.test';

test('a failed migration admits that its DDL stays, and check finds the unit unfit for jta', async () => {
  const db = await createDatabase('mariadb');
  const app = project({
    ...config({ a: db.options }, { strategy: 'jta' }),
    ...migration('a', 1, `await q('CREATE TABLE one (id integer)'); await q('DROP TABLE absent');`),
  });
  expect(await app.json('migration:run')).toMatchObject({
    code: 1,
    units: [{ applied: [] }],
    problems: [expect.stringContaining('Its earlier statements may have taken effect')],
  });
  expect(await app.json('check')).toMatchObject({
    units: [{ migrations: { pending: [M(1)] }, twoPhase: null }],
    problems: [expect.stringContaining('pending'), `units.a: 'mariadb' cannot take part in 'jta'.`],
  });
});
