import fc from 'fast-check';
import { IsDefined, Max } from 'class-validator';
import {
  AfterInsert,
  AfterLoad,
  AfterUpdate,
  BeforeInsert,
  Column,
  CreateDateColumn,
  DeleteDateColumn,
  Entity,
  Generated,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  PrimaryGeneratedColumn,
  VersionColumn,
} from 'typeorm';
import { EntityPersistExecutor } from 'typeorm/persistence/EntityPersistExecutor';
import { CreatedBy, CrudRepository, runInTransaction } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { BY_TYPEORM, useUnit } from './library';

let heard: unknown[] = [];

@Entity()
class Product {
  @PrimaryColumn('int') id!: number;
}

class Place {
  @Column('varchar', { nullable: true }) city!: string | null;
  @Column('varchar', { default: 'here' }) street!: string;
}

const cents = { to: (n?: number) => n && n * 100, from: (n: number | null) => n && n / 100 };

abstract class OrderFields {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { nullable: true }) note!: string | null;
  @Column('boolean', { default: false }) isPaid!: boolean;
  @Column('int', { default: 100, transformer: cents }) euros!: number;
  @Column('simple-json', { nullable: true }) data!: any;
  @Column({ type: Date, nullable: true }) due!: Date;
  @Column('varchar', { select: false, nullable: true }) secret!: string;
  @Column('uuid') @Generated('uuid') token!: string;
  @Column(() => Place) place!: Place;
  @VersionColumn({ type: 'int' }) version!: number;
  @CreateDateColumn() createdAt!: Date;
  @DeleteDateColumn() deletedAt!: Date;
  @ManyToOne(() => Product) gift?: any;
}

abstract class LineFields {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int', { nullable: true }) productId!: number;
  @ManyToOne(() => Product) product?: any;
}

@Entity()
class Quiet extends OrderFields {
  @OneToMany(() => QuietLine, (line) => line.order, { cascade: true }) lines!: any[];
}
@Entity()
class QuietLine extends LineFields {
  @Column('int') quantity!: number;
  @Column('int') orderId!: number;
  @ManyToOne(() => Quiet, (order) => order.lines) order?: any;
}

@Entity()
class Loud extends OrderFields {
  @CreatedBy() createdBy!: string;
  @OneToMany(() => LoudLine, (line) => line.order, { cascade: true }) lines!: any[];

  @BeforeInsert() async before() {
    heard.push(['before', this.note, this.createdBy]);
    await Promise.resolve();
    if (this.note === 'refused') throw new RangeError('refused');
    this.note = this.note === 'sql' ? ((() => `'from SQL'`) as any) : `${this.note}!`;
  }
  @AfterInsert() @AfterUpdate() @AfterLoad() after() {
    heard.push(['after', this.id, this.version]);
  }
}
@Entity()
class LoudLine extends LineFields {
  @Max(2) @Column('int') quantity!: number;
  @IsDefined() @ManyToOne(() => Loud, (order) => order.lines) order?: any;
}

const pick = (...values: unknown[]) => fc.constantFrom(...values);
const someOf = (model: Record<string, fc.Arbitrary<unknown>>) =>
  fc.record(model, { requiredKeys: [] });
const line = fc.tuple(
  someOf({ product: pick(1, 1, 1, 2, 2, null, 9), productId: pick(1, 2), order: pick(true) }),
  pick(1, 1, 1, 2, 2, 2, 2, 2, 3, null),
);
const order = fc.tuple(
  someOf({
    note: pick('a', 'a', null, 7, 'sql', 'refused'),
    isPaid: pick(true, false),
    euros: pick(2, 0),
    data: pick({ a: [1] }, 'text', null),
    due: pick(new Date(5000), '2020-01-02T03:04:05Z'),
    secret: pick('s'),
    place: pick({}, { city: 'c' }, { street: 's' }),
    version: pick(5),
    deletedAt: pick(null, new Date(0)),
    gift: pick(1, null),
  }),
  fc.array(line, { maxLength: 3 }),
  fc.record({ rollsBack: fc.boolean(), isInstance: pick(true, true, false) }),
);

describe.each(KINDS)('saving a new entity on %s', (kind) => {
  const open = useUnit(kind, [Product, Quiet, QuietLine, Loud, LoudLine]);
  afterEach(() => jest.restoreAllMocks());

  async function setUp(type: any, config = {}) {
    const opened = await open({ currentUser: () => 'ann', ...config });
    await opened.manager.insert(Product, [{ id: 1 }, { id: 2 }]);
    const repository = opened.units.repository(class extends CrudRepository<any>(type) {});
    return { ...opened, repository };
  }

  /** Dates and UUIDs differ between two runs. */
  const portrait = (value: unknown) =>
    JSON.stringify(value, function (key, each) {
      if (key === 'createdAt' || key === 'token') return each && typeof this[key];
      return key === 'order' || typeof each === 'function' ? typeof each : (each ?? `${each}`);
    });

  it.each([
    [Quiet, QuietLine, 'quiet'],
    [Loud, LoudLine, 'loud'],
  ])('gives what TypeORM gives, for %p', async (type: any, lineType: any, table) => {
    const samples = fc.sample(order, { seed: 14, numRuns: 60 });
    const reference = (id: unknown) => id && { id };

    async function play(by: 'repository' | 'manager' | 'TypeORM') {
      const { units, manager, repository } = await setUp(type);
      const slowSave = jest.spyOn(EntityPersistExecutor.prototype, 'execute').mockClear();
      if (type === Loud) {
        units.dataSource().subscribers.push({
          beforeInsert: ({ entity }) => void heard.push(portrait(entity)),
          afterInsert: ({ entity, entityId }) => void heard.push(portrait([entity, entityId])),
        });
      }
      const trace: unknown[] = [];
      for (const [fields, lines, { rollsBack, isInstance }] of samples) {
        heard = [];
        const entity = Object.assign(isInstance ? new type() : {}, structuredClone(fields));
        if (fields.due) entity.due = fields.due;
        entity.gift &&= reference(entity.gift);
        entity.lines = lines.map(([{ product, productId, order }, quantity]) =>
          Object.assign(new lineType(), {
            ...{ quantity, productId, product: reference(product) },
            ...(order ? { order: entity } : {}),
          }),
        );
        await runInTransaction(async () => {
          if (by === 'repository') await repository.save(entity);
          else await manager.save(type, entity, by === 'TypeORM' ? BY_TYPEORM : undefined);
          trace.push(portrait(entity));
          if (rollsBack) throw new Error('boom');
        }).catch((error) => trace.push(error.message));
        trace.push(portrait(entity), heard);
      }
      for (const name of [table, `${table}_line`])
        trace.push(portrait(await manager.query(`SELECT * FROM ${name} ORDER BY id`)));
      await units.close();
      return { trace, slowSaves: slowSave.mock.calls.length };
    }

    const [ours, theirs] = [await play('repository'), await play('TypeORM')];
    expect(ours.trace).toEqual(theirs.trace);
    expect(await play('manager')).toEqual(ours);
    const isContradictory = ([{ product, productId }]: any) => product === null && productId;
    const odd = samples.filter(([, lines]) => type === Quiet && lines.some(isContradictory));
    expect([ours.slowSaves, theirs.slowSaves]).toEqual([odd.length, samples.length]);
  });

  it('leaves a child that has a key to TypeORM, which moves it', async () => {
    const { repository, manager } = await setUp(Quiet);
    const { lines } = await repository.save({ lines: [{ quantity: 1 }] });
    const { id } = await repository.save({ lines });
    expect(await manager.find(QuietLine)).toMatchObject([{ id: lines[0].id, orderId: id }]);
  });

  it('is left to TypeORM with compiledQueries: false, and so is an update', async () => {
    const { repository } = await setUp(Quiet, { compiledQueries: false });
    const slowSave = jest.spyOn(EntityPersistExecutor.prototype, 'execute');
    const { id } = await repository.save({});
    await repository.save(Object.assign(await repository.getById(id), { note: 'a' }));
    expect(slowSave).toHaveBeenCalledTimes(2);
  });
});
