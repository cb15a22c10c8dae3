/** The differences that validation, version checks and rollbacks of objects bring. */
import { IsEmail } from 'class-validator';
import {
  BeforeInsert,
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  Tree,
  TreeChildren,
  TreeParent,
  VersionColumn,
} from 'typeorm';
import type { Difference } from './differences';

@Entity('tag')
class Tag {
  @PrimaryColumn('int') id!: number;
}

@Entity('post')
class Post {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { default: '' }) title!: string;
  @IsEmail() @Column('varchar', { default: 'a@example.com' }) author!: string;
  @VersionColumn() version!: number;
  @ManyToMany(() => Tag) @JoinTable() tags!: Tag[];

  @BeforeInsert() mark() {
    this.title &&= `[${this.title}]`;
  }
}

@Entity('folder')
@Tree('materialized-path')
class Folder {
  @PrimaryGeneratedColumn() id!: number;
  @VersionColumn() version!: number;
  @TreeParent() parent!: Folder;
  @TreeChildren() children!: Folder[];
}

export const VERSIONED = [Tag, Post, Folder];

const versionOf = async (manager, entity, id) => (await manager.findOneBy(entity, { id })).version;

export const ENTITY_DIFFERENCES: Record<string, Difference> = {
  'An entity breaks a constraint': {
    run: ({ manager }) => manager.save(Post, { author: 'nobody' }).then(() => 'ok'),
    plain: ['ok'],
    unit: ['EntityValidationError'],
  },
  'A version is not the stored one': {
    async run({ manager }) {
      const post = await manager.save(new Post());
      await manager.update(Post, post.id, { title: 'theirs' });
      return manager.save(Object.assign(post, { title: 'mine' })).then(() => 'ok');
    },
    plain: ['ok'],
    unit: ['OptimisticLockError'],
  },
  'A write changes only links': {
    async run({ manager }) {
      const post = await manager.save(new Post());
      post.tags = [await manager.save(Tag, { id: 1 })];
      await manager.save(post);
      return versionOf(manager, Post, post.id);
    },
    plain: [1],
    unit: [2],
  },
  'The current version is given': {
    async run({ manager }) {
      const { id, version } = await manager.save(new Post());
      await manager.update(Post, id, { title: 'new', version });
      return versionOf(manager, Post, id);
    },
    plain: [1],
    unit: [2],
  },
  'A key comes as text': {
    async run({ manager }) {
      await manager.save(new Post());
      await manager.save(Post, { id: '1', version: '1', title: 'new' } as object);
      return manager.count(Post);
    },
    plain: [2],
    unit: [1],
  },
  'A version is not read back': {
    async run({ manager }) {
      const post = await manager.save(new Post());
      await manager.save(Object.assign(post, { title: 'new' }), { reload: false });
      return post.version;
    },
    plain: [1],
    unit: [2],
  },
  'A tree node moves': {
    async run({ manager }) {
      const [parent, moved] = await manager.save([new Folder(), new Folder()]);
      const child = await manager.save(Folder, { parent: moved });
      const before = await versionOf(manager, Folder, child.id);
      const loaded = await manager.findOneByOrFail(Folder, { id: moved.id });
      await manager.save(Object.assign(loaded, { parent }));
      return (await versionOf(manager, Folder, child.id)) - before;
    },
    plain: [1],
    unit: [0],
  },
  'A save is rolled back': {
    async run(source) {
      const post = Object.assign(new Post(), { title: 'draft' });
      await source.transaction((m) => m.save(post).then(() => Promise.reject())).catch(() => {});
      return `${post.id} ${post.title}`;
    },
    plain: ['1 [draft]'],
    unit: ['undefined draft'],
  },
};
