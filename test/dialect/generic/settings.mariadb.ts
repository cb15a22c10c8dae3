import { openUnits, runInTransaction } from 'typeorm-units';
import { MariadbServer } from '../../../tools/mariadb-server';
import { createDatabase, queryMariadb } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';

describe('on a server whose own settings would lose a write', () => {
  let server: MariadbServer;
  beforeAll(async () => {
    server = await MariadbServer.start();
  });
  afterAll(() => server.destroy());

  async function open(settings: string, extra = {}) {
    const { options, query } = await createDatabase('mariadb', server.port);
    await query('CREATE TABLE note (id varchar(9) PRIMARY KEY, count int DEFAULT 0)');
    await queryMariadb(options.url, `SET GLOBAL autocommit = 1, GLOBAL completion_type = 0`);
    await queryMariadb(options.url, `SET GLOBAL ${settings}`);
    const unit = { ...options, entities: [Note], poolSize: 1, extra };
    const units = await openUnits({ units: { a: unit } });
    const stored = async () => (await query('SELECT id FROM note')).map(({ id }) => id);
    return { dataSource: units.dataSource(), manager: units.manager(), stored };
  }

  it('stores each insert although the pool resets its connections', async () => {
    const { manager, stored } = await open('autocommit = 0', { resetOnRelease: true });
    for (const id of 'abcd') await manager.insert(Note, { id });
    expect(await stored()).toEqual([...'abcd']);
  });

  it("stores an insert after a user of the driver's pool has reset the connection", async () => {
    const { dataSource, manager, stored } = await open('autocommit = 0');
    await manager.insert(Note, { id: 'a' });
    const connection = await (dataSource.driver as any).pool.promise().getConnection();
    await connection.reset();
    connection.release();
    await manager.insert(Note, { id: 'b' });
    expect(await stored()).toEqual(['a', 'b']);
  });

  it("stores a runner's insert after a commit that would chain", async () => {
    const { dataSource, stored } = await open(`completion_type = 'CHAIN'`);
    const runner = dataSource.createQueryRunner();
    await runner.startTransaction();
    await runner.commitTransaction();
    await runner.manager.insert(Note, { id: 'a' });
    await runner.release();
    expect(await stored()).toEqual(['a']);
  });
});

describe('parameters that are no array', () => {
  const { open, stored } = useNotes('mariadb');

  it('fill named placeholders, in a transaction, outside one and in a stream', async () => {
    const { units, a } = await open({ unit: { extra: { namedPlaceholders: true } } });
    const add = (id) => a.query('INSERT INTO note (id) VALUES (:id)', { id } as any);
    await add(`it's`);
    await runInTransaction(() => add('x'));
    expect(await stored()).toEqual([`it's`, 'x']);
    const runner = units.dataSource().createQueryRunner();
    const rows = await runner.stream('SELECT :id AS id', { id: 'y' } as any);
    expect(await rows.toArray()).toEqual([{ id: 'y' }]);
    await runner.release();
  });
});
