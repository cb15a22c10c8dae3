import Sqlite from 'better-sqlite3';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';
import {
  afterCommit,
  classifyError,
  CrudRepository,
  Lock,
  openUnits,
  Query,
  runInTransaction,
} from 'typeorm-units';
import { openSandbox } from 'typeorm-units/testing';
import { Note } from '../support/notes';
import { failureOf, gate, nextTurn } from '../support/timing';

@Entity('item')
class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
}

const CHILD = 'CREATE TABLE child (id text REFERENCES note (id) DEFERRABLE INITIALLY DEFERRED)';
const ORPHAN = `INSERT INTO child VALUES ('nobody')`;
const boom = new Error('boom');
const ignore = () => {};
const nested = (body) => runInTransaction(body, { propagation: 'NESTED' });

async function open(unit = {}, config = {}) {
  const options = { type: 'sqljs', entities: [Note, Item], synchronize: true } as const;
  const units = await openUnits({
    units: { a: { ...options, ...unit }, b: { ...options } },
    defaultUnit: 'a',
    ...config,
  });
  const [a, b] = [units.manager('a'), units.manager('b')];
  const add = (id: string, manager = a) => manager.insert(Note, { id });
  const ids = async (manager = a) => (await manager.find(Note)).map(({ id }) => id).sort();
  return { units, a, b, add, ids, driver: a.connection.driver as any };
}

/** What a saved image holds, as another SQLite reads it. */
function idsIn(image: Uint8Array) {
  const db = new Sqlite(Buffer.from(image));
  const ids = db.prepare('SELECT id FROM note ORDER BY id').pluck().all();
  db.close();
  return ids;
}

describe('a transaction on sql.js', () => {
  it('commits or rolls back all that was sent, by whatever way', async () => {
    const { a, add, ids } = await open();
    const write = async (n: number) => {
      await add(`insert${n}`);
      await a.query('INSERT INTO note (id) VALUES (?)', [`raw${n}`]);
      await a.connection.transaction((inner) => inner.save(Note, { id: `save${n}` }));
    };
    await runInTransaction(() => write(1));
    const undone = runInTransaction(() => write(2).then(() => Promise.reject(boom)));
    expect(await failureOf(undone)).toBe(boom);
    expect(await ids()).toEqual(['insert1', 'raw1', 'save1']);
  });

  it('commits nothing after a caught failure of a statement or a joined call', async () => {
    const { add, ids } = await open();
    for (const fail of [() => add('x'), () => runInTransaction(() => Promise.reject(boom))]) {
      const error = await failureOf(runInTransaction(() => add('x').then(fail).catch(ignore)));
      expect(error.code).toBe('TRANSACTION_ROLLED_BACK');
    }
    expect(await ids()).toEqual([]);
  });

  it('waits for statements in flight, and refuses those that come after its end', async () => {
    const { add, ids } = await open();
    const ended = gate();
    const late: Promise<any>[] = [];
    await runInTransaction(async () => {
      void add('in flight');
      late.push(failureOf(ended.then(() => add('after commit'))));
    });
    await failureOf(
      runInTransaction(async () => {
        late.push(failureOf(ended.then(() => add('after rollback'))));
        await Promise.all([add('undone'), Promise.reject(boom)]);
      }),
    );
    ended.open();
    for (const error of await Promise.all(late)) expect(error.code).toBe('TRANSACTION_ENDED');
    expect(await ids()).toEqual(['in flight']);
  });

  it('lets parallel NESTED calls fail alone, and drops their commit hooks', async () => {
    const { add, ids } = await open();
    const seen: string[][] = [];
    const part = (id: string, second: string) =>
      nested(async () => {
        afterCommit(async () => void seen.push(await ids()));
        await add(id);
        await add(second);
      }).catch(classifyError);
    const results = await runInTransaction(() => Promise.all([part('x', 'x'), part('y', 'z')]));
    expect(results).toEqual(['unique', undefined]);
    expect(seen).toEqual([['y', 'z']]);
  });

  it('lets nothing commit once SQLite has rolled back all of it', async () => {
    const { a, add, ids } = await open();
    const lose = `INSERT OR ROLLBACK INTO note (id) VALUES ('x')`;
    const inRunner = () => {
      const runner = a.connection.createQueryRunner();
      return runner
        .startTransaction()
        .then(() => runner.query(lose))
        .catch(() => add('beside'))
        .finally(() => runner.release());
    };
    for (const fail of [() => nested(() => a.query(lose)), inRunner]) {
      const error = await failureOf(
        runInTransaction(async () => {
          await add('x');
          await fail().catch(ignore);
          await add('after').catch(ignore);
        }),
      );
      expect(error.code).toBe('TRANSACTION_ROLLED_BACK');
    }
    await runInTransaction(() => add('next'));
    expect(await ids()).toEqual(['next']);
  });

  it('makes others queue in order, and neither shows them its rows nor undoes theirs', async () => {
    const { add, ids } = await open();
    const [begun, end] = [gate(), gate()];
    const first = runInTransaction(async () => {
      await add('first');
      begun.open();
      await end;
      throw boom;
    });
    await begun;
    const queued = ['1', '2', '3'].map((id) => runInTransaction(() => add(id).then(() => ids())));
    const outside = add('outside');
    await nextTurn();
    end.open();
    await Promise.all([failureOf(first), outside]);
    const seen = (await Promise.all(queued)).map((list) => list.filter((id) => id !== 'outside'));
    expect(seen).toEqual([['1'], ['1', '2'], ['1', '2', '3']]);
    expect(await ids()).toEqual(['1', '2', '3', 'outside']);
  });

  it('does not wait for the connection that its own caller holds', async () => {
    const { add } = await open();
    const inner = () => runInTransaction(() => add('y'), { propagation: 'REQUIRES_NEW' });
    const error = await failureOf(runInTransaction(() => add('x').then(inner)));
    expect(error.message).toMatch(/would wait forever/);
  });

  it('commits no unit if a deferred constraint fails in one', async () => {
    const { a, b, add, ids } = await open();
    await a.query(CHILD);
    for (const before of [() => add('x'), () => add('x', b)]) {
      const error = await failureOf(runInTransaction(() => before().then(() => a.query(ORPHAN))));
      expect(classifyError(error)).toBe('foreign-key');
      expect(error.code).not.toBe('OUTCOME_UNKNOWN');
    }
    expect([await ids(), await ids(b), await a.query('SELECT * FROM child')]).toEqual([[], [], []]);
  });

  it('has an unknown outcome if COMMIT fails otherwise, and survives a failed ROLLBACK', async () => {
    const { add, ids, driver } = await open();
    const db = driver.databaseConnection;
    const prepare = db.prepare.bind(db);
    const failing = ['COMMIT', 'ROLLBACK'];
    db.prepare = (sql: string) => {
      if (sql === failing[0]) throw new Error(`disk I/O error in ${failing.shift()}`);
      return prepare(sql);
    };
    expect((await failureOf(runInTransaction(() => add('x')))).code).toBe('OUTCOME_UNKNOWN');
    await add('next');
    expect([failing, await ids()]).toEqual([[], ['next']]);
  });

  it.each([
    ['TRANSACTION_TIMEOUT', { timeoutMs: 50 }],
    ['WAIT_TIMEOUT', {}],
  ])('gives up a hung statement with %s, and rolls back when it ends', async (code, options) => {
    const { b, add, ids, driver } = await open({}, { waitTimeoutMs: 800 });
    const { prototype } = driver.createQueryRunner().constructor;
    const { query } = prototype;
    const answer = gate();
    const spy = jest.spyOn(prototype, 'query').mockImplementation(async function (
      this: any,
      ...args
    ) {
      if (String(args[0]).startsWith('INSERT')) await answer;
      return query.apply(this, args);
    });
    const error = await failureOf(runInTransaction(() => ids(b).then(() => add('x')), options));
    spy.mockRestore();
    const after = ids();
    answer.open();
    expect([error.code, await after]).toEqual([code, []]);
  });

  it('refuses what it cannot honour, and stores none of it', async () => {
    const { a, b, add, ids } = await open();
    const refusal = async (body, options = {}) =>
      (await failureOf(runInTransaction(body, options))).message;
    expect(await refusal(ids, { readOnly: true })).toMatch(/does not support readOnly/);
    expect(await refusal(() => add('x').then(() => add('x', b)), { strategy: 'jta' })).toMatch(
      /cannot take part in 'jta'/,
    );
    expect(await refusal(() => add('x').then(() => a.query('; COMMIT')))).toMatch(/cannot follow/);
    expect(await refusal(() => a.createQueryBuilder(Note, 'n').stream())).toMatch(/streams/);
    await expect(a.query('BEGIN')).rejects.toThrow(/cannot follow/);
    expect(await ids()).toEqual([]);
  });

  it('is not ended unseen by an export or a load', async () => {
    const { a, add, ids } = await open();
    const { sqljsManager } = a.connection;
    const empty = sqljsManager.exportDatabase();
    const around = (step) =>
      runInTransaction(() =>
        add('x')
          .then(step)
          .then(() => add('y')),
      );
    await expect(around(() => sqljsManager.exportDatabase())).rejects.toThrow(/cannot be exported/);
    await expect(around(() => sqljsManager.loadDatabase(empty))).rejects.toThrow(/was replaced/);
    expect(await ids()).toEqual([]);
  });
});

describe('on sql.js', () => {
  abstract class Items extends CrudRepository(Item) {
    abstract findByNameContaining(text: string): Promise<Item[]>;
    abstract streamByIdGreaterThan(id: number): AsyncIterable<Item>;
    abstract deleteByIdIn(ids: number[]): Promise<number>;
    @Lock('pessimistic_write') abstract findByName: (name: string) => Promise<Item[]>;
    @Query('select name from item where id = :id', { result: 'scalar' })
    abstract nameOf: (parameters: { id: number }) => Promise<string>;
  }

  it('a repository reads, writes and locks inside the transaction', async () => {
    const items = (await open()).units.repository(Items);
    const [sale, plain] = await items.saveAll([{ name: '5% off' }, { name: '50 off' }] as Item[]);
    expect(await items.findByNameContaining('5%')).toEqual([sale]);
    const streamed: Item[] = [];
    for await (const item of items.streamByIdGreaterThan(0)) streamed.push(item);
    expect(streamed).toEqual([sale, plain]);
    expect(await items.nameOf({ id: plain.id })).toBe('50 off');
    const undone = runInTransaction(async () => {
      expect(await items.findByName('50 off')).toEqual([plain]);
      expect(await items.deleteByIdIn([sale.id, plain.id])).toBe(2);
      throw boom;
    });
    expect(await failureOf(undone)).toBe(boom);
    expect(await items.count()).toBe(2);
  });

  it('a sandbox undoes commits, also after a failed statement', async () => {
    const { units, add, ids } = await open();
    const sandbox = await openSandbox(units);
    await runInTransaction(() => add('x'));
    await failureOf(add('x'));
    await add('y');
    expect(await ids()).toEqual(['x', 'y']);
    await sandbox.rollback();
    expect(await ids()).toEqual([]);
  });

  it('a migration that fails leaves no table behind', async () => {
    class Child1700000000000 {
      up = (runner) => runner.query(CHILD).then(() => Promise.reject(boom));
    }
    const { a } = await open({ migrations: [Child1700000000000], logger: 'debug' });
    expect(await failureOf(a.connection.runMigrations())).toBe(boom);
    expect(await a.query(`SELECT 1 FROM sqlite_master WHERE name = 'child'`)).toEqual([]);
    expect(await a.query('PRAGMA foreign_keys')).toEqual([{ foreign_keys: 1 }]);
  });
});

describe('autoSave', () => {
  it('saves each commit and each write outside a transaction, and nothing else', async () => {
    const images: Uint8Array[] = [];
    const { add, ids } = await open({ autoSave: true, autoSaveCallback: (i) => images.push(i) });
    images.length = 0;
    await add('alone');
    await runInTransaction(async () => {
      await nested(() => add('x'));
      await add('y');
    });
    await failureOf(runInTransaction(() => nested(() => add('undone')).then(() => add('x'))));
    await runInTransaction(() => ids());
    expect(images.map(idsIn)).toEqual([['alone'], ['alone', 'x', 'y']]);
  });

  it('leaves foreign keys on', async () => {
    const { a } = await open({ autoSave: true, autoSaveCallback: ignore });
    await a.query(CHILD);
    expect(classifyError(await failureOf(a.query(ORPHAN)))).toBe('foreign-key');
  });

  it('makes the outcome unknown if it fails', async () => {
    const autoSaveCallback = jest.fn();
    const { add } = await open({ autoSave: true, autoSaveCallback });
    autoSaveCallback.mockRejectedValue(boom);
    for (const write of [() => add('x'), () => runInTransaction(() => add('y'))]) {
      expect((await failureOf(write())).code).toBe('OUTCOME_UNKNOWN');
    }
  });

  it('gives each of several parallel inserts its own id', async () => {
    const { a } = await open({ autoSave: true, autoSaveCallback: ignore });
    const insert = async (name: string) => ({
      ...(await a.insert(Item, { name })).identifiers[0],
      name,
    });
    const outside = await Promise.all(['a', 'b'].map(insert));
    const inside = await runInTransaction(() => Promise.all(['c', 'd'].map(insert)));
    expect(await a.find(Item)).toEqual([...outside, ...inside]);
  });
});
