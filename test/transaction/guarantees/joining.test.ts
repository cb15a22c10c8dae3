import {
  BaseEntity,
  Column,
  Entity,
  EventSubscriber,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { openUnits, runInTransaction } from 'typeorm-units';
import { createDatabase, KINDS } from '../../support/databases';
import { Note, useNotes } from '../../support/notes';
import { failureOf } from '../../support/timing';

const boom = new Error('boom');

describe.each(KINDS)('guarantee 1 on %s: all work joins, with a pool of one', (kind) => {
  const { open, stored } = useNotes(kind);
  const insert = (id) => `INSERT INTO note (id) VALUES ('${id}')`;

  /** Each makes its tool from a data source, and gives a function that writes with it. */
  const paths: Record<string, (source) => (id: string) => Promise<unknown>> = {
    'the manager': (source) => (id) => source.manager.save(Note, { id }),
    'a new manager': (source) => {
      const manager = source.createEntityManager();
      return (id) => manager.insert(Note, { id });
    },
    'a repository': (source) => {
      const notes = source.getRepository(Note);
      return (id) => notes.save({ id });
    },
    'an extended repository': (source) => {
      const notes = source.getRepository(Note).extend({
        add(id) {
          return this.insert({ id });
        },
      });
      return (id) => notes.add(id);
    },
    'a query builder': (source) => {
      const builder = source.createQueryBuilder().insert().into(Note);
      return (id) => builder.values({ id }).execute();
    },
    'raw SQL': (source) => (id) => source.query(insert(id)),
    'dataSource.transaction()': (source) => (id) => source.transaction((m) => m.save(Note, { id })),
    'a query runner': (source) => {
      const runner = source.createQueryRunner();
      return (id) => runner.query(insert(id)).finally(() => runner.release());
    },
    'a query runner that is never released': (source) => {
      const runner = source.createQueryRunner();
      return (id) => runner.manager.save(Note, { id });
    },
    "a query runner's own transaction": (source) => {
      const runner = source.createQueryRunner();
      return async (id) => {
        await runner.connect();
        await runner.startTransaction();
        await runner.query(insert(id));
        await runner.commitTransaction();
        await runner.release();
      };
    },
  };

  it.each(Object.keys(paths))('%s, made before or during the transaction', async (path) => {
    const { units, a, add } = await open({ unit: { poolSize: 1 }, waitTimeoutMs: 2000 });
    const make = () => paths[path](units.dataSource());
    for (const fails of [true, false]) {
      const early = make();
      const outcome = runInTransaction(async () => {
        await add('first');
        await early('before');
        await make()('during');
        expect(await a.count(Note)).toBe(3);
        if (fails) throw boom;
      });
      if (fails) expect(await failureOf(outcome)).toBe(boom);
      else await outcome;
      expect(await stored()).toEqual(fails ? [] : ['before', 'during', 'first']);
    }
  });

  it('a runner that holds the only connection lends it, and keeps it afterwards', async () => {
    const { units, add } = await open({ unit: { poolSize: 1 } });
    const runner = units.dataSource().createQueryRunner();
    await runner.query('CREATE TEMPORARY TABLE mine (id int)');
    const failed = runInTransaction(async () => {
      await add('through the runner', runner.manager);
      await add('through the manager');
      throw boom;
    });
    expect(await failureOf(failed)).toBe(boom);
    expect(await runner.query('SELECT * FROM mine')).toEqual([]);
    await runner.release();
    expect(await stored()).toEqual([]);
  });

  it('a connected runner sees what the transaction wrote before it was used', async () => {
    const { units, add } = await open();
    const runner = units.dataSource().createQueryRunner();
    await runner.connect();
    await runInTransaction(async () => {
      await add('x');
      expect(await runner.manager.count(Note)).toBe(1);
    });
    await runner.release();
  });

  it('a runner keeps what was set on its connection when the transaction has another', async () => {
    const { units, add } = await open();
    const runner = units.dataSource().createQueryRunner();
    await runner.query('CREATE TEMPORARY TABLE mine (id int)');
    const failed = runInTransaction(async () => {
      await add('x');
      await runner.query('INSERT INTO mine VALUES (1)');
      throw boom;
    });
    expect(await failureOf(failed)).toBe(boom);
    expect([await runner.query('SELECT * FROM mine'), await stored()]).toEqual([[], []]);
    await runner.release();
  });

  it('dataSource.transaction() is a savepoint, whose failure can be survived', async () => {
    const { units, add } = await open();
    await runInTransaction(async () => {
      await add('x');
      await failureOf(units.dataSource().transaction((m) => add('y', m).then(() => add('x', m))));
      await add('z');
    });
    expect(await stored()).toEqual(['x', 'z']);
  });

  it('lazy relations, subscribers and active records', async () => {
    @Entity()
    class Author extends BaseEntity {
      @PrimaryColumn('int') id!: number;
      @OneToMany(() => Book, (book) => book.author, { lazy: true }) books!: Promise<Book[]>;
    }
    @Entity()
    class Book extends BaseEntity {
      @PrimaryColumn('int') id!: number;
      @Column('int') authorId!: number;
      @ManyToOne(() => Author, (author) => author.books) author!: Author;
    }
    @EventSubscriber()
    class Audit {
      listenTo = () => Book;
      async afterInsert({ manager }) {
        await manager.insert(Note, { id: 'by the event' });
        await units.manager().insert(Note, { id: 'by the unit' });
      }
    }
    const database = await createDatabase(kind);
    const unit = { entities: [Author, Book, Note], subscribers: [Audit], synchronize: true };
    const units = await openUnits({ units: { a: { ...database.options, ...unit, poolSize: 1 } } });
    await Author.insert({ id: 1 });
    const author = await Author.findOneByOrFail({ id: 1 });

    const failed = runInTransaction(async () => {
      await Book.save({ id: 1, authorId: 1 });
      expect(await author.books).toHaveLength(1);
      expect(await units.manager().count(Note)).toBe(2);
      throw boom;
    });
    expect(await failureOf(failed)).toBe(boom);
    expect(await database.query('SELECT id FROM note')).toEqual([]);
    expect(await database.query('SELECT id FROM book')).toEqual([]);
  });
});
