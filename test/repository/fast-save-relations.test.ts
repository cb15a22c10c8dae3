import fc from 'fast-check';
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
  VersionColumn,
} from 'typeorm';
import { CrudRepository, runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { BY_TYPEORM, useUnit } from './library';

@Entity()
class Person {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
}

@Entity()
class Cart {
  @PrimaryColumn('int') id!: number;
  @Column('int') total!: number;
  @VersionColumn({ type: 'int' }) version!: number;
  @ManyToOne(() => Person, { eager: true }) owner!: any;
  @Column('int', { nullable: true }) payerId!: number;
  @ManyToOne(() => Person, { eager: true, cascade: true }) payer!: any;
  @ManyToMany(() => Person, { eager: true }) @JoinTable({ name: 'viewer' }) viewers!: any[];
  @OneToMany(() => Entry, (entry) => entry.cart, { eager: true, cascade: true }) entries!: any[];
  @OneToOne(() => Voucher, (voucher) => voucher.cart, { eager: true }) voucher!: any;
}

@Entity()
class Entry {
  @PrimaryColumn('int') id!: number;
  @Column('int') amount!: number;
  @VersionColumn({ type: 'int' }) version!: number;
  @ManyToOne(() => Cart, (cart) => cart.entries) cart!: any;
  @ManyToOne(() => Person, { eager: true }) seller!: any;
}

@Entity()
class Voucher {
  @PrimaryColumn('int') id!: number;
  @OneToOne(() => Cart, (cart) => cart.voucher) @JoinColumn() cart!: any;
}

const TABLES = ['viewer', 'voucher', 'entry', 'cart', 'person'];
const START = [
  `INSERT INTO person VALUES (1, 'a'), (2, 'b'), (3, 'c')`,
  `INSERT INTO cart (id, total, version, "ownerId", "payerId") VALUES (1, 0, 1, 1, 2)`,
  `INSERT INTO entry VALUES (1, 1, 1, 1, 1), (2, 1, 1, 1, 2), (3, 1, 1, NULL, 1)`,
  `INSERT INTO voucher VALUES (1, 1)`,
  `INSERT INTO viewer VALUES (1, 1), (1, 2)`,
];

/** A function changes the object, and a statement changes the rows behind its back. */
const CHANGES: (string | ((cart: Cart) => unknown))[] = [
  (cart) => (cart.owner = cart.payer),
  (cart) => (cart.owner = null),
  (cart) => (cart.owner = { id: '1' }),
  (cart) => (cart.payerId = 3),
  (cart) => (cart.payer = null),
  (cart) => (cart.payer = undefined),
  (cart) => cart.owner && (cart.owner.name = 'not cascaded'),
  (cart) => cart.payer && (cart.payer.name = 'cascaded'),
  (cart) => cart.viewers.pop(),
  (cart) => cart.viewers.push({ id: 3 }),
  (cart) => cart.entries.pop(),
  (cart) => cart.entries.forEach((entry) => entry.amount++),
  (cart) => cart.entries.forEach((entry) => (entry.cart = cart)),
  (cart) => cart.entries.forEach((entry) => (entry.seller = cart.owner)),
  (cart) => (cart.voucher = null),
  `UPDATE cart SET "ownerId" = 3`,
  `UPDATE person SET name = 'other'`,
  `UPDATE viewer SET "personId" = 3 WHERE "personId" = 1`,
  `DELETE FROM viewer`,
  `UPDATE entry SET "cartId" = 1`,
  `UPDATE entry SET "cartId" = CASE id WHEN 1 THEN NULL ELSE 1 END`,
  `UPDATE entry SET amount = 9`,
  `UPDATE entry SET "sellerId" = NULL`,
  `DELETE FROM entry WHERE id = 2`,
  `UPDATE voucher SET "cartId" = NULL`,
];

describe.each(KINDS)('saving loaded relations on %s', (kind) => {
  const open = useUnit(kind, [Person, Cart, Entry, Voucher]);
  const boom = new Error('boom');

  it('takes one UPDATE if they are unchanged, and else gives what TypeORM gives', async () => {
    const { units, manager, sent } = await open();
    const repository = units.repository(class extends CrudRepository(Cart) {});
    const query = (sql: string) =>
      manager.query(kind === 'mariadb' ? sql.replaceAll('"', '`') : sql);
    for (const sql of START) await query(sql);
    const portrait = (cart: Cart) => JSON.stringify(cart, (key, v) => (key === 'cart' ? !v : v));

    async function play(changes: typeof CHANGES, save: (cart: Cart) => Promise<unknown>) {
      const [trace, statements]: [unknown[], number[]] = [[], []];
      const cart = await repository.getById(1);
      const work = async () => {
        for (const change of changes) {
          await (typeof change === 'string' ? query(change) : change(cart));
          cart.total++;
          sent.length = 0;
          await save(cart);
          statements.push(sent.length);
          trace.push(portrait(cart));
        }
        for (const table of TABLES)
          trace.push(await manager.query(`SELECT * FROM ${table} ORDER BY 1, 2`));
        throw boom;
      };
      await runInTransaction(work).catch((error) => trace.push(error.message, portrait(cart)));
      return { trace, statements };
    }

    const nothing = () => {};
    const mixed = fc.array(fc.constantFrom(nothing, ...CHANGES), { minLength: 2, maxLength: 3 });
    const programs = [
      ...CHANGES.map((change) => [change, nothing]),
      ...fc.sample(mixed, { seed: 3, numRuns: 12 }),
    ];
    for (const changes of programs) {
      const ours = await play(changes, (cart) => repository.save(cart));
      const theirs = await play(changes, (cart) => manager.save(cart, BY_TYPEORM));
      expect([String(changes), ours.trace]).toEqual([String(changes), theirs.trace]);
    }
    // Its UPDATE would lock the related rows, so TypeORM reads them.
    if (kind === 'mariadb') return;
    const { statements } = await play([nothing, nothing], (cart) => repository.save(cart));
    expect(statements).toEqual([1, 1]);
    expect((await play([nothing], (cart) => manager.save(cart))).statements).toEqual([1]);
  });
});

@Entity()
class Lists {
  @PrimaryColumn('int') id!: number;
  @Column('int', { default: 0 }) count!: number;
  @Column('varchar', { array: true, nullable: true }) words!: any;
  @Column('int', { array: true }) numbers!: any;
  @Column('boolean', { array: true }) flags!: any;
  @Column('enum', { enum: ['a', 'b'], array: true }) kinds!: any;
}

describe('saving array columns', () => {
  const open = useUnit('postgres', [Lists]);

  it('takes one UPDATE, unless the row has changed, and gives what TypeORM gives', async () => {
    const { units, manager, sent } = await open();
    const repository = units.repository(class extends CrudRepository(Lists) {});
    const start = { words: ['a,"b"', null], numbers: [[1], [2]], flags: [true], kinds: ['a'] };
    await manager.insert(
      Lists,
      [1, 2].map((id) => ({ id, ...start })),
    );
    const [ours, theirs] = [await repository.getById(1), await repository.getById(2)];
    const edits: ((lists: Lists) => unknown)[] = [
      (lists) => lists.count++,
      (lists) => lists.words.push('NULL', '{}'),
      (lists) => lists.numbers[0][0]++,
      (lists) => lists.kinds.push('b'),
      (lists) => (lists.flags = []),
      (lists) => (lists.words = null),
      (lists) => lists.count++,
    ];
    const rows = () => manager.query('SELECT count, words, numbers, flags, kinds FROM lists');
    for (const edit of edits) {
      edit(theirs);
      await manager.save(theirs, BY_TYPEORM);
      edit(ours);
      sent.length = 0;
      await repository.save(ours);
      expect([String(edit), sent.length]).toEqual([String(edit), 1]);
      const [first, second] = await rows();
      expect([first, { ...ours, id: 2 }]).toEqual([second, { ...theirs }]);
    }
    await manager.query(`UPDATE lists SET kinds = '{b}'`);
    await repository.save(Object.assign(ours, { count: 9 }));
    expect(await repository.getById(1)).toEqual(ours);
  });
});
