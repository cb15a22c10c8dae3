import { setTimeout as sleep } from 'node:timers/promises';
import { runInTransaction, WaitTimeoutError } from 'typeorm-units';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const { open } = useNotes('mariadb');

// InnoDB renews its list of locks only once nobody has read it for a tenth of a second.
it('finds an endless wait although a monitor has kept the list of locks old', async () => {
  const { a, b, add } = await open({ waitTimeoutMs: 120 });
  await add('x');
  const bump = () => a.increment(Note, { id: 'x' }, 'count', 1);
  const read = () => b.query('SELECT * FROM information_schema.INNODB_TRX');
  await read();
  const monitor = (async () => {
    for (let count = 0; count < 25; count++) await sleep(20).then(read);
  })();
  const error = await runInTransaction(async () => {
    await bump();
    const blocked = async () => {
      await a.query('SET SESSION innodb_lock_wait_timeout = 15');
      await bump();
    };
    return failureOf(runInTransaction(blocked, { propagation: 'REQUIRES_NEW' }));
  });
  await monitor;
  expect(error).toBeInstanceOf(WaitTimeoutError);
  expect(error.message).toContain('would wait forever');
});
