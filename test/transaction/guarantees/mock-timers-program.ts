// node:test replaces the timers of the whole process, so this needs one of its own.
import { mock } from 'node:test';
import { openUnits, runInTransaction } from 'typeorm-units';

async function main() {
  const units = await openUnits({
    units: { main: { type: 'better-sqlite3', database: ':memory:' } },
  });
  const run = (sql) => units.manager().query(sql);
  await run('CREATE TABLE note (id int)');
  mock.timers.enable();
  await runInTransaction(async () => {
    void run('INSERT INTO note VALUES (1)').then(() => run('INSERT INTO note VALUES (2)'));
  });
  console.log(`committed ${(await run('SELECT * FROM note')).length}`);
  await units.close();
}

void main();
