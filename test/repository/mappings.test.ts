import {
  AfterLoad,
  ChildEntity,
  Column,
  CreateDateColumn,
  DefaultNamingStrategy,
  DeleteDateColumn,
  Entity,
  EntitySchema,
  IsNull,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  RelationId,
  TableInheritance,
  ViewColumn,
  ViewEntity,
  VirtualColumn,
  BeforeRemove,
} from 'typeorm';
import { CrudRepository } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { IS_TYPEORM_0_3, JSONB } from '../support/differences';
import { collect, idsOf, useUnit } from './library';

const quote = KINDS.includes('mariadb') ? '`' : '"';

class Money {
  constructor(readonly cents: number) {}
}
const money = { to: (value?: Money) => value?.cents, from: (cents: number) => new Money(cents) };

class Size {
  @Column('int') width!: number;
}

@Entity({ orderBy: { label: 'DESC' } })
class Item {
  @PrimaryGeneratedColumn('uuid') id!: string;
  @Column('varchar', { name: 'its label' }) label!: string;
  @Column('int', { transformer: money }) price!: Money;
  @Column('decimal', { precision: 8, scale: 2 }) weight!: string;
  @Column('date') day!: string;
  @Column('simple-enum', { enum: ['new', 'used'] }) state!: string;
  @Column('json') extra!: object;
  @Column(JSONB) packed!: object;
  @Column('simple-array') words!: string[];
  @Column(() => Size) size!: Size;
  @Column('varchar', { select: false, default: 'hidden' }) secret!: string;
  // The find of TypeORM 0.3.20 leaves out virtual columns, so there is nothing to compare with.
  @VirtualColumn('int', {
    select: !IS_TYPEORM_0_3,
    query: (alias) => `SELECT length(${alias}.${quote}its label${quote})`,
  })
  length!: number;
  @CreateDateColumn() createdAt!: Date;
  @DeleteDateColumn() deletedAt!: Date | null;
}

@Entity()
class Line {
  @PrimaryColumn('bigint') orderId!: string;
  @PrimaryColumn('varchar') code!: string;
  @Column('int') amount!: number;
  @ManyToOne(() => Item) item!: Item | null;
}

@Entity()
class Label {
  @PrimaryColumn('int') id!: number;
}

const removed: number[] = [];

@Entity()
class Folder {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Folder, (folder) => folder.children, { onDelete: 'CASCADE' })
  parent!: Folder | null;
  @OneToMany(() => Folder, (folder) => folder.parent, { cascade: true }) children!: Folder[];
  @ManyToMany(() => Label, { eager: true }) @JoinTable() labels!: Label[];
  @RelationId('parent') parentKey!: number;
  isLoaded?: boolean;
  @AfterLoad() loaded() {
    this.isLoaded = true;
  }
  @BeforeRemove() removing() {
    removed.push(this.id);
  }
}

@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'kind' } })
class Pet {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @ManyToOne(() => Label, { lazy: true }) label!: Promise<Label>;
}
@ChildEntity()
class Dog extends Pet {
  @Column('int') tricks!: number;
}

@Entity({
  orderBy: { rank: { order: 'ASC', nulls: KINDS.includes('mariadb') ? undefined! : 'NULLS LAST' } },
})
class Entrant {
  @PrimaryColumn('int') id!: number;
  @Column('int', { name: 'rank', nullable: true }) rank!: number | null;
}

@ViewEntity({
  expression: (source) => source.createQueryBuilder().select('l.amount', 'amount').from(Line, 'l'),
})
class Amount {
  @ViewColumn({ name: 'amount' }) amount!: number;
}

const Plain = new EntitySchema<{ id: number; someName: string }>({
  name: 'Plain',
  columns: { id: { type: Number, primary: true, generated: true }, someName: { type: String } },
});

class Shouting extends DefaultNamingStrategy {
  override columnName(property: string, custom: string, prefixes: string[]) {
    return custom ?? [...prefixes, property].join('_').toUpperCase();
  }
}

describe.each(KINDS)('results on %s equal those of TypeORM’s find', (kind) => {
  const open = useUnit(kind, [Item, Line, Label, Folder, Pet, Dog, Plain, Amount, Entrant]);

  async function setUp() {
    const schema = kind === 'postgres' ? { schema: `s${Date.now()}` } : {};
    const { units, manager } = await open({
      unit: { namingStrategy: new Shouting(), entityPrefix: 'x_', ...schema },
    });
    const of = (entity: any): any => units.repository(class extends CrudRepository(entity) {});
    return { manager, of, units };
  }

  it('with renamed columns, transformers, dates, decimals, enums, JSON, embeddeds and soft deletes', async () => {
    const { manager, of } = await setUp();
    const items = of(Item);
    const [first, , gone] = await items.saveAll(
      ['a', 'bb', 'c'].map((label, n) => ({
        label,
        price: new Money(n),
        weight: '1.50',
        day: `2020-01-0${n + 1}`,
        state: n ? 'used' : 'new',
        extra: { n },
        packed: [n],
        words: ['x', label],
        size: { width: n },
      })),
    );
    await manager.softDelete(Item, gone.id);
    const all = await manager.find(Item);
    const [bb, a] = all;
    expect(all.map(({ label }) => label)).toEqual(['bb', 'a']);
    expect(await items.findAll()).toStrictEqual(all);
    expect(await collect(items.streamByWeight('1.50'))).toStrictEqual(all);
    expect((await items.findPage({ page: 0, size: 5 })).items).toStrictEqual(all);
    expect(await items.findById(first.id)).toStrictEqual(a);
    expect(await items.findAllById([first.id, gone.id])).toStrictEqual([a]);
    for (const [name, value] of [
      ['Price', new Money(1)],
      ['PriceIn', [new Money(1)]],
      ['DayAfter', '2020-01-01'],
      ['State', 'used'],
      ['StateIn', ['used']],
      ['StateStartingWith', 'us'],
      ['SizeWidth', 1],
      ['Extra', { n: 1 }],
      ['ExtraIn', [{ n: 1 }]],
      ['Packed', [1]],
      ['PackedIn', [[1], [7, 8]]],
      ['WordsIn', [['x', 'bb']]],
      ['Words', ['x', 'bb']],
      ['Length', 2],
    ]) {
      expect([name, await items[`findBy${name}`](value)]).toStrictEqual([name, [bb]]);
    }
    expect([await items.count(), await items.deleteByState('used')]).toEqual([2, 1]);
  });

  it('with a relation to a soft-deleted row, which is not null', async () => {
    const { manager, of } = await setUp();
    const lines = of(Line);
    const item = await of(Item).save({
      ...{ label: 'a', price: new Money(1), weight: '1', day: '2020-01-01', state: 'new' },
      ...{ extra: {}, packed: {}, words: [], size: { width: 1 } },
    });
    await lines.save({ orderId: '1', code: 'of an item', amount: 1, item });
    await lines.save({ orderId: '1', code: 'of none', amount: 1, item: null });
    await manager.softDelete(Item, item.id);
    const orphans = await manager.findBy(Line, { item: IsNull() });
    expect(orphans).toMatchObject([{ code: 'of none' }]);
    expect(await lines.findByItem(null)).toStrictEqual(orphans);
    expect([await lines.deleteByItemIsNull(), await lines.countByItemNotNull()]).toEqual([1, 1]);
  });

  it('with a composite key of a bigint and a text, and in a view', async () => {
    const { manager, of } = await setUp();
    const lines = of(Line);
    const keys = Array.from({ length: 600 }, (_, n) => ({
      orderId: String(2 ** 40 + (n % 2)),
      code: `${n}`,
    }));
    await manager.insert(
      Line,
      keys.map((key, amount) => ({ ...key, amount })),
    );
    const ordered = await manager.find(Line, { order: { orderId: 'ASC', code: 'ASC' } });
    expect(await lines.findById(keys[1])).toStrictEqual(await manager.findOneBy(Line, keys[1]));
    expect(await lines.findByCode(7)).toStrictEqual(await manager.findBy(Line, { code: '7' }));
    expect(await collect(lines.streamByAmountNotNull())).toStrictEqual(ordered);
    expect(await lines.findAllById([...keys, keys[0]])).toHaveLength(600);
    const amounts = await manager.find(Amount, { order: { amount: 'ASC' } });
    expect(await collect(of(Amount).streamByAmountNotNull())).toStrictEqual(amounts);
    const last = { sort: { amount: 'DESC' }, limit: 1 };
    expect(await lines.findAllById(keys.slice(0, 3), last)).toMatchObject([{ amount: 2 }]);
    await expect(lines.findAllById(keys, last)).rejects.toThrow(/cannot sort or limit more/);
    const range = { offset: 50, limit: 520 };
    expect(await collect(lines.streamByAmountNotNull(range))).toStrictEqual(ordered.slice(50, 570));
    await expect(lines.findById({ code: '1' })).rejects.toThrow(/'orderId', but got undefined/);
    expect(await lines.deleteById(keys[0])).toBe(1);
  });

  it('with eager and self-referring relations, relation ids and afterLoad', async () => {
    const { manager, of } = await setUp();
    const folders = of(Folder);
    const labels = await manager.save(Label, [{ id: 1 }, { id: 2 }]);
    for (const id of [1, 2, 3, 4])
      await folders.save({ id, labels, parent: id > 1 ? { id: id - 1 } : null });
    const all = await manager.find(Folder, { order: { id: 'ASC', labels: { id: 'ASC' } } });
    const tidy = (found: Folder[]) => found.map((f) => (f.labels.sort((a, b) => a.id - b.id), f));
    expect(all[1]).toMatchObject({ isLoaded: true, parentKey: 1, labels });
    expect(tidy(await folders.findByLabelsIdOrderById(2))).toStrictEqual(all);
    expect(tidy(await folders.findTop2ByLabelsId(1))).toStrictEqual(all.slice(0, 2));
    expect(tidy([await folders.getByParentParentId(1)])).toStrictEqual([all[2]]);
    expect(tidy(await collect(folders.streamByChildrenNotNull()))).toStrictEqual(all.slice(0, 3));
    const page = await folders.findPageByParentNotNull({
      page: 1,
      size: 2,
      sort: { 'parent.id': 'DESC' },
    });
    expect([tidy(page.items), page.total]).toStrictEqual([[all[1]], 3]);

    const select = { labels: false, parent: { labels: false } };
    expect(await folders.getById(2, { select })).toEqual({
      ...{ id: 2, isLoaded: true, parentKey: 1 },
      parent: { id: 1, isLoaded: true, parentKey: null },
    });

    removed.length = 0;
    expect(await folders.removeByParentId(1)).toBe(1);
    expect([removed.sort(), idsOf(await folders.findAll())]).toEqual([[2, 3, 4], [1]]);
  });

  it('with single-table inheritance and a lazy relation', async () => {
    const { manager, of } = await setUp();
    const label = await manager.save(Label, { id: 5 });
    await manager.save(Pet, { id: 1, name: 'Rex' });
    await manager.insert(Dog, { id: 2, name: 'Rex', tricks: 3, label } as any);
    expect(await of(Pet).findByNameOrderById('Rex')).toStrictEqual(
      await manager.find(Pet, { order: { id: 'ASC' } }),
    );
    expect(await of(Dog).findByName('Rex')).toStrictEqual(await manager.find(Dog));
    expect(await (await of(Dog).getByLabelId(5)).label).toEqual({ id: 5 });
    const dog = await of(Pet).getById(2, { select: { name: true }, relations: { label: true } });
    expect([dog.constructor, dog.tricks, await dog.label]).toEqual([Dog, undefined, { id: 5 }]);
    expect(await of(Dog).updateByLabelIdAndName(5, 'Rex', { tricks: 4 })).toBe(1);
    expect([await of(Dog).countByName('Rex'), await of(Dog).deleteByName('Rex')]).toEqual([1, 1]);
    expect(await of(Pet).count()).toBe(1);
  });

  it('with an order of the entity’s own that places nulls, whatever was sorted by before', async () => {
    const { manager, of } = await setUp();
    const entrants = of(Entrant);
    await entrants.saveAll([{ id: 1 }, { id: 2, rank: 1 }]);
    await entrants.findPage({ page: 0, size: 2, sort: { rank: 'ASC' } });
    const { items } = await entrants.findPage({ page: 0, size: 2 });
    expect(items).toStrictEqual(await manager.find(Entrant));
  });

  it('with an EntitySchema, and a subscriber that is added later', async () => {
    const { manager, of, units } = await setUp();
    const plains = of(Plain);
    await plains.save({ someName: 'a' });
    expect(await plains.findBySomeName('a')).toStrictEqual(await manager.find(Plain));
    units.dataSource().subscribers.push({ afterLoad: (entity) => void (entity.seen = true) });
    expect(await plains.findBySomeName('a')).toStrictEqual([{ id: 1, someName: 'a', seen: true }]);
  });
});
