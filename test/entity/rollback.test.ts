import {
  BeforeInsert,
  Column,
  CreateDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { CreatedBy, CrudRepository, ModifiedBy, runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { failureOf, nextTurn } from '../support/timing';
import { make, Place } from './blog';

@Entity('payment')
class Payment {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar', { default: 'pending' }) status!: string;
  @Column('simple-json', { default: '[]' }) notes!: string[];
  @Column('varchar', { nullable: true }) reason!: string | null;
  @Column(() => Place) place!: Place;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
  @VersionColumn() version!: number;
  @CreatedBy() createdBy!: string;
  @ModifiedBy() modifiedBy!: string;
  @OneToMany(() => Fee, (fee) => fee.payment, { cascade: true }) fees!: Fee[];
}

@Entity()
class Clerk {
  @PrimaryGeneratedColumn() id!: number;
}

@Entity()
class Fee {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') paymentId!: number;
  @ManyToOne(() => Payment, (payment) => payment.fees) payment!: Payment;
}

@Entity()
class Secret {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') hash!: string;
  @CreatedBy() @ManyToOne(() => Clerk) author!: Clerk;
  @ModifiedBy() @ManyToOne(() => Clerk) editor!: Clerk;
  plain?: string;

  @BeforeInsert() async hide() {
    await nextTurn();
    this.hash = `#${this.plain}`;
    delete this.plain;
  }
}

class Payments extends CrudRepository(Payment) {}

const boom = new Error('boom');
const undone = async (work: () => Promise<unknown>, options = {}) =>
  expect(
    await failureOf(runInTransaction(() => work().then(() => Promise.reject(boom)), options)),
  ).toBe(boom);

describe.each(KINDS)('objects after a rollback on %s', (kind) => {
  const open = useUnit(kind, [Payment, Fee, Clerk, Secret]);

  it('keeps what the application has set since, also in place', async () => {
    const { manager } = await open();
    for (const method of ['save', 'insert']) {
      const payment = make(Payment);
      await undone(async () => {
        await manager[method](Payment, payment);
        Object.assign(payment, { status: 'declined', reason: 'no funds', place: { city: 'Oslo' } });
        if (method === 'save') payment.notes.push('call them');
      });
      const { id } = await manager.save(payment);
      expect(await manager.findOneBy(Payment, { id })).toMatchObject({
        status: 'declined',
        reason: 'no funds',
        place: { city: 'Oslo' },
        notes: method === 'save' ? ['call them'] : [],
      });
    }
  });

  it.each([{}, { listeners: false }, { chunk: 1 }])(
    'takes out all that a save with %j put in',
    async (options) => {
      const { manager } = await open({ currentUser: () => 'ann' });
      const given = () => [{ fees: [{}] }, { status: 'paid', place: {} }];
      const payments = given();
      await undone(() => manager.save(Payment, payments, options));
      expect(payments).toStrictEqual(given());
    },
  );

  it('takes out what an insert or an upsert put in', async () => {
    const { manager } = await open({ currentUser: () => 'ann' });
    const rows = [{}, { status: 'paid' }];
    await undone(async () => {
      await manager.insert(Payment, rows[0]);
      await manager.upsert(Payment, rows[1], ['id']);
    });
    expect(rows).toStrictEqual([{}, { status: 'paid' }]);
  });

  it('goes back to the state at a savepoint, on the fast and the slow way', async () => {
    let user = 'ann';
    const { manager, units } = await open({ currentUser: () => user });
    const payments = units.repository(Payments);
    await manager.save(make(Payment));
    for (const save of [(p: Payment) => payments.save(p), (p: Payment) => manager.save(p)]) {
      const payment = await payments.getById(1);
      const loaded = { ...payment };
      await undone(async () => {
        user = 'bo';
        const saved = { ...(await save(Object.assign(payment, { status: 'a' }))) };
        user = 'cy';
        await undone(() => save(Object.assign(payment, { status: 'b' })), {
          propagation: 'NESTED',
        });
        expect(payment).toEqual({ ...saved, status: 'b' });
        payment.modifiedBy = 'by hand';
      });
      expect(payment).toEqual({ ...loaded, status: 'b', modifiedBy: 'by hand' });
    }
  });

  it('takes out what a listener did before the write, so that it is not done twice', async () => {
    const { manager } = await open();
    const secret = make(Secret, { plain: 'a' });
    await undone(() => manager.save(secret));
    await manager.save(secret);
    expect(await manager.find(Secret)).toMatchObject([{ hash: '#a' }]);
  });

  it('gives back the earlier user of an audited relation, unchanged', async () => {
    let user: Clerk | undefined;
    const { manager } = await open({ currentUser: () => user });
    const [ann, bo] = await manager.save([make(Clerk), make(Clerk)]);
    user = ann;
    const secret = await manager.save(make(Secret));
    user = bo;
    await undone(async () => {
      await manager.save(Object.assign(secret, { hash: 'b' }));
      expect(await manager.countBy(Secret, { editor: { id: 2 } })).toBe(1);
    });
    expect([secret.author, secret.editor, ann]).toEqual([{ id: 1 }, { id: 1 }, { id: 1 }]);
  });

  it('takes out the values of a save that fails in a later chunk', async () => {
    const { manager } = await open();
    const rows = [{}, { status: null }] as any[];
    await failureOf(manager.save(Payment, rows, { chunk: 1 }));
    expect(rows).toStrictEqual([{}, { status: null }]);
    // With such a subscriber, the transaction begins after the save has, and ends before it.
    manager.connection.subscribers.push({ afterTransactionStart() {} });
    for (const listeners of [true, false]) {
      await failureOf(manager.save(Payment, rows, { chunk: 1, listeners }));
      expect(rows).toStrictEqual([{}, { status: null }]);
    }
  });
});
