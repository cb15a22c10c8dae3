import { Column, Entity, PrimaryColumn, type EntityTarget } from 'typeorm';
import {
  ConfigurationError,
  CrudRepository,
  openUnits,
  Query,
  QueryDerivationError,
  runInTransaction,
  Transactional,
  TransactionStateError,
  Unit,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';
import { idsOf, useUnit } from './library';

abstract class Notes extends CrudRepository(Note) {
  abstract findByCount(count: number): Promise<Note[]>;

  readonly atConstruction = this.manager;

  async firstWith(count: number) {
    return (await this.findByCount(count))[0]?.id;
  }
}

describe.each(KINDS)('a repository class on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  it('serves two units with separate data in one transaction', async () => {
    const { units } = await open();
    const [a, b] = [units.repository(Notes), units.repository(Notes, 'b')];
    const write = async () => {
      await Promise.all([a.save({ id: 'x' }), b.save({ id: 'y' })]);
      expect([await a.firstWith(0), await b.firstWith(0)]).toEqual(['x', 'y']);
    };
    await failureOf(runInTransaction(() => write().then(() => Promise.reject(new Error()))));
    expect([await stored('a'), await stored('b')]).toEqual([[], []]);
    await runInTransaction(write);
    expect([await stored('a'), await stored('b')]).toEqual([['x'], ['y']]);

    const moved = Object.assign(await a.getById('x'), { count: 1 });
    await b.save(moved);
    expect([await a.firstWith(1), await b.firstWith(1)]).toEqual([undefined, 'x']);
  });

  it('saves all or nothing outside a transaction', async () => {
    const { units } = await open();
    const many = Array.from({ length: 501 }, (_, n) => ({ id: `${n}`, count: n < 500 ? 0 : null }));
    await failureOf(units.repository(Notes).saveAll(many as any));
    expect(await stored()).toEqual([]);
  });

  it('gives every method the options of a class-level @Transactional, and rejects', async () => {
    @Transactional({ propagation: 'MANDATORY' })
    class Strict extends CrudRepository(Note, ['countByCount']) {
      @Query('select 1') ping: any;
      @Transactional({ propagation: 'REQUIRED' })
      @Query('select 1', { result: 'scalar' })
      lenient: any;
      @Transactional({ propagation: 'REQUIRED' }) override saveAll(notes: any): any {
        return super.saveAll(notes);
      }
    }
    const strict: any = (await open()).units.repository(Strict);
    const calls = [
      () => strict.count(),
      () => strict.countByCount(0),
      () => strict.findByCount(0),
      () => strict.ping(),
      () => strict.save({ id: 'x' }),
    ];
    for (const call of calls) {
      expect(await failureOf(call())).toBeInstanceOf(TransactionStateError);
      await runInTransaction(call);
    }
    await strict.saveAll([{ id: 'y' }]);
    expect([await strict.lenient(), await stored()]).toEqual([1, ['x', 'y']]);
  });
});

describe('a repository', () => {
  const { open, config } = useNotes('sqlite');

  it('resolves only names of the grammar, and can be spied on', async () => {
    const { units, a } = await open();
    const notes = units.repository(Notes);
    for (const key of [
      'then',
      'toJSON',
      'onModuleInit',
      'findBy',
      'getByteLength',
      'findTop0ById',
    ]) {
      expect(notes[key]).toBeUndefined();
    }
    for (const target of [notes, Notes.prototype]) {
      const spy = jest.spyOn(target, 'findByCount').mockResolvedValue([{ id: 'fake', count: 0 }]);
      expect(await notes.firstWith(0)).toBe('fake');
      spy.mockRestore();
      expect(await notes.firstWith(0)).toBeUndefined();
    }
    expect(notes.atConstruction).toBe(a);
    expect(units.repository(Notes, 'a')).toBe(notes);
  });

  it('takes its unit from @Unit, or from the only unit that maps its entity', async () => {
    @Unit('b')
    class InB extends CrudRepository(Note) {}
    const { units, a, b } = await open();
    expect(units.repository(InB).manager).toBe(b);
    expect(units.repository(InB, 'a').manager).toBe(a);

    const both: any = await config();
    const other = await openUnits({
      ...both,
      units: { a: { ...both.units.a, entities: [] }, b: both.units.b },
    });
    expect(other.repository(Notes).manager).toBe(other.manager('b'));
    expect(() => other.repository(Notes, 'a')).toThrow(/Unit 'a' does not map Note/);
  });

  it('can share a generic base class', async () => {
    function Named<Entity extends { id: string }>(entity: EntityTarget<Entity>) {
      abstract class Base extends CrudRepository(entity) {
        abstract findByIdStartingWith(start: string): Promise<Entity[]>;
      }
      return Base;
    }
    const { units, add } = await open();
    await add('xy');
    abstract class Derived extends Named(Note) {}
    expect(idsOf(await units.repository(Derived).findByIdStartingWith('x'))).toEqual(['xy']);
  });

  it('says what is wrong when it is made by hand, or from no entity', async () => {
    const { units } = await open();
    class Bare extends CrudRepository(Note) {}
    expect((await failureOf(new Bare().count())).message).toMatch(/units.repository/);
    expect(() => CrudRepository(undefined as any)).toThrow(/circular import/);
    expect(() => units.repository(Note as any)).toThrow(ConfigurationError);
  });
});

class Address {
  @Column('varchar') city!: string;
  @Column('varchar') zipCode!: string;
}
class Zip {
  @Column('varchar', { name: 'other' }) code!: string;
}

@Entity()
class Shop {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { name: 'direct' }) addressCity!: string;
  @Column('varchar') order!: string;
  @Column('varchar') snake_case!: string;
  @Column(() => Address) address!: Address;
  @Column(() => Zip) addressZip!: Zip;
}

describe('a method name', () => {
  const open = useUnit('sqlite', [Shop]);
  class Shops extends CrudRepository(Shop) {}
  let shops: any;
  beforeAll(async () => {
    shops = (await open()).units.repository(Shops);
    const [address, addressZip] = [{ city: 'path', zipCode: '1' }, { code: '2' }];
    await shops.save({
      id: 1,
      addressCity: 'direct',
      order: 'o',
      snake_case: 's',
      address,
      addressZip,
    });
  });

  it.each([
    ['AddressCity', ['direct']],
    ['Address_City', ['path']],
    ['Address_ZipCode', ['1']],
    ['AddressZip_Code', ['2']],
    ['OrderOrderByOrderDesc', ['o']],
    ['IdOrOrder', [0, 'o']],
    ['Snake_case', ['s']],
  ])('findBy%s finds %j', async (name, args) => {
    expect(await shops[`findBy${name}`](...args)).toHaveLength(1);
  });

  it.each([
    ['findByAddressZipCode', /ambiguous.*address.zipCode.*addressZip.code/],
    ['findByIdAndOdrerLike', /Shops.findByIdAndOdrerLike .*'OdrerLike'.*Nearest: 'order'/],
    ['findByIdOrderByAdressCityDesc', /'AdressCityDesc'.*Nearest: .*'addressCity'/],
    ['findByIdAnd', /missing at its end/],
    ['deleteByOrderById', /would delete every row/],
  ])('%s is refused', async (name, message) => {
    const error = await failureOf(shops[name](1));
    expect(error).toBeInstanceOf(QueryDerivationError);
    expect(error.message).toMatch(message);
  });
});
