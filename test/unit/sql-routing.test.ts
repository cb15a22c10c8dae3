import {
  CrudRepository,
  openUnits,
  Query,
  runInTransaction,
  TransactionStateError,
} from 'typeorm-units';
import { KINDS, SERVER_KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

describe.each(SERVER_KINDS)('where SQL is sent, on %s', (kind) => {
  const { open, databases } = useNotes(kind);

  it.each(['SELECT count AS temp FROM note', `SELECT 'get_lock(1)'`, 'EXPLAIN SELECT 1'])(
    "a runner sees its transaction's rows after %s",
    async (sql) => {
      const { units, add } = await open();
      const runner = units.dataSource().createQueryRunner();
      await runner.query(sql);
      const seen = await runInTransaction(() => add('x').then(() => runner.manager.count(Note)));
      await runner.release();
      expect(seen).toBe(1);
    },
  );

  it.each([
    [[]],
    [
      [
        class {
          beforeQuery() {}
        },
      ],
    ],
  ])(
    'a @Query outside a transaction goes to the primary, with the subscribers %p',
    async (listeners) => {
      class Notes extends CrudRepository(Note) {
        @Query(kind === 'postgres' ? `select nextval('n')` : 'select nextval(n)', {
          result: 'scalar',
        })
        next: any;
        @Query('select id from note') ids: any;
      }
      await (await open()).add('in the primary');
      await databases.a.query('CREATE SEQUENCE n');
      const replication = { master: databases.a.options, slaves: [databases.b.options] };
      const units = await openUnits({
        units: { a: { type: kind, replication, entities: [Note] } },
      });
      units.dataSource().subscribers.push(...listeners.map((Listener) => new Listener()));
      const notes = units.repository(Notes);
      expect(Number(await notes.next())).toBe(1);
      expect(await notes.ids()).toEqual([{ id: 'in the primary' }]);
      expect(await notes.count()).toBe(0);
    },
  );
});

describe.each(KINDS)('a @Query on %s', (kind) => {
  const { open } = useNotes(kind);

  it("is read by its own database's rules", async () => {
    const sql = {
      postgres: `select /* /* :a */ it's :b */ cast(:c as text) as c`,
      sqlite: `select :c as c, '\\' as [:a'] /* /* :b */`,
      mariadb: `select :c as c, "\\":a" as d # it's :b`,
    }[kind];
    class Notes extends CrudRepository(Note) {
      @Query(sql, { result: 'scalar' }) echo: any;
    }
    expect(await (await open()).units.repository(Notes).echo({ c: 'x' })).toBe('x');
  });

  it('may not begin a transaction that nothing would be in', async () => {
    class Notes extends CrudRepository(Note) {
      @Query('begin') begin: any;
    }
    const notes = (await open()).units.repository(Notes);
    expect(await failureOf(notes.begin())).toBeInstanceOf(TransactionStateError);
  });
});
