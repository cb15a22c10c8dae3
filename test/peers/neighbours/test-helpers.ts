import 'reflect-metadata';
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DataType, newDb } from 'pg-mem';
import { DataSource } from 'typeorm';
import { TransactionalTestContext } from 'typeorm-transactional-tests';
import { openUnits } from 'typeorm-units';

test('typeorm-transactional-tests gets one warning, which names openSandbox', async (t) => {
  const emit = t.mock.method(process, 'emitWarning', () => {});
  const dataSource = new DataSource({ type: 'postgres', url: process.env.FIRST_URL });
  const units = await openUnits({ units: { main: dataSource } });
  t.after(() => units.close());
  await dataSource.query('SELECT 1');
  assert.equal(emit.mock.callCount(), 0);
  for (let round = 0; round < 2; round++) {
    const context = new TransactionalTestContext(dataSource);
    await context.start();
    await dataSource.query('SELECT 1');
    await context.finish();
  }
  assert.equal(emit.mock.callCount(), 1);
  assert.match(String(emit.mock.calls[0].arguments[0]), /openSandbox/);
});

test('pg-mem, whose rollback undoes nothing, is refused with that reason', async () => {
  const db = newDb();
  for (const name of ['version', 'current_database']) {
    db.public.registerFunction({ name, returns: DataType.text, implementation: () => 'test' });
  }
  const dataSource: DataSource = db.adapters.createTypeormDataSource({ type: 'postgres' });
  await dataSource.initialize();
  await dataSource.query('CREATE TABLE note (id int)');
  const failing = dataSource.transaction(async (manager) => {
    await manager.query('INSERT INTO note VALUES (1)');
    throw new Error('boom');
  });
  await assert.rejects(failing, /boom/);
  assert.equal((await dataSource.query('SELECT id FROM note')).length, 1);
  await assert.rejects(openUnits({ units: { main: dataSource } }), /pg-mem.*no real transactions/);
});
