// A key may lead to no row: it has no constraint, or a policy hides the row.
import { Entity, ManyToOne, MoreThan, OneToMany, PrimaryColumn } from 'typeorm';
import { CrudRepository, runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { eventually, gate } from '../support/timing';
import { useUnit } from './library';

const REQUIRED = { eager: true, nullable: false, createForeignKeyConstraints: false };

@Entity('land')
class Land {
  @PrimaryColumn('int') id!: number;
}

@Entity('writer')
class Writer {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Land, REQUIRED) land!: Land;
}

@Entity('paper')
class Paper {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Writer, REQUIRED) writer!: Writer;
  @OneToMany(() => Sheet, (sheet) => sheet.paper) sheets!: Sheet[];
}

@Entity('sheet')
class Sheet {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Paper, (paper) => paper.sheets) paper!: Paper;
}

class Papers extends CrudRepository(Paper, ['streamByIdGreaterThan', 'findFirstByIdGreaterThan']) {}

const idsOf = (papers: Paper[]) => papers.map(({ id }) => id);

const WAITS = { mode: 'pessimistic_write' } as const;
const SKIPS = { ...WAITS, onLocked: 'skip_locked' } as const;
const WAITING = `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`;
const READINGS = [undefined, { writer: true }, { sheets: true }].flatMap((relations) =>
  [undefined, WAITS, SKIPS].map((lock) => ({ relations, lock })),
);

describe.each(KINDS)('a required eager relation without its row, on %s', (kind) => {
  const openEmpty = useUnit(kind, [Land, Writer, Paper, Sheet]);

  /** Paper 1 lacks its writer, and paper 2 its writer's land. */
  async function open(count: number) {
    const { units, manager, database } = await openEmpty();
    const papers = Array.from({ length: count }, (_, at) => `(${at + 1}, ${Math.min(at + 1, 3)})`);
    await database.query('insert into land values (1)');
    await database.query('insert into writer values (2, 9), (3, 1)');
    await database.query(`insert into paper values ${papers}`);
    const builder = manager.createQueryBuilder(Paper, 'p').setFindOptions({ order: { id: 'ASC' } });
    return {
      manager,
      database,
      papers: units.repository(Papers),
      byTypeorm: idsOf(await builder.getMany()),
      counted: await builder.getCount(),
    };
  }

  test.each(READINGS.filter(({ lock }) => !lock || kind !== 'mariadb'))(
    "gives TypeORM's entities in every limit, page and count, with %j",
    async (options) => {
      const { papers, byTypeorm, counted } = await open(5);
      const sort = { id: 'ASC' } as const;
      await runInTransaction(async () => {
        expect(idsOf(await papers.findAll(undefined, { ...options, sort }))).toEqual(byTypeorm);
        expect((await papers.findFirstByIdGreaterThan(0, options))?.id).toBe(byTypeorm[0]);
        expect(!!(await papers.findById(1, options))).toBe(byTypeorm.includes(1));
        for (const page of [0, 1, 2]) {
          const { items, total } = await papers.findPage({ page, size: 2 }, undefined, options);
          expect(idsOf(items)).toEqual(byTypeorm.slice(page * 2, page * 2 + 2));
          expect(total).toBe(byTypeorm.length);
        }
      });
      expect(await papers.count()).toBe(counted);
      expect(await papers.existsById(1)).toBe(byTypeorm.includes(1));
    },
  );

  test.each([WAITS, SKIPS])('does not keep a worker with %j from the next rows', async (lock) => {
    const { papers, byTypeorm } = await open(5);
    await runInTransaction(async () => {
      expect((await papers.findFirstByIdGreaterThan(0, { lock }))?.id).toBe(byTypeorm[0]);
      const next = await papers.findAll(undefined, { lock, sort: { id: 'ASC' }, limit: 3 });
      expect(idsOf(next)).toEqual(byTypeorm.slice(0, 3));
      const joined = await papers.findAll(undefined, {
        lock,
        relations: { sheets: true },
        limit: 3,
      });
      expect(joined).toHaveLength(3);
    });
  });

  test('does not end a stream early', async () => {
    const { papers, byTypeorm } = await open(600);
    const streamed: Paper[] = [];
    for await (const paper of papers.streamByIdGreaterThan(0)) streamed.push(paper);
    expect(idsOf(streamed)).toEqual(byTypeorm);
  });

  if (kind !== 'sqlite') {
    test.each([WAITS, SKIPS])(
      'locks a row whose relation is newer than the first read, with %j',
      async (lock) => {
        const { papers, database } = await open(3);
        const paper = await runInTransaction(async () => {
          await papers.count();
          await database.query('insert into writer values (4, 1); insert into paper values (4, 4)');
          return papers.findFirstByIdGreaterThan(3, { lock });
        });
        expect(paper?.writer.id).toBe(4);
      },
    );
  }

  if (kind === 'postgres') {
    test('gives the next row if the one that it has waited for has lost its relation', async () => {
      const { papers, manager, database } = await open(4);
      const [changed, done] = [gate(), gate()];
      const first = runInTransaction(async () => {
        await manager.query('update paper set "writerId" = 9 where id = 3');
        changed.open();
        await done;
      });
      await changed;
      const second = runInTransaction(() => papers.findFirstByIdGreaterThan(2, { lock: WAITS }));
      await eventually(async () => expect(await database.query(WAITING)).toHaveLength(1)).finally(
        done.open,
      );
      await first;
      // TypeORM 0.3 gives the entity without its relation.
      expect((await second)?.id).toBe(
        await papers.findFirstByIdGreaterThan(2).then((one) => one!.id),
      );
    });

    test('does not lock a row that it passes over', async () => {
      const { papers, database, byTypeorm } = await open(3);
      await runInTransaction(async () => {
        await papers.findFirstByIdGreaterThan(0, { lock: WAITS });
        const free = await database.query(
          'select id from paper order by id for update skip locked',
        );
        expect(idsOf(free)).toEqual([1, 2, 3].filter((id) => id !== byTypeorm[0]));
      });
    });

    test.each([0, 1])(
      'gives the row that it has waited for, whose relation is new, at offset %i',
      async (offset) => {
        const { papers, manager, database } = await open(5);
        const [changed, done] = [gate(), gate()];
        const first = runInTransaction(async () => {
          await manager.query('insert into writer values (4, 1)');
          await manager.query('update paper set "writerId" = 4 where id = 4');
          changed.open();
          await done;
        });
        await changed;
        const second = runInTransaction(() =>
          papers.findAll(
            { id: MoreThan(3 - offset) },
            { lock: WAITS, sort: { id: 'ASC' }, limit: 1, offset },
          ),
        );
        await eventually(async () => expect(await database.query(WAITING)).toHaveLength(1)).finally(
          done.open,
        );
        await first;
        expect(await second).toMatchObject([{ id: 4, writer: { id: 4 } }]);
      },
    );
  }

  test('can still be deleted', async () => {
    const { papers } = await open(3);
    expect(await papers.deleteById(1)).toBe(1);
  });
});
