import {
  Column,
  Entity,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  VersionColumn,
  type EntityManager,
} from 'typeorm';
import { KINDS } from '../support/databases';
import { comparing, onBoth, outcome } from './comparing';

@Entity()
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { unique: true, nullable: true }) slug!: string;
  @Column('varchar', { default: '' }) title!: string;
  @VersionColumn() version!: number;
}

@Entity()
class Setting {
  @PrimaryColumn('varchar') id!: string;
  @Column('varchar', { unique: true }) name!: string;
  @Column('varchar') value!: string;
  @VersionColumn() version!: number;
}

class Revision {
  @Column('varchar') label!: string;
  @VersionColumn() version!: number;
}

@Entity()
class Draft {
  @PrimaryColumn('int') id!: number;
  @Column(() => Revision) revision!: Revision;
}

@Entity()
class Legacy {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') title!: string;
  @VersionColumn({ nullable: true }) version!: number;
}

const ENTITIES = [Post, Setting, Draft, Legacy];
const SKIPPING = { conflictPaths: ['name'], skipUpdateIfNoValuesChanged: true };

const newPost = (manager: EntityManager, values = {}) => manager.save(manager.create(Post, values));
const rename = (manager: EntityManager, post: Post, title: string, options = {}) =>
  outcome(manager.save(Object.assign(post, { title }), options));

describe.each(KINDS)('on %s', (kind) => {
  const compare = comparing(kind, ENTITIES);

  describe('one of two writers of a version is refused', () => {
    it('by an upsert that may skip, and that replaces the key', async () => {
      const results = await compare(async ({ manager }) => {
        await manager.insert(Setting, { id: 'old', name: 'theme', value: 'old' });
        const write = (id: string) =>
          outcome(manager.upsert(Setting, { id, name: 'theme', value: id, version: 1 }, SKIPPING));
        const told = [await write('mine'), await write('theirs')];
        return [...told, (await manager.findOneByOrFail(Setting, { name: 'theme' })).value];
      });
      expect(results).toEqual({
        plain: ['ok', 'ok', 'theirs'],
        unit: ['ok', 'OptimisticLockError', 'mine'],
      });
    });

    it('by an update whose change and version are in one embedded', async () => {
      const results = await compare(async ({ manager }) => {
        await manager.insert(Draft, { id: 1, revision: { label: 'old' } });
        const write = (label: string) =>
          outcome(manager.update(Draft, 1, { revision: { label, version: 1 } }));
        const told = [await write('mine'), await write('theirs')];
        return [...told, (await manager.findOneByOrFail(Draft, { id: 1 })).revision.label];
      });
      expect(results).toEqual({
        plain: ['ok', 'ok', 'theirs'],
        unit: ['ok', 'OptimisticLockError', 'mine'],
      });
    });
  });

  describe('a lone writer can go on', () => {
    it('after ROLLBACK TO SAVEPOINT as SQL', async () => {
      const results = await compare(async ({ manager }) => {
        const post = await newPost(manager);
        return manager.transaction(async (inside) => {
          await rename(inside, post, 'before');
          await inside.query('SAVEPOINT a');
          await rename(inside, post, 'undone');
          await inside.transaction((inner) => rename(inner, post, 'undone too'));
          await inside.query('ROLLBACK TO SAVEPOINT a');
          return rename(inside, post, 'kept');
        });
      });
      expect(results).toEqual(onBoth('ok'));
    });

    it('when the query cache is always on', async () => {
      const results = await compare(
        async ({ manager }) => {
          const post = await newPost(manager);
          return [await rename(manager, post, 'one'), await rename(manager, post, 'two')];
        },
        { cache: { alwaysEnabled: true, duration: 60_000 } },
      );
      expect(results).toEqual(onBoth(['ok', 'ok']));
    });

    it('with overlapping updates of one object', async () => {
      const results = await compare(async ({ manager }) => {
        const post = await newPost(manager);
        const update = () => outcome(manager.update(Post, post.id, post));
        return Promise.all([update(), update()]);
      });
      expect(results).toEqual(onBoth(['ok', 'ok']));
    });

    it('with overlapping updates of one object in one transaction', async () => {
      const results = await compare(async ({ manager }) => {
        const post = await newPost(manager);
        return manager.transaction((inside) => {
          const update = () => outcome(inside.update(Post, post.id, post));
          return Promise.all([update(), update()]);
        });
      });
      expect(results).toEqual(onBoth(['ok', 'ok']));
    });

    it('with an upsert whose version is an SQL expression', async () => {
      const results = await compare(async ({ manager }) => {
        await newPost(manager, { slug: 'a' });
        return outcome(manager.upsert(Post, { slug: 'a', version: () => '5' }, ['slug']));
      });
      expect(results).toEqual(onBoth('ok'));
    });

    it('with an update of a row whose version is still NULL', async () => {
      const results = await compare(async ({ manager }) => {
        await manager.query(`INSERT INTO legacy (id, title) VALUES (1, 'old')`);
        const row = await manager.findOneByOrFail(Legacy, { id: 1 });
        return outcome(manager.update(Legacy, 1, Object.assign(row, { title: 'new' })));
      });
      expect(results).toEqual(onBoth('ok'));
    });
  });
});

it('on postgres, a lone writer can save after an upsert by another unique column that may skip', async () => {
  const compare = comparing('postgres', ENTITIES);
  const results = await compare(async ({ manager }) => {
    const post = await newPost(manager, { slug: 'a' });
    post.title = 'upserted';
    await manager.upsert(Post, post, { ...SKIPPING, conflictPaths: ['slug'] });
    return rename(manager, post, 'saved');
  });
  expect(results).toEqual(onBoth('ok'));
});
