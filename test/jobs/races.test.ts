import { openUnits } from 'typeorm-units';
import { unitSetOf } from '../../src/application/units';
import { JobStore } from '../../src/jobs/store';
import { createDatabase, SERVER_KINDS } from '../support/databases';

// PostgreSQL's ON CONFLICT (slot) does not cover the second unique index, which equal rows also meet in.
test.each(SERVER_KINDS)(
  'on %s, those who store one schedule or renewal at once all succeed',
  async (kind) => {
    const units = await openUnits({ units: { main: (await createDatabase(kind)).options } });
    const store = new JobStore(unitSetOf(units).host.unit('main'));
    const { table } = store;
    await store.use((send) => store.create(send));
    const atOnce = (work) => Promise.all(Array.from({ length: 8 }, () => store.use(work)));
    for (let round = 0; round < 100; round++) {
      await atOnce((send) => table.plan(send, 'main', `@${round}`, '{}', 1));
      await atOnce((send) => table.renew(send, `lease ${round}`, 1000));
    }
    expect(await units.manager().query('SELECT id FROM typeorm_units_jobs')).toHaveLength(200);
  },
);
