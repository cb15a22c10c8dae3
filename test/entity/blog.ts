import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryGeneratedColumn,
  RelationId,
  Tree,
  TreeChildren,
  TreeParent,
  VersionColumn,
} from 'typeorm';

export abstract class Versioned {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { default: 'new' }) name!: string;
  @VersionColumn() version!: number;
}

export class Place {
  @Column('varchar', { nullable: true }) city!: string | null;
}

@Entity('post')
export class Post extends Versioned {
  @Column('varchar', { nullable: true }) note!: string | null;
  @Column(() => Place) place!: Place;
  @DeleteDateColumn() deletedAt!: Date | null;
  @ManyToMany(() => Tag, (tag) => tag.posts) @JoinTable({ name: 'link' }) tags!: Tag[];
  @RelationId('tags') tagIds!: number[];
  @OneToMany(() => Reply, (reply) => reply.post, { cascade: ['insert', 'update'] })
  replies!: Reply[];
  @OneToMany(() => Photo, (photo) => photo.post) photos!: Photo[];
  @OneToOne(() => Photo, (photo) => photo.coverOf) cover!: Photo | null;
}

@Entity('tag')
export class Tag extends Versioned {
  @ManyToMany(() => Post, (post) => post.tags) posts!: Post[];
}

@Entity('reply')
export class Reply extends Versioned {
  @Column('int', { nullable: true }) postId!: number | null;
  @ManyToOne(() => Post, (post) => post.replies) post!: Post;
}

@Entity('photo')
export class Photo extends Versioned {
  @Column('varchar', { nullable: true, unique: true }) code!: string;
  @ManyToOne(() => Post, (post) => post.photos) post!: Post;
  @OneToOne(() => Post, (post) => post.cover) @JoinColumn() coverOf!: Post;
}

@Entity('path_node')
@Tree('materialized-path')
export class PathNode extends Versioned {
  @TreeParent() parent!: PathNode;
  @TreeChildren() children!: PathNode[];
}

@Entity('closure_node')
@Tree('closure-table')
export class ClosureNode extends Versioned {
  @TreeParent() parent!: ClosureNode;
  @TreeChildren() children!: ClosureNode[];
}

@Entity('set_node')
@Tree('nested-set')
export class SetNode extends Versioned {
  @TreeParent() parent!: SetNode;
  @TreeChildren() children!: SetNode[];
}

export const TREES = [PathNode, ClosureNode, SetNode];
export const BLOG = [Post, Tag, Reply, Photo, ...TREES];

export function make<T extends object>(type: new () => T, values: Partial<T> = {}): T {
  return Object.assign(new type(), values);
}
