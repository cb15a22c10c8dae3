import { Column, Entity, PrimaryColumn } from 'typeorm';
import { CrudRepository, openUnits, runInTransaction, WaitTimeoutError } from 'typeorm-units';
import { PgBouncer } from '../../tools/pgbouncer';
import { createDatabase } from '../support/databases';
import { failureOf, gate } from '../support/timing';

abstract class Row {
  @PrimaryColumn('int') id!: number;
  @Column('text') name!: string;
}
@Entity('cat')
class Cat extends Row {}
@Entity('dog')
class Dog extends Row {}
class Cats extends CrudRepository(Cat) {}
class Dogs extends CrudRepository(Dog) {}

describe('behind PgBouncer in transaction mode, with the default config', () => {
  let bouncer: PgBouncer;
  beforeAll(async () => {
    bouncer = await PgBouncer.start(Number(process.env.TEST_POSTGRES_PORT), [
      'default_pool_size = 5',
      'server_round_robin = 1',
    ]);
  });
  afterAll(() => bouncer.stop());

  async function pets() {
    const database = await createDatabase('postgres');
    for (const pet of ['cat', 'dog']) {
      await database.query(`CREATE TABLE ${pet} (id int PRIMARY KEY, name text)`);
      await database.query(`INSERT INTO ${pet} VALUES (1, '${pet}')`);
    }
    const url = bouncer.url(database.options.url.split('/').at(-1));
    return { database, options: { type: 'postgres', url, entities: [Cat, Dog] } as const };
  }

  it('each entity gets the rows of its own table', async () => {
    const { database, options } = await pets();
    const units = await openUnits({ units: { main: options } });
    const repositories = { cat: units.repository(Cats), dog: units.repository(Dogs) };
    const caller = async (n) => {
      for (let round = 0; round < 100; round++) {
        const pet = (n + round) % 2 ? 'cat' : 'dog';
        const find = () => repositories[pet].getById(1);
        expect((await (round % 3 ? find() : runInTransaction(find))).name).toBe(pet);
      }
    };
    await Promise.all(Array.from({ length: 10 }, (_, n) => caller(n)));

    for (const name of ['Tom', 'Felix', 'Kitty']) {
      const cats = repositories.cat;
      await runInTransaction(async () => cats.save(Object.assign(await cats.getById(1), { name })));
    }
    expect(await database.query('TABLE cat UNION ALL TABLE dog')).toEqual([
      { id: 1, name: 'Kitty' },
      { id: 1, name: 'dog' },
    ]);
  });

  it("a wait for the caller's own lock ends, and a statement that is only slow does not", async () => {
    const units = await openUnits({ units: { main: (await pets()).options }, waitTimeoutMs: 400 });
    const run = (sql) => units.manager().query(sql);
    const rename = () => run(`UPDATE cat SET name = 'Tom'`);
    await runInTransaction(async () => {
      await rename();
      for (const propagation of ['REQUIRES_NEW', 'NOT_SUPPORTED'] as const) {
        const error = await failureOf(runInTransaction(rename, { propagation }));
        expect(error).toBeInstanceOf(WaitTimeoutError);
      }
      await runInTransaction(() => run('SELECT pg_sleep(1)'), { propagation: 'REQUIRES_NEW' });
    });
  });

  it('timeoutMs frees the locks of a running statement', async () => {
    const { database, options } = await pets();
    const units = await openUnits({ units: { main: options } });
    const locked = gate();
    const slow = async () => {
      await units.manager().query(`UPDATE cat SET name = 'Tom'`);
      locked.open();
      await units.manager().query('SELECT pg_sleep(600)');
    };
    const failure = failureOf(runInTransaction(slow, { timeoutMs: 500 }));
    await locked;
    expect(await database.query('SELECT name FROM cat FOR UPDATE')).toEqual([{ name: 'cat' }]);
    expect((await failure).code).toBe('TRANSACTION_TIMEOUT');
  });
});
