import {
  IsEmail,
  IsInt,
  IsOptional,
  Length,
  Min,
  ValidateIf,
  ValidateNested,
} from 'class-validator';
import {
  BeforeInsert,
  Column,
  DataSource,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import {
  CrudRepository,
  EntityValidationError,
  openUnits,
  runInTransaction,
  TransactionRolledBackError,
} from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { failureOf, nextTurn } from '../support/timing';

class Address {
  @IsOptional() @Length(4, 4) @Column('varchar', { nullable: true }) zip!: string;
}

@Entity('customer')
class Customer {
  @IsInt() @PrimaryGeneratedColumn() id!: number;
  @IsEmail() @Column('varchar', { unique: true }) email!: string;
  @Min(0) @Column('int', { default: 0 }) credit!: number;
  @ValidateIf((customer) => customer.credit > 100)
  @Length(1)
  @Column('varchar', { default: '' })
  bank!: string;
  @Column(() => Address) address!: Address;
  @ValidateNested()
  @OneToMany(() => Phone, (phone) => phone.customer, { cascade: true })
  phones!: Phone[];

  @BeforeInsert() async tidy() {
    await nextTurn();
    this.email = this.email.trim();
  }
}

@Entity()
class Phone {
  @PrimaryGeneratedColumn() id!: number;
  @Length(3) @Column('varchar') number!: string;
  @ValidateNested() @ManyToOne(() => Customer, (customer) => customer.phones) customer!: Customer;
}

@Entity()
class Free {
  @PrimaryGeneratedColumn() id!: number;
}

class Customers extends CrudRepository(Customer) {}

describe.each(KINDS)('validation on %s', (kind) => {
  const open = useUnit(kind, [Customer, Phone, Free]);
  const email = 'a@example.com';

  async function violations(write: Promise<unknown>) {
    const error = await failureOf(write);
    expect(error).toBeInstanceOf(EntityValidationError);
    return error.violations.map((v) => `${v.entity}.${v.property} ${v.constraint}`);
  }

  it('refuses an invalid insert, of a plain object or an instance, whichever way it comes', async () => {
    const { units, manager } = await open();
    const customers = units.repository(Customers);
    const ways = [
      (c) => customers.save(c),
      (c) => customers.saveAll([{ email }, c]),
      (c) => manager.save(Object.assign(new Customer(), c)),
      (c) => manager.insert(Customer, [c]),
      (c) => manager.upsert(Customer, c, ['email']),
      (c) => manager.getRepository(Customer).save(c),
      (c) => manager.createQueryBuilder().insert().into(Customer).values(c).execute(),
      (c) => manager.transaction((inner) => inner.save(Customer, c)),
    ];
    for (const write of ways) {
      expect(
        await violations(write({ email: 'hunter2', credit: -1, address: { zip: '1' } })),
      ).toEqual(['Customer.email isEmail', 'Customer.credit min', 'Customer.address.zip isLength']);
    }
    const missing = await failureOf(customers.save({ credit: 1 }));
    expect(missing.message).toMatch(/Customer .*\n- email \(isEmail\)/);
    expect(await customers.count()).toBe(0);
  });

  it('checks only the given properties of an update', async () => {
    const { units, manager } = await open();
    const customers = units.repository(Customers);
    await customers.save({ email });
    await manager.update(Customer, 1, { credit: 5 });
    await manager.increment(Customer, { id: 1 }, 'credit', 200);
    await customers.save({ id: 1, bank: 'b' });
    expect(await violations(manager.update(Customer, 1, { credit: -1 }))).toEqual([
      'Customer.credit min',
    ]);
    expect(await violations(customers.save({ id: 1, bank: '' }))).toEqual([
      'Customer.bank isLength',
    ]);
    const loaded = Object.assign(await customers.getById(1), { email: 'x' });
    expect(await violations(customers.save(loaded))).toEqual(['Customer.email isEmail']);
    expect(await customers.getById(1)).toMatchObject({ email, credit: 205, bank: 'b' });
  });

  it('checks cascaded entities, also in a cycle', async () => {
    const { manager } = await open();
    const customer = Object.assign(new Customer(), { email });
    customer.phones = [Object.assign(new Phone(), { number: '1', customer })];
    expect(await violations(manager.save(customer))).toEqual(['Phone.number isLength']);
    expect(await manager.count(Customer)).toBe(0);
    customer.phones[0].number = '123';
    await manager.save(customer);
    expect(await manager.count(Phone)).toBe(1);
  });

  it('checks what the listeners have left, and passes an entity without constraints', async () => {
    const { manager } = await open();
    await manager.save(Object.assign(new Customer(), { email: ` ${email} ` }));
    await manager.save(new Free());
    expect([await manager.countBy(Customer, { email }), await manager.count(Free)]).toEqual([1, 1]);
  });

  it('can be turned off', async () => {
    const { manager } = await open({ validation: false });
    await manager.save(Customer, { email: 'x' });
    expect(await manager.count(Customer)).toBe(1);
  });

  it('lets a transaction go on after a refusal that it has caught', async () => {
    const customers = (await open()).units.repository(Customers);
    await runInTransaction(async () => {
      await failureOf(customers.save({ email: 'x' }));
      await customers.save({ email });
    });
    expect(await customers.count()).toBe(1);
  });

  it('rolls back when a write that nobody awaited is refused', async () => {
    const { units, manager } = await open();
    const customers: any = units.repository(Customers);
    const writes = [
      () => customers.save({ email: 'x' }),
      () => customers.save(undefined),
      () => customers.deleteByEmail(undefined),
      () => manager.insert(Customer, { email: 'x' }),
      () => manager.upsert(Customer, { email: 'x' }, ['email']),
    ];
    for (const write of writes) {
      const failed = runInTransaction(async () => {
        await customers.save({ email });
        void write();
      });
      expect(await failureOf(failed)).toBeInstanceOf(TransactionRolledBackError);
    }
    expect(await customers.count()).toBe(0);
  });

  it('takes its rules off the application’s own DataSource at close', async () => {
    const { units, database } = await open();
    await units.close();
    const own = await new DataSource({
      ...database.options,
      entities: [Customer, Phone],
    }).initialize();
    const prototype = Object.getPrototypeOf(own.manager);
    const { constructor: Broadcaster } = own.createQueryRunner().broadcaster;
    try {
      const joined = await openUnits({ units: { own } });
      await violations(own.manager.save(Customer, { email: 'x' }));
      await joined.close();
      expect(own.subscribers).toEqual([]);
      expect(own.createQueryRunner().broadcaster.constructor).toBe(Broadcaster);
      expect(Object.getPrototypeOf(own.manager)).toBe(prototype);
      await own.manager.save(Customer, { email: 'x' });
    } finally {
      await own.destroy();
    }
  });
});
