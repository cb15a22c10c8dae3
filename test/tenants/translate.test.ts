import { AsyncLocalStorage } from 'node:async_hooks';
import { IsEmail, Length, Min, Validate, ValidateNested } from 'class-validator';
import { ValidatorConstraint } from 'class-validator';
import { createInstance } from 'i18next';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { CrudRepository, EntityValidationError, openUnits } from 'typeorm-units';
import { failureOf } from '../support/timing';

@ValidatorConstraint({ name: 'isFree', async: true })
class IsFree {
  validate = async (value, { constraints }) => !constraints.includes(value);
  defaultMessage = () => 'is taken';
}

class Limit {
  @Min(5) amount = 0;
}

@Entity()
class Member {
  @PrimaryColumn('int') id!: number;
  @Length(2, 40) @Column('text') name!: string;
  @IsEmail() @Validate(IsFree, ['root']) @Column('text') email!: string;
  @ValidateNested() @Column('simple-json') limits!: Limit[];
}
class Members extends CrudRepository(Member) {}

const valid = { id: 1, name: 'Ada', email: 'ada@example.com', limits: [] };

async function open(translate?) {
  const errors: any[] = [];
  const main = {
    type: 'better-sqlite3' as const,
    database: ':memory:',
    entities: [Member],
    synchronize: true,
  };
  const units = await openUnits({ units: { main }, translate, onError: (e) => errors.push(e) });
  return { members: units.repository(Members), manager: units.manager(), errors };
}

it('a violation has the arguments of its constraint, be that async or nested', async () => {
  const { members } = await open();
  const { violations } = await failureOf(
    members.save({ id: 1, name: 'A', email: 'root', limits: [new Limit()] }),
  );
  expect(
    Object.fromEntries(violations.map((v) => [`${v.property} ${v.constraint}`, v.arguments])),
  ).toEqual({
    'name isLength': [2, 40],
    'email isEmail': [undefined],
    'email isFree': ['root'],
    'limits.0.amount min': [5],
  });
});

it('an error made by hand needs no arguments', () => {
  const violation = { entity: 'Member', property: 'name', constraint: 'own', message: 'no' };
  expect(new EntityValidationError('Member', [violation]).violations).toEqual([
    { ...violation, arguments: [] },
  ]);
});

it('each of several writers at once gets the message in its own language', async () => {
  const language = new AsyncLocalStorage<string>();
  const i18n = createInstance();
  await i18n.init({ resources: { de: { translation: { isLength: '{{0}} bis {{1}} Zeichen' } } } });
  const { members, manager } = await open(async ({ constraint, arguments: values }) => {
    const lng = language.getStore();
    return i18n.exists(constraint, { lng })
      ? i18n.t(constraint, { lng, replace: { ...values } })
      : undefined;
  });
  await members.save({ ...valid });
  for (const write of [
    () => members.save({ ...valid, name: 'A' }),
    () => manager.insert(Member, { ...valid, id: 2, name: 'A' }),
    () => manager.update(Member, 1, { name: 'A' }),
  ]) {
    const errors = await Promise.all(
      ['de', 'en'].map((lng) => failureOf(language.run(lng, write as () => Promise<unknown>))),
    );
    expect(errors.map(({ violations }) => violations[0].message)).toEqual([
      '2 bis 40 Zeichen',
      'name must be longer than or equal to 2 characters',
    ]);
  }
});

it.each([
  ['throws', () => Promise.reject(new Error('no catalogue')), /no catalogue/],
  ['gives no string', () => ({}), /translate\(\) must give a string.*'isEmail'/],
])(
  'a translation that %s is reported, and the caller still learns what is wrong',
  async (_, translate, reported) => {
    const { members, errors } = await open(translate);
    const error = await failureOf(members.save({ ...valid, email: 'x' }));
    expect(error.violations).toMatchObject([{ message: 'email must be an email' }]);
    expect(errors).toEqual([expect.objectContaining({ message: expect.stringMatching(reported) })]);
    expect(await members.count()).toBe(0);
  },
);
