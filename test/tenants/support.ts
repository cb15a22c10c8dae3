import { AsyncLocalStorage } from 'node:async_hooks';
import { randomBytes } from 'node:crypto';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { CrudRepository, openUnits } from 'typeorm-units';
import { createDatabase } from '../support/databases';

@Entity('doc')
export class Doc {
  @PrimaryColumn('int') id!: number;
  @Column('text') tenant!: string;
}
export class Docs extends CrudRepository(Doc) {}

const current = new AsyncLocalStorage<any>();
/** Runs `work` where the config's `settings` gives `settings`, or calls it. */
export const under = <T>(settings, work: () => T): T => current.run(settings, work);
export const as = <T>(tenant, work: () => T): T => under({ 'app.tenant': tenant }, work);

export const SEEN = `SELECT string_agg(id || tenant, ' ' ORDER BY id) AS seen FROM doc`;

/** One table under a policy, a schema each for `red` and `blue`, and a role that owns nothing. */
export async function createTenants(port?: number) {
  const database = await createDatabase('postgres', port);
  const role = `app_${randomBytes(6).toString('hex')}`;
  await database.query(`CREATE ROLE ${role} LOGIN; GRANT CREATE ON SCHEMA public TO ${role}`);
  const reset = () =>
    database.query(`
      DROP TABLE IF EXISTS doc; DROP SCHEMA IF EXISTS red, blue CASCADE;
      CREATE TABLE doc (id int PRIMARY KEY, tenant text NOT NULL);
      INSERT INTO doc VALUES (1, 'a'), (2, 'b');
      ALTER TABLE doc ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON doc USING (tenant = current_setting('app.tenant', true));
      GRANT SELECT, INSERT, UPDATE, DELETE ON doc TO ${role};
      CREATE SCHEMA red AUTHORIZATION ${role}; CREATE SCHEMA blue AUTHORIZATION ${role};
      SET ROLE ${role};
      CREATE TABLE red.doc (id int PRIMARY KEY, tenant text); INSERT INTO red.doc VALUES (1, 'red');
      CREATE TABLE blue.doc (id int PRIMARY KEY, tenant varchar(9)); INSERT INTO blue.doc VALUES (1, 'blue')`);
  await reset();
  const url: string = database.options.url.replace('postgres@', `${role}@`);
  const stored = async (table = 'doc') =>
    (await database.query(SEEN.replace('doc', table)))[0].seen;
  return { database, role, url, reset, stored };
}

export async function openTenants(unit, { units: others = {}, ...config }: any = {}) {
  const units = await openUnits({
    units: { main: { type: 'postgres', entities: [Doc], poolSize: 1, ...unit }, ...others },
    defaultUnit: 'main',
    settings: (name) => {
      const settings = current.getStore();
      return typeof settings === 'function' ? settings(name) : settings;
    },
    ...config,
  });
  const manager = units.manager();
  const seen = async () => (await manager.query(SEEN))[0].seen;
  const withRunner = async (use) => {
    const runner = units.dataSource().createQueryRunner();
    try {
      return await use(runner);
    } finally {
      await runner.release();
    }
  };
  return { units, manager, docs: units.repository(Docs), seen, withRunner };
}

type App = Awaited<ReturnType<typeof openTenants>>;
const shown = (docs) => docs.map(({ id, tenant }) => `${id}${tenant}`).join(' ') || null;

/** Each gives the rows that it sees, as `SEEN` does. */
export const READS: Record<string, (app: App) => Promise<string | null>> = {
  query: ({ seen }) => seen(),
  find: async ({ manager }) => shown(await manager.find(Doc)),
  'a prepared read': async ({ docs }) =>
    shown([await docs.findById(1), await docs.findById(2)].filter(Boolean)),
  'a script': async ({ manager }) => (await manager.query(`SELECT 1; ${SEEN}`))[0].seen,
  'SQL with a dollar': async ({ manager }) =>
    (await manager.query(`${SEEN} WHERE $$x$$ = 'x'`))[0].seen,
  'a stream': async ({ manager }) => {
    const stream = await manager.createQueryBuilder(Doc, 'd').select('*').stream();
    return shown(await stream.toArray());
  },
  'a query runner': ({ withRunner }) => withRunner(async (r) => (await r.query(SEEN))[0].seen),
  "a query runner's transaction": ({ withRunner }) =>
    withRunner(async (runner) => {
      await runner.startTransaction();
      const [{ seen }] = await runner.query(SEEN);
      await runner.commitTransaction();
      return seen;
    }),
  "the driver's connection": ({ withRunner }) =>
    withRunner(async (runner) => (await (await runner.connect()).query(SEEN)).rows[0].seen),
};
