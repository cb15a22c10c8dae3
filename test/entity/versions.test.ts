import {
  BeforeUpdate,
  ChildEntity,
  Column,
  DeleteDateColumn,
  Entity,
  Index,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  TableInheritance,
  VersionColumn,
} from 'typeorm';
import { CrudRepository, ModifiedBy, OptimisticLockError, runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { failureOf } from '../support/timing';
import { BLOG, make, PathNode, Photo, Post, Reply, Tag, Versioned } from './blog';

class Stamp {
  @VersionColumn() version!: number;
}

@Entity()
class Seat {
  @PrimaryColumn('int') line!: number;
  @PrimaryColumn('bigint') place!: string;
  @Column('varchar') name!: string;
  @Column(() => Stamp) stamp!: Stamp;
}

@Entity()
class Token {
  @PrimaryColumn('uuid') id!: string;
  @Column('varchar') name!: string;
  @VersionColumn({ type: 'bigint' }) version!: number;
}

@Entity()
class Coded {
  @PrimaryColumn('int', { transformer: { to: (id) => id && id - 100, from: (id) => id + 100 } })
  id!: number;
  @Column('varchar') name!: string;
  @VersionColumn() version!: number;
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Animal extends Versioned {}

@ChildEntity()
class Cat extends Animal {}

@Entity()
class ByHand extends Versioned {
  @BeforeUpdate() raise() {
    this.version += 10;
  }
}

@Entity('member')
class Member {
  @PrimaryGeneratedColumn() id!: number;
  @Index({ unique: true }) @Column('varchar') email!: string;
  @Column('varchar') name!: string;
  @VersionColumn() version!: number;
  @ModifiedBy() modifiedBy!: string;
}

@Entity('twin')
@Index(['email'], { unique: true, where: '"deletedAt" IS NULL' })
class Twin extends Versioned {
  @Column('varchar') email!: string;
  @DeleteDateColumn() deletedAt!: Date | null;
}

class Tags extends CrudRepository(Tag) {}

const refused = async (write: Promise<unknown>) =>
  expect(await failureOf(write)).toBeInstanceOf(OptimisticLockError);

describe.each(KINDS)('versions and links on %s', (kind) => {
  const open = useUnit(kind, [Post, Tag, Reply, Photo]);
  const links = [
    ['a many-to-many', Post, 'tags', Tag],
    ['the inverse side of a many-to-many', Tag, 'posts', Post],
    ['a one-to-many', Post, 'photos', Photo],
    ['a one-to-many with a cascade', Post, 'replies', Reply],
    ['the inverse side of a one-to-one', Post, 'cover', Photo],
  ] as [string, any, string, any][];

  it.each(links)('lets one of two holders change %s', async (_, Owner, key, Other) => {
    const { manager } = await open();
    const others = await manager.save([make(Other), make(Other), make(Other), make(Other)]);
    const load = (id: number): Promise<any> =>
      manager.findOne(Owner, { where: { id }, relations: { [key]: true } });
    const link = (holder: any, other: object) =>
      manager.save(Object.assign(holder, { [key]: key === 'cover' ? other : [other] }));
    await manager.save([make(Owner), make(Owner)]);

    const [first, second] = [await load(1), await load(1)];
    await link(first, others[0]);
    await refused(link(second, others[1]));
    expect([first.version, second.version]).toEqual([2, 1]);
    expect([(await load(1))[key]].flat()).toMatchObject([{ id: 1 }]);

    const racers = [await load(2), await load(2)];
    const results = await Promise.allSettled(
      racers.map((racer, at) => link(racer, others[at + 2])),
    );
    const winner = results.findIndex(({ status }) => status === 'fulfilled');
    expect(results[1 - winner]).toMatchObject({ reason: { code: 'OPTIMISTIC_LOCK' } });
    expect([(await load(2))[key]].flat()).toMatchObject([{ id: winner + 3 }]);
  });

  it('raises the version once for links and columns, and not for links that stay', async () => {
    const { manager } = await open();
    const [tag, post] = await manager.save([make(Tag), make(Post)] as [Tag, Post]);
    await manager.save(Object.assign(post, { name: 'a', tags: [tag] }));
    await manager.save(post);
    expect([post.version, tag.version]).toEqual([2, 1]);
    await manager.save(Post, { id: 1, tags: [] });
    await refused(manager.save(post));
  });

  it('lets a writer go on with the children that it has loaded and moved', async () => {
    const { manager } = await open();
    await manager.save([make(Post, { replies: [make(Reply)] }), make(Post)]);
    const [from, to] = await manager.find(Post, {
      relations: { replies: true },
      order: { id: 'ASC' },
    });
    const other = await manager.findOneByOrFail(Reply, { id: 1 });
    const reply = from.replies.pop()!;
    await manager.save(from);
    await manager.save(Object.assign(to, { replies: [reply] }));
    expect(await manager.find(Reply)).toMatchObject([{ postId: 2, version: reply.version }]);
    await refused(manager.save(Object.assign(other, { name: 'stale' })));
  });

  it('lets a writer go on with a child that it has linked from the other side', async () => {
    const { manager } = await open();
    const post = await manager.save(make(Post));
    const photo = await manager.save(make(Photo, { post }));
    await manager.save(Object.assign(post, { photos: [] }));
    await manager.save(photo);
    expect(await manager.findBy(Photo, { post: { id: 1 } })).toMatchObject([{ version: 3 }]);
  });

  it('does not bring a stale child up to date by linking it', async () => {
    const { manager } = await open();
    const photo = await manager.save(make(Photo));
    await manager.update(Photo, 1, { name: 'theirs' });
    await manager.save(make(Post, { photos: [photo] }));
    await refused(manager.save(photo));
  });

  it('takes overlapping saves of one object for one writer, and two copies for two', async () => {
    const { manager, units } = await open();
    const tags = units.repository(Tags);
    await manager.save(make(Tag));
    const tag = await tags.getById(1);
    let n = 0;
    const renamed = () => Object.assign(tag, { name: `n${n++}` });
    for (const save of [(t: Tag) => manager.save(t), (t: Tag) => tags.save(t)]) {
      const thrice = () => Promise.all([1, 2, 3].map(() => save(renamed())));
      await thrice();
      await runInTransaction(thrice);
    }
    await manager.save([renamed(), tag]);
    await manager.save([renamed(), tag], { chunk: 1 });
    const copy = await tags.getById(1);
    expect(copy).toEqual(tag);
    await refused(manager.save([renamed(), Object.assign(copy, { name: 'other' })]));
  });

  it('keeps the version up to date with reload: false', async () => {
    const { manager } = await open();
    const post = await manager.save(make(Post));
    for (const name of ['a', 'b'])
      await manager.save(Object.assign(post, { name }), { reload: false });
    await manager.softRemove(post, { reload: false });
    await manager.recover(post, { reload: false });
    expect(await manager.find(Post)).toMatchObject([{ name: 'b', version: 5 }]);
    expect(post.version).toBe(5);
  });

  it('inserts an entity again whose row is gone, as TypeORM does', async () => {
    const { manager } = await open();
    const tag = await manager.save(make(Tag, { name: 'a' }));
    await manager.delete(Tag, 1);
    await manager.save(tag);
    expect(await manager.find(Tag)).toMatchObject([{ name: 'a', version: 1 }]);
  });

  it('hands subscribers the very values of an update, and stores what they change', async () => {
    const { manager } = await open();
    await manager.save(make(Tag));
    const heard: any[] = [];
    manager.connection.subscribers.push({
      beforeUpdate: ({ entity }) =>
        void heard.push(Object.assign(entity!, { name: `${entity!.name}!` })),
      afterUpdate: ({ entity }) => void heard.push(entity),
    });
    for (const values of [{ name: 'a' }, { name: 'b', version: 2 }]) {
      await manager.update(Tag, 1, values);
      expect(heard.splice(0).map((entity) => entity === values)).toEqual([true, true]);
    }
    expect(await manager.find(Tag)).toMatchObject([{ name: 'b!', version: 3 }]);
  });

  it('lets the holder of an entity give it to update again and again', async () => {
    const { manager } = await open();
    const tag = await manager.save(make(Tag));
    for (const name of ['a', 'b']) await manager.update(Tag, 1, Object.assign(tag, { name }));
    expect(await manager.find(Tag)).toEqual([{ id: 1, name: 'b', version: 3 }]);
  });
});

describe.each(KINDS)('versions in a materialized path on %s', (kind) => {
  const open = useUnit(kind, BLOG);

  it('lets a writer save a node again, also after its ancestor has moved', async () => {
    const { manager } = await open();
    const [a, b] = await manager.save([make(PathNode), make(PathNode)]);
    const child = await manager.save(make(PathNode, { parent: a }));
    const leaf = await manager.save(make(PathNode, { parent: child }));
    const stale = make(PathNode, { ...child });
    await manager.save(Object.assign(child, { parent: b }));
    await manager.save(Object.assign(leaf, { name: 'leaf' }));
    await refused(manager.save(stale));
    expect(await manager.getTreeRepository(PathNode).countDescendants(b)).toBe(3);
  });
});

describe.each(KINDS)('versions and keys on %s', (kind) => {
  const open = useUnit(kind, [Seat, Token, Coded, Animal, Cat, ByHand]);
  const uuid = 'abcdefab-1234-4234-8234-abcdefabcdef';
  const flat = (version: string) => ({ version });
  const keys = [
    ['a generated key', Cat, {}, { id: '1' }, flat],
    ['a key with a leading zero', Cat, {}, { id: '01' }, flat],
    ['a transformed key', Coded, { id: 101 }, { id: '101' }, flat],
    [
      'a composite key',
      Seat,
      { line: 1, place: '2' },
      { line: '1', place: 2 },
      (version: string) => ({ stamp: { version } }),
    ],
    ['a UUID', Token, { id: uuid }, { id: kind === 'sqlite' ? uuid : uuid.toUpperCase() }, flat],
  ] as [string, any, object, object, (version: string) => object][];

  it.each(keys)('knows the row of a form with %s', async (_, Type, key, spelled, at) => {
    const { manager } = await open();
    await manager.insert(Type, { ...key, name: 'first' });
    const form = (name: string, version: string) => ({ ...spelled, name, ...at(version) });
    await manager.save(Type, form('second', '1'));
    await refused(manager.save(Type, form('stale', '1')));
    await refused(manager.remove(Type, form('stale', '1')));
    await manager.save(Type, form('third', '2'));
    expect(await manager.find(Type)).toMatchObject([{ name: 'third' }]);
  });

  it('names the way out to code that raises the version by hand', async () => {
    const save = async (config: object) => {
      const { manager, units } = await open(config);
      const entity = await manager.save(make(ByHand));
      return manager.save(Object.assign(entity, { name: 'a' })).finally(() => units.close());
    };
    expect((await failureOf(save({}))).message).toContain('optimisticLocking: false');
    expect(await save({ optimisticLocking: false })).toMatchObject({ version: 11 });
  });
});

describe.each(KINDS)('the options of an upsert on %s', (kind) => {
  const open = useUnit(kind, kind === 'postgres' ? [Member, Twin] : [Member]);

  it('skips the rows that have not changed, whoever writes', async () => {
    let user = 'ann';
    const { manager } = await open({ currentUser: () => user });
    const options = { conflictPaths: ['email'], skipUpdateIfNoValuesChanged: true };
    const rows = (...names: string[]) =>
      names.map((name, at) => ({ email: `${at}`, name }) as Member);
    await manager.upsert(Member, rows('a', 'b'), options);
    user = 'bo';
    const next = rows('a', 'changed', 'new');
    await manager.upsert(Member, next, options);
    expect(await manager.find(Member, { order: { email: 'ASC' } })).toMatchObject([
      { name: 'a', version: 1, modifiedBy: 'ann' },
      { name: 'changed', version: 2, modifiedBy: 'bo' },
      { name: 'new', version: 1, modifiedBy: 'bo' },
    ]);
    expect(next.map(({ version }) => version)).toEqual([1, 2, 1]);
    await refused(manager.upsert(Member, { email: '1', name: 'stale', version: 1 }, options));
  });

  if (kind !== 'postgres') return;

  it.each(['"deletedAt" IS NULL', 'twin."deletedAt" IS NULL'])(
    'looks only at the rows where %s',
    async (indexPredicate) => {
      const { manager } = await open();
      const upsert = (row: object) =>
        manager.upsert(Twin, { email: 'a', ...row }, { conflictPaths: ['email'], indexPredicate });
      await manager.insert(Twin, [
        { email: 'a', deletedAt: new Date() },
        { email: 'a', version: 3 },
      ]);
      await upsert({ name: 'live' });
      await upsert({ name: 'live again', version: 4 });
      await refused(upsert({ name: 'stale', version: 1 }));
      await upsert({ name: 'outside', version: 1, deletedAt: new Date() });
      const rows = await manager.find(Twin, { withDeleted: true, order: { id: 'ASC' } });
      expect(rows.map(({ name, version }) => `${name} ${version}`)).toEqual([
        'new 1',
        'live again 5',
        'outside 1',
      ]);
    },
  );
});
