// A key may lead to no row: it has no constraint, or a policy hides the row.
import { Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { CrudRepository } from 'typeorm-units';
import { KINDS } from '../support/databases';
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
      papers: units.repository(Papers),
      byTypeorm: idsOf(await builder.getMany()),
      counted: await builder.getCount(),
    };
  }

  test.each([undefined, { writer: true }, { sheets: true }])(
    "gives TypeORM's entities in every limit, page and count, with relations %j",
    async (relations) => {
      const { papers, byTypeorm, counted } = await open(5);
      const sort = { id: 'ASC' } as const;
      expect(idsOf(await papers.findAll(undefined, { relations, sort }))).toEqual(byTypeorm);
      expect((await papers.findFirstByIdGreaterThan(0, { relations }))?.id).toBe(byTypeorm[0]);
      for (const page of [0, 1, 2]) {
        const { items, total } = await papers.findPage({ page, size: 2 }, undefined, { relations });
        expect(idsOf(items)).toEqual(byTypeorm.slice(page * 2, page * 2 + 2));
        expect(total).toBe(byTypeorm.length);
      }
      expect(await papers.count()).toBe(counted);
      expect(await papers.existsById(1)).toBe(byTypeorm.includes(1));
    },
  );

  test('does not end a stream early', async () => {
    const { papers, byTypeorm } = await open(600);
    const streamed: Paper[] = [];
    for await (const paper of papers.streamByIdGreaterThan(0)) streamed.push(paper);
    expect(idsOf(streamed)).toEqual(byTypeorm);
  });

  test('can still be deleted', async () => {
    const { papers } = await open(3);
    expect(await papers.deleteById(1)).toBe(1);
  });
});
