import { openUnits } from 'typeorm-units';
import { PostgresServer } from '../../tools/postgres-server';
import { postgresUrl, queryPostgres } from '../support/databases';
import { eventually, sleep } from '../support/timing';

describe("a write on the driver's client while the synchronous standby is down", () => {
  let server: PostgresServer;
  let url: string;
  beforeAll(async () => {
    server = await PostgresServer.start({ synchronous_standby_names: 'absent' });
    url = postgresUrl('postgres', String(server.port));
    await queryPostgres(url, 'SET synchronous_commit = local; CREATE TABLE note (id int)');
  }, 60_000);
  afterAll(() => server.destroy());

  const cancelWaiters = () =>
    queryPostgres(
      url,
      `SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`,
    );

  async function write(waitTimeoutMs: number) {
    const units = await openUnits({ units: { a: { type: 'postgres', url } }, waitTimeoutMs });
    const runner = units.dataSource('a').createQueryRunner();
    const client = await runner.connect();
    const written = client.query('INSERT INTO note VALUES (1)').finally(() => runner.release());
    return {
      outcome: written.then(
        () => 'resolved',
        (error) => error.name,
      ),
    };
  }

  it('gives OutcomeUnknownError rather than wait forever', async () => {
    const { outcome } = await write(300);
    const ended = await Promise.race([outcome, sleep(3000, 'hangs')]);
    await cancelWaiters();
    await outcome;
    expect(ended).toBe('OutcomeUnknownError');
  });

  it('gives OutcomeUnknownError when someone cancels its wait', async () => {
    const { outcome } = await write(10_000);
    await eventually(async () => expect(await cancelWaiters()).toHaveLength(1));
    expect(await outcome).toBe('OutcomeUnknownError');
  });
});
