/** Puts each library into the situations that the README compares, on PostgreSQL. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'pg';
import { PostgresServer } from '../tools/postgres-server';
import { SET_UP, type Contender, type Transactions } from './bank';
import { POOL_SIZE } from './suite';

const LIBRARIES = ['units', 'typeorm-transactional', 'nestjs-cls', 'mikro-orm'];
/** Longer than any library's default bound on a wait. */
const PATIENCE_MS = 70_000;
const fail = (): Promise<never> => Promise.reject(new Error('on purpose'));
const ignore = (): void => {};

/** Account 0 exists, so inserting it fails. */
const SITUATIONS: Record<string, (t: Transactions) => Promise<unknown>> = {
  'caught statement': ({ run, insert }) => run(() => insert(1).then(() => insert(0).catch(ignore))),
  'caught inner call': ({ run, insert }) =>
    run(() => run(() => insert(1).then(fail)).catch(ignore)),
  straggler: ({ run, insert }) =>
    run(() => Promise.all([fail(), sleep(100).then(() => run(() => insert(1)))])),
  'full pool': ({ run, runNew, insert }) =>
    Promise.all(
      Array.from({ length: POOL_SIZE }, (_, n) =>
        run(async () => {
          await insert(100 + n);
          await sleep(500);
          await runNew(() => insert(200 + n));
        }),
      ),
    ),
};

async function child(library: string, situation: string, url: string): Promise<void> {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- no other contender may load
  const contender: Contender = await require(`./contenders/${library}`).default([url], {});
  const outcome = SITUATIONS[situation]!(contender.transactions!).then(
    () => 'resolves',
    (error: Error) => `rejects (${error.name})`,
  );
  const told = await Promise.race([outcome, sleep(PATIENCE_MS, 'hangs')]);
  await sleep(500);
  process.send!(told, () => process.exit());
}

async function main(): Promise<void> {
  const server = await PostgresServer.start();
  const client = new Client(server.url());
  await client.connect();
  for (const situation of Object.keys(SITUATIONS)) {
    for (const library of LIBRARIES) {
      await client.query(`DROP TABLE IF EXISTS account; ${SET_UP[0]}`);
      await client.query(`INSERT INTO account VALUES (0, '', 0, 0)`);
      let told = 'crashes';
      const worker = fork(__filename, [library, situation, server.url()]);
      await once(
        worker.on('message', (message: string) => (told = message)),
        'exit',
      );
      const { rowCount } = await client.query('SELECT 1 FROM account WHERE id > 0');
      console.log(`${situation}, ${library}: ${told}, ${rowCount} rows stored`);
    }
  }
  await client.end();
  server.destroy();
}

void (process.send ? child(...(process.argv.slice(2) as [string, string, string])) : main());
