import * as typeorm from 'typeorm';
import * as first from 'typeorm-units';
import * as firstCompat from 'typeorm-units/compat';
import { VERSION } from '../../src/base/shared';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const boom = new Error('boom');

/** The package loaded anew, over the same TypeORM. */
function load(version?: string) {
  jest.resetModules();
  jest.doMock('typeorm', () => typeorm);
  jest.dontMock('../../src/base/shared');
  if (version) {
    const { sharedByAllVersions } = jest.requireActual('../../src/base/shared');
    const shared = (name, make) => sharedByAllVersions(`${version} ${name}`, make);
    jest.doMock('../../src/base/shared', () => ({ VERSION: version, shared, sharedByAllVersions }));
  }
  const compat: typeof firstCompat = jest.requireActual('typeorm-units/compat');
  return { ...(jest.requireActual('typeorm-units') as typeof first), compat };
}

const second = load();

it('knows the version of the package', () => {
  expect(VERSION).toBe(jest.requireActual('../../package.json').version);
});

describe.each(KINDS)('two copies of one version on %s', (kind) => {
  const { open, config, stored, databases } = useNotes(kind);

  it("roll back one's units under the other's decorator, and drop the commit hooks", async () => {
    const { add } = await open();
    const hook = jest.fn();
    class Shop {
      @second.Transactional()
      async sell() {
        await add('sold');
        for (const copy of [first, second]) copy.afterCommit(hook);
        expect(first.currentTransaction()).toBe(second.currentTransaction());
        throw boom;
      }
    }
    expect(await failureOf(new Shop().sell())).toBe(boom);
    expect([await stored(), hook.mock.calls]).toEqual([[], []]);
  });

  it('join, nest and suspend each other, and chain through hooks', async () => {
    const { add, b } = await open();
    await first.runInTransaction(async () => {
      await second.runInTransaction(() => add('joined'), { timeoutMs: 60_000, units: ['a'] });
      const undone = () => add('undone').then(() => Promise.reject(boom));
      await failureOf(second.runInTransaction(undone, { propagation: 'NESTED' }));
      const apart = async () => {
        await add('apart', b);
        first.afterCommit(() => first.runInTransaction(() => add('hook', b)));
      };
      await second.runInTransaction(apart, { propagation: 'REQUIRES_NEW' });
    });
    expect([await stored(), await stored('b')]).toEqual([['joined'], ['apart', 'hook']]);
  });

  it('commit or roll back together the units that each has opened', async () => {
    const { units } = await config();
    await using mine = await first.openUnits({ units: { a: units.a } });
    await using theirs = await second.openUnits({ units: { b: units.b } });
    const write = async (id) => {
      for (const each of [mine, theirs]) await each.manager().save(Note, { id });
    };
    await second.runInTransaction(() => write('kept'));
    await failureOf(first.runInTransaction(() => write('lost').then(() => Promise.reject(boom))));
    expect([await stored(), await stored('b')]).toEqual([['kept'], ['kept']]);
  });

  it("know each other's errors, and never retry an unknown outcome", async () => {
    const { add } = await open();
    const swallowing = () => first.runInTransaction(() => Promise.reject(boom)).catch(() => {});
    const error = await failureOf(second.runInTransaction(swallowing));
    expect(error).toBeInstanceOf(first.TransactionRolledBackError);
    expect(error).toBeInstanceOf(first.UnitsError);
    expect(error).not.toBeInstanceOf(first.TransactionEndedError);

    const cause = Object.assign(new Error('deadlock'), { code: '40P01' });
    const body = jest.fn(async () => {
      await add('once');
      throw new first.OutcomeUnknownError('lost', { cause });
    });
    await failureOf(second.runInTransaction(body, { retry: { attempts: 3 } }));
    expect(body).toHaveBeenCalledTimes(1);
  });

  it("read each other's class options and bean decorators", async () => {
    @second.Transactional({ name: 'from the base' })
    class Base {
      @second.Inject(typeorm.EntityManager) @second.Unit('b') manager!: typeorm.EntityManager;
    }
    @first.Transactional()
    class Shop extends Base {
      async sell() {
        await this.manager.insert(Note, { id: 'sold' });
        return first.currentTransaction()!.name;
      }
    }
    const app = await first.createContainer(await config(), { beans: [Shop] });
    expect(await app.get(Shop).sell()).toBe('from the base');
    expect(await stored('b')).toEqual(['sold']);
  });

  it('refuse to open one DataSource twice', async () => {
    const { units } = await open();
    const error = await failureOf(second.openUnits({ units: { again: units.dataSource() } }));
    expect(error.message).toContain('open as another unit');
  });

  it('share a data source that both add to compat', async () => {
    await config();
    const source = new typeorm.DataSource({ ...databases.a.options, entities: [Note] });
    await source.initialize();
    const copies = [firstCompat, second.compat];
    for (const compat of copies) compat.addTransactionalDataSource(source);
    const hook = jest.fn();
    for (const [outer, inner] of [copies, [...copies].reverse()]) {
      const call = outer.runInTransaction(async () => {
        await inner.runInTransaction(() => source.manager.insert(Note, { id: 'lost' }));
        inner.runOnTransactionCommit(hook);
        throw boom;
      });
      expect(await failureOf(call)).toBe(boom);
    }
    await source.destroy();
    for (const compat of copies) compat.deleteDataSourceByName('default');
    expect([await stored(), hook.mock.calls]).toEqual([[], []]);
  });

  it('leave a fresh copy with fresh units working, with nothing more kept for it', async () => {
    const kept = () => globalThis[Symbol.for('typeorm-units')].size;
    const before = kept();
    const fresh = load();
    await using units = await fresh.openUnits(await config());
    const add = (id) => units.manager().insert(Note, { id });
    await fresh.runInTransaction(() => add('kept'));
    await failureOf(fresh.runInTransaction(() => add('lost').then(() => Promise.reject(boom))));
    expect([await stored(), kept()]).toEqual([['kept'], before]);
  });
});

describe.each(KINDS)('copies of two versions on %s', (kind) => {
  const { open, config, stored } = useNotes(kind);
  let other: ReturnType<typeof load>;
  beforeAll(() => void (other = load('9.9.9')));

  it("refuse statements, calls and hooks in each other's transactions", async () => {
    const { add } = await open();
    const ran = jest.fn();
    const attempts = [
      () => other.runInTransaction(() => add('lost')),
      () => other.runInTransaction(() => first.afterCommit(ran)),
      () => first.runInTransaction(() => other.runInTransaction(ran)),
      () => first.runInTransaction(() => other.currentTransaction()),
    ];
    for (const attempt of attempts) {
      const error = await failureOf(attempt());
      expect(error).toBeInstanceOf(first.TransactionStateError);
      expect(error.message).toMatch(/9\.9\.9.*Install one version/);
    }
    expect([await stored(), ran.mock.calls]).toEqual([[], []]);
  });

  it('work side by side, and one after the commit of the other', async () => {
    await using units = await other.openUnits(await config());
    const write = () => other.runInTransaction(() => units.manager().insert(Note, { id: 'kept' }));
    await first.runInTransaction(() => first.afterCommit(write));
    expect(await stored()).toEqual(['kept']);
    const error = await failureOf(first.openUnits({ units: { again: units.dataSource() } }));
    expect(error.message).toContain('open as another unit');
  });
});
