import {
  ArrayMinSize,
  IsDate,
  IsDefined,
  IsEmail,
  IsInt,
  IsNotEmpty,
  IsOptional,
  Length,
  Matches,
  ValidateIf,
  type ValidatorOptions,
} from 'class-validator';
import {
  BeforeInsert,
  BeforeUpdate,
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryGeneratedColumn,
} from 'typeorm';
import { CrudRepository, openUnits } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { failureOf, nextTurn } from '../support/timing';
import { make } from './blog';

class Period {
  @IsOptional() @IsDate() @Column('date', { nullable: true }) since!: Date;
}

@Entity()
class Person {
  @PrimaryGeneratedColumn() id!: number;
  @Length(2) @Column('varchar') name!: string;
  @IsDate() @Column('date') born!: Date;
  @Column(() => Period) period!: Period;
  @ValidateIf(({ name }) => name === 'Chief')
  @IsNotEmpty()
  @Column('varchar', { default: '' })
  office!: string;
  @IsNotEmpty() confirmation!: string;
  @IsOptional()
  @ArrayMinSize(1)
  @OneToMany(() => Pet, (pet) => pet.owner, { cascade: true })
  pets!: Pet[];
}

@Entity()
class Pet {
  @PrimaryGeneratedColumn() id!: number;
  @IsInt() @Column('int') ownerId!: number;
  @IsDefined()
  @ManyToOne(() => Person, (person) => person.pets, { cascade: ['insert'] })
  owner!: Person;
}

const hash = (text: string) => `hash of ${text}`.padEnd(60, '.');

@Entity()
class Login {
  @PrimaryGeneratedColumn() id!: number;
  @Length(8, 20) @Column('varchar', { select: false }) password!: string;
  @IsEmail() @Column('varchar') email: string = 'a@example.com';
  @IsOptional() @Length(1, 5) @Column('varchar', { nullable: true }) nick!: string;
  @IsNotEmpty() @Column('varchar') slug!: string;

  @BeforeInsert() @BeforeUpdate() async prepare() {
    this.slug = this.email.split('@')[0];
    this.nick ??= this.slug;
    await nextTurn();
    if (!this.password.startsWith('hash')) this.password = hash(this.password);
  }
}

@Entity()
class Grouped {
  @PrimaryGeneratedColumn() id!: number;
  @Length(3, 9, { groups: ['stored'] }) @Column('varchar', { nullable: true }) a!: string;
  @Length(3, 9, { groups: ['form'] }) @Column('varchar', { nullable: true }) b!: string;
  @Length(3, 9) @Matches(/\d/) @Column('varchar', { nullable: true }) c!: string;
}

class People extends CrudRepository(Person) {}

const broken = async (write: Promise<unknown>) =>
  (await failureOf(write)).violations.map(({ property }) => property).join();

describe.each(KINDS)('what validation checks on %s', (kind) => {
  const open = useUnit(kind, [Person, Pet, Login, Grouped]);
  const select = { id: true, password: true, slug: true };
  const born = new Date(2000, 0, 2);
  const person = (values = {}) =>
    make(Person, { name: 'Ann', born, period: { since: born }, ...values });

  it('checks what an update changes, or breaks by changing something else', async () => {
    const { manager, units } = await open();
    const people = units.repository(People);
    await manager.insert(Person, person({ confirmation: 'yes' }));
    const ways = [
      (p) => people.save(p),
      (p) => manager.save(p),
      (p) => manager.update(Person, 1, p),
    ];
    for (const [at, write] of ways.entries()) {
      const change = async (values: object) =>
        write(Object.assign(await people.getById(1), values));
      await change({ name: `Name ${at}` });
      expect(await people.getById(1)).toMatchObject({ name: `Name ${at}`, born: '2000-01-02' });
      expect(await broken(change({ name: 'x' }))).toBe('name');
      expect(await broken(change({ born: '2001-01-01' }))).toBe('born');
      expect(await broken(change({ period: { since: '2001-01-01' } }))).toBe('period.since');
      expect(await broken(change({ name: 'Chief' }))).toBe('office');
    }
  });

  it('checks a collection only if the update changes it', async () => {
    const { manager } = await open();
    const [single, owner] = await manager.save([person(), person({ pets: [make(Pet)] })]);
    await manager.save(Object.assign(single, { name: 'Bo', pets: [] }));
    expect(await broken(manager.save(Object.assign(owner, { name: 'Cy', pets: [] })))).toBe('pets');
  });

  it('passes a foreign key that a relation gives, and refuses one that nothing gives', async () => {
    const { manager } = await open();
    const owner = await manager.save(person({ pets: [make(Pet)] }));
    await manager.save(make(Pet, { owner: person() }));
    await manager.save(make(Pet, { owner }));
    await manager.insert(Pet, { ownerId: 1 });
    expect(await broken(manager.save(make(Pet)))).toBe('ownerId,owner');
    expect(await manager.count(Pet)).toBe(4);
  });

  it('passes over a property that is no column', async () => {
    const { manager } = await open();
    await manager.save([person(), person({ confirmation: '' })]);
    expect(await manager.count(Person)).toBe(2);
  });

  it('checks a password before a listener hashes it, and what a listener fills in after', async () => {
    const { manager } = await open();
    const short = await failureOf(manager.save(make(Login, { password: 'short' })));
    expect(short.message).toMatch(/password must be longer than or equal to 8/);
    const login = await manager.save(make(Login, { password: 'long enough' }));
    await manager.insert(Login, make(Login, { password: 'long enough' }));
    await manager.save(Object.assign(login, { email: 'b@example.com' }));
    expect(await broken(manager.save(Object.assign(login, { password: 'short' })))).toBe(
      'password',
    );
    await manager.save(Object.assign(login, { password: 'another one' }));
    expect(await manager.findOne(Login, { where: { id: 1 }, select })).toMatchObject({
      password: hash('another one'),
      slug: 'b',
    });
    const filled = make(Login, { password: 'long enough', email: 'toolong@example.com' });
    expect(await broken(manager.save(filled))).toBe('nick');
  });

  it('gives a refused entity back as it was, so that it can be corrected', async () => {
    const { manager } = await open();
    const login = make(Login, { password: 'long enough', email: 'a' });
    expect(await broken(manager.save(login))).toBe('email');
    expect(login.password).toBe('long enough');
    await manager.save(Object.assign(login, { email: 'a@example.com' }));
    expect(await manager.find(Login, { select })).toMatchObject([
      { password: hash('long enough') },
    ]);
  });

  it.each<[ValidatorOptions, string]>([
    [{}, 'a,b,c,c'],
    [{ groups: ['stored'] }, 'a'],
    [{ groups: ['stored'], always: true }, 'a,c,c'],
    [{ strictGroups: true }, 'c,c'],
    [{ skipMissingProperties: true, stopAtFirstError: true, whitelist: false }, 'a,c'],
  ])('takes the options %j', async (validation, properties) => {
    const { manager } = await open({ validation });
    expect(await broken(manager.save(Grouped, { a: 'x', c: 'x' }))).toBe(properties);
  });
});

it.each<[unknown, RegExp]>([
  [{ whitelist: true }, /validation .*whitelist must be false: it would strip/],
  [{ forbidNonWhitelisted: true }, /forbidNonWhitelisted must be false/],
  [{ validationError: { value: true } }, /value must be false: .*holds no values/],
  [{ group: ['a'] }, /group is not an option. Did you mean 'groups'/],
  [{ groups: 'a' }, /groups must be an array of names/],
  ['yes', /validation must be true or false, or class-validator's options/],
])('refuses to open with the validation options %j', async (validation: any, message) => {
  const main = { type: 'better-sqlite3', database: ':memory:' } as const;
  await expect(openUnits({ units: { main }, validation })).rejects.toThrow(message);
});
