import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { CreatedBy, CrudRepository, ModifiedBy } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';

abstract class Audited {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { default: '' }) text!: string;
  @Column('varchar', { name: 'author', nullable: true }) @CreatedBy() createdBy!: string;
  @ModifiedBy() modifiedBy!: string;
}

@Entity()
class Post extends Audited {
  @OneToMany(() => Reply, (reply) => reply.post, { cascade: true }) replies!: Reply[];
}

class Trail {
  @CreatedBy() @Column('varchar') by!: string;
}

@Entity()
class Reply extends Audited {
  @ManyToOne(() => Post, (post) => post.replies) post!: Post;
  @Column(() => Trail) trail!: Trail;
}

class Posts extends CrudRepository(Post) {}

describe.each(KINDS)('auditing on %s', (kind) => {
  const open = useUnit(kind, [Post, Reply]);
  let user: string | undefined;

  async function setUp() {
    user = 'ann';
    const { units, manager, database } = await open({ currentUser: async () => user });
    const stored = async () =>
      (await database.query('SELECT author, "modifiedBy" FROM post ORDER BY id')).map((row) =>
        Object.values(row).join(),
      );
    return { posts: units.repository(Posts), manager, stored };
  }

  it('names who inserted a row and who last updated it, whichever way it was written', async () => {
    const { posts, manager, stored } = await setUp();
    await posts.save({ id: 1, createdBy: 'forged' });
    await manager.save(Post, { id: 2 });
    await manager.insert(Post, { id: 3 });
    const upserted = { id: 4, text: '' };
    await manager.upsert(Post, upserted, ['id']);
    expect(await stored()).toEqual(Array(4).fill('ann,ann'));

    user = 'bo';
    await posts.save(Object.assign(await posts.getById(1), { text: 'x' }));
    await manager.save(Post, { id: 2, text: 'x' });
    await manager.update(Post, 3, Object.freeze({ text: 'x' }));
    await manager.upsert(Post, upserted, ['id']);
    expect(await stored()).toEqual(Array(4).fill('ann,bo'));
  });

  it('fills cascaded entities and embeddeds', async () => {
    const { posts, manager } = await setUp();
    await posts.save({ id: 1, replies: [{ id: 1 }] });
    expect(await manager.find(Reply)).toMatchObject([{ createdBy: 'ann', trail: { by: 'ann' } }]);
  });

  it('changes nothing for a save without changes, or without a user', async () => {
    const { posts, stored } = await setUp();
    await posts.save({ id: 1 });
    user = 'bo';
    await posts.save(await posts.getById(1));
    user = undefined;
    await posts.saveAll([{ id: 1, text: 'x' }, { id: 2 }]);
    expect(await stored()).toEqual(['ann,ann', ',']);
  });
});
