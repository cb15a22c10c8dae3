import { observeConflicts } from '../../src/entity/versions';
import { unitOf } from '../../src/seam/lookup';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { failureOf } from '../support/timing';
import { make, Photo, Post, Reply, Tag } from './blog';

describe.each(KINDS)('an observer of conflicts on %s', (kind) => {
  const open = useUnit(kind, [Post, Tag, Reply, Photo]);

  it('hears of stale writes, which go through without a further statement, until it leaves', async () => {
    const { manager, sent } = await open();
    await manager.insert(Tag, [{ version: 5 }, { version: 5 }, { version: 5 }]);
    const heard: unknown[] = [];
    const leave = observeConflicts(unitOf(manager), ({ version }) => heard.push(version));
    await manager.save(make(Tag, { id: 1, version: 1 }));
    sent.length = 0;
    await manager.remove(make(Tag, { id: 2, version: 2 }));
    expect(sent.filter((sql) => /FOR UPDATE/.test(sql))).toEqual([]);
    expect(heard).toEqual([1, 2]);
    expect(await manager.find(Tag, { order: { id: 'ASC' } })).toMatchObject([
      { version: 1 },
      { id: 3 },
    ]);
    leave();
    expect((await failureOf(manager.save(make(Tag, { id: 3, version: 3 })))).code).toBe(
      'OPTIMISTIC_LOCK',
    );
  });
});
