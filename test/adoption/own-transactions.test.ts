import { Column, Entity, PrimaryColumn, VersionColumn, type DataSource } from 'typeorm';
import { KINDS } from '../support/databases';
import { sleep } from '../support/timing';
import { comparing, onBoth, outcome } from './comparing';

@Entity('note')
class Note {
  @PrimaryColumn('varchar') id!: string;
  @Column('varchar', { nullable: true, unique: true }) text!: string;
  @VersionColumn() version!: number;
}

const ids = async ({ manager }: DataSource) =>
  (await manager.find(Note, { order: { id: 'ASC' } })).map(({ id }) => id);

function migrate(source: DataSource, migration: object) {
  source.migrations.push({ name: 'Seed1700000000000', down() {}, ...migration } as never);
  return outcome(source.runMigrations({ transaction: 'each' }));
}

describe.each(KINDS)('on %s', (kind) => {
  const compare = comparing(kind, [Note]);

  it.each([
    ['afterTransactionCommit', 'free'],
    ['afterTransactionRollback', 'taken'],
  ])("%s of a bare save can await a save with the event's manager", async (event, text) => {
    const results = await compare(async (source) => {
      await source.manager.insert(Note, { id: 'first', text: 'taken' });
      let logged: Promise<string> | undefined;
      let heard: string | undefined;
      source.subscribers.push({
        async [event]({ manager }) {
          if (logged) return;
          logged = outcome(manager.save(Note, { id: 'log' }));
          // Without a limit, a wait for each other would hold up close() too.
          heard = await Promise.race([logged, sleep(2000).then(() => 'still waiting')]);
        },
      });
      await outcome(source.manager.save(Note, { id: 'second', text }));
      await logged;
      return heard;
    });
    expect(results).toEqual(onBoth('ok'));
  });

  it('transaction() stores nothing that its own runner was told to roll back', async () => {
    const results = await compare(async (source) => {
      const ended = source.transaction(async (manager) => {
        await manager.insert(Note, { id: 'unwanted' });
        await manager.queryRunner!.rollbackTransaction().catch(() => {});
      });
      await outcome(ended);
      return ids(source);
    });
    expect(results).toEqual(onBoth([]));
  });

  it('a migration can upsert a versioned entity between its own BEGIN and COMMIT', async () => {
    const results = await compare(async (source) => {
      const told = await migrate(source, {
        transaction: false,
        async up(runner) {
          await runner.query('BEGIN');
          await runner.manager.upsert(Note, { id: 'a', text: 'seed' }, ['id']);
          await runner.query('COMMIT');
        },
      });
      return [told, ...(await ids(source))];
    });
    expect(results).toEqual(onBoth(['ok', 'a']));
  });

  it('a runner can update at a version after BEGIN as SQL', async () => {
    const results = await compare(async (source) => {
      await source.manager.insert(Note, { id: 'a' });
      const runner = source.createQueryRunner();
      await runner.query('BEGIN');
      const told = await outcome(runner.manager.update(Note, 'a', { text: 'new', version: 1 }));
      await runner.query('COMMIT');
      await runner.release();
      return told;
    });
    expect(results).toEqual(onBoth('ok'));
  });
});

describe('a migration on postgres', () => {
  it.each([
    ['between BEGIN and COMMIT', [`BEGIN; INSERT INTO note VALUES ('a', NULL, 1); COMMIT;`]],
    ['that ends in COMMIT', [`INSERT INTO note VALUES ('a', NULL, 1); COMMIT;`, 'BEGIN']],
    [
      'that rolls back and begins again',
      [
        `INSERT INTO note VALUES ('b', NULL, 1); ROLLBACK; BEGIN; DO $$ BEGIN END; $$; INSERT INTO note VALUES ('a', '; COMMIT;', 1) -- end`,
      ],
    ],
  ])('can send a script %s', async (_, scripts) => {
    const compare = comparing('postgres', [Note]);
    const results = await compare(async (source) => {
      const told = await migrate(source, {
        async up(runner) {
          for (const script of scripts) await runner.query(script);
        },
      });
      const recorded = await source.query('SELECT name FROM migrations');
      return { told, stored: await ids(source), recorded: recorded.length };
    });
    expect(results).toEqual(onBoth({ told: 'ok', stored: ['a'], recorded: 1 }));
  });
});
