import {
  BeforeUpdate,
  DeleteDateColumn,
  EntityManager,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';

@Entity('profiles')
class Profile {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') bio!: string;
  @OneToOne(() => User, (u) => u.profile) user!: any;
}

class Meta {
  @Column('varchar', { nullable: true }) a!: any;
  @Column('varchar', { nullable: true }) b!: any;
  @ManyToOne(() => Profile) by!: any;
}

@Entity('users')
class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @OneToOne(() => Profile, (p) => p.user, { cascade: true, eager: true })
  @JoinColumn()
  profile!: any;
  @Column('jsonb', { nullable: true }) doc!: any;
  @Column('int', { array: true, nullable: true }) list!: any;
  @Column(() => Meta) meta!: Meta;
  @ManyToMany(() => Role, (r) => r.users, { cascade: true })
  @JoinTable({ name: 'user_roles' })
  roles!: any;
  @UpdateDateColumn({ select: true }) at!: Date;
}

@Entity('roles')
class Role {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @ManyToMany(() => User, (u) => u.roles, { cascade: ['insert', 'update'] }) users!: any;
}

@Entity('orders')
class Order {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') total!: number;
  @VersionColumn() version!: number;
  @OneToMany(() => Line, (l) => l.order, { cascade: true, eager: true }) lines!: any;
  @OneToMany(() => Note, (l) => l.order, { cascade: true, lazy: true }) notes!: any;
  @BeforeUpdate() touch() {}
}

@Entity('lines')
class Line {
  @PrimaryColumn('int') orderId!: number;
  @PrimaryColumn('int') no!: number;
  @Column('int') qty!: number;
  @ManyToOne(() => Order, (o) => o.lines, { orphanedRowAction: 'delete', onDelete: 'CASCADE' })
  order!: any;
}

@Entity('notes')
class Note {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') text!: string;
  @VersionColumn() version!: number;
  @ManyToOne(() => Order, (o) => o.notes, { onDelete: 'CASCADE', orphanedRowAction: 'soft-delete' })
  order!: any;
  @DeleteDateColumn() gone!: any;
}
const ALL = [Profile, User, Role, Order, Line, Note];
const open = useUnit('postgres', ALL);
const SEED = `insert into profiles (bio) values ('p1'),('p2'),('p3');
insert into users (name, "profileId", doc, list, "metaA", "metaB") values ('u1',1,'{"a":{"b":1}}','{1}','a','b'),('u2',2,null,null,null,null);
insert into roles (name) values ('r1'),('r2'); insert into user_roles values (1,1);
insert into orders (total, version) values (1,1),(2,1); insert into lines values (1,1,1),(1,2,2),(2,1,3);
insert into notes (text, version, "orderId") values ('n1',1,1),('n2',1,1)`;

// Runs the program with explicit saves, then managed, and compares rows and results.
function same(
  name: string,
  program: (m: EntityManager, save: (e: any, t?: any) => any) => Promise<any>,
) {
  test(name, async () => {
    const outcomes: any[] = [];
    for (const isManaged of [false, true]) {
      const { manager, database, units } = await open();
      const tables = manager.connection.entityMetadatas.map((m) => m.tableName);
      for (const sql of SEED.split(';')) await database.query(sql);
      const save = (e: any, t?: any) => isManaged || (t ? manager.save(t, e) : manager.save(e));
      const result = await runInTransaction(() => program(manager, save), {
        managed: isManaged,
      });
      const rows: any = {};
      for (const t of tables)
        rows[t] = (await database.query(`select * from ${t}`))
          .map((row) => JSON.stringify({ ...row, at: undefined, gone: !!row.gone }))
          .sort();
      outcomes.push({ result, rows });
      await units.close();
    }
    expect(outcomes[1]).toEqual(outcomes[0]);
  });
}
const order = (m: any, id = 1) => m.findOneByOrFail(Order, { id });
same('an embedded replaced in part is whole at the next read', async (m, save) => {
  const u = await m.findOneByOrFail(User, { id: 1 });
  u.meta = { b: 'only' };
  await save(u);
  return (await m.find(User, { order: { id: 'ASC' } }))[0]!.meta.a;
});

same('a line that replaced another is still written after a new read', async (m, save) => {
  const o = await order(m);
  const l = m.create(Line, { orderId: 1, no: 1, qty: 50 });
  o.lines = [l];
  await save(o);
  await m.count(Line);
  l.qty++;
  await save(l);
  return (await m.findOneByOrFail(Line, { orderId: 1, no: 1 })).qty;
});

same('a line that was pushed is found by its key', async (m, save) => {
  const o = await order(m);
  o.lines.push(m.create(Line, { orderId: 1, no: 3, qty: 3 }));
  await save(o);
  return (await m.findOneBy(Line, { orderId: 1, no: 3 }))?.qty;
});

same('a lazy collection of a newly read order has the note that was saved', async (m) => {
  const o = await order(m);
  await o.notes;
  await m.save(m.create(Note, { text: 'x', order: { id: 1 } }));
  return (await (await order(m)).notes).length;
});

same('merge() may point a loaded relation at another row', async (m, save) => {
  const n = await m.findOneOrFail(Note, {
    where: { id: 1 },
    relations: { order: true },
    loadEagerRelations: false,
  });
  await save(m.merge(Note, n, { order: { id: 2 } }));
});
