import { EntitySchema } from 'typeorm';
import { CrudRepository, QueryArgumentError } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { sortedIds, useUnit } from './library';

describe.each(KINDS)('a value on %s', (kind) => {
  const time = { postgres: 'timestamp', sqlite: 'datetime', mariadb: 'datetime' }[kind];
  const caseless = {
    postgres: { type: 'citext' },
    sqlite: { type: 'text', collation: 'NOCASE' },
    mariadb: { type: 'text', charset: 'utf8mb4', collation: 'utf8mb4_general_ci' },
  }[kind];
  const asIs = { to: (value: unknown) => value, from: (value: unknown) => value };
  const Row = new EntitySchema<any>({
    name: 'Row',
    // An entity may name its schema in this way.
    tableName: kind === 'postgres' ? 'public.sample' : 'sample',
    columns: {
      id: { type: Number, primary: true },
      email: caseless,
      at: { type: time, precision: 6 },
      big: { type: 'decimal', precision: 22, scale: 2, default: 0 },
      also: { type: time, precision: 6, transformer: asIs },
      ...(kind === 'postgres' && {
        zoned: { type: 'timestamptz', default: '2020-01-01 10:00:00.123456+00' },
        tags: { type: 'text', array: true, default: '{}' },
      }),
      ...(kind === 'mariadb' && { flags: { type: 'set', enum: ['a', 'b'], default: ['a'] } }),
    } as any,
  });
  const open = useUnit(kind, [Row]);

  async function setUp() {
    const { units, database } = await open();
    const [early, late] = ['456', '789'].map((digits) => `'2020-01-01 10:00:00.123${digits}'`);
    await database.query(
      `INSERT INTO sample (id, email, "at", also) VALUES
       (1, 'Ann@X.org', ${early}, ${early}), (2, 'bob@y.org', ${late}, ${late})`,
    );
    const rows: any = units.repository(class extends CrudRepository(Row) {});
    const find = async (name: string, value: unknown) =>
      sortedIds(await rows[`findBy${name}`](value));
    return { rows, find };
  }

  it('keeps the meaning that its column gives it', async () => {
    const { rows, find } = await setUp();
    expect(await find('EmailStartingWith', 'aNN')).toEqual([1]);
    expect(await find('EmailNotLike', '%x.ORG')).toEqual([2]);
    expect(await find('EmailIn', ['BOB@y.org'])).toEqual([2]);

    // SQLite stores UTC, and the others local time.
    const at = (digits: string) =>
      `2020-01-01T10:00:00.123${digits}${kind === 'sqlite' ? 'Z' : ''}`;
    expect(await find('At', at('456'))).toEqual([1]);
    expect(await find('AtAfter', at('456'))).toEqual([2]);
    expect(await find('AtIn', [at('789')])).toEqual([2]);
    expect(await find('AlsoBefore', at('5'))).toEqual([1]);
    if (kind !== 'postgres') expect(await find('IdLessThan', 1.5)).toEqual([1]);
    expect([await rows.updateById(1, { email: 'a' }), await rows.deleteById(1)]).toEqual([1, 1]);
  });

  it('is text for a text column, though MySQL would turn the column into a number', async () => {
    const { rows, find } = await setUp();
    expect([await find('Email', 0), await find('EmailIn', [false, 0n])]).toEqual([[], []]);
    expect(await rows.deleteByEmail(0)).toBe(0);
    if (kind === 'mariadb') expect(await find('FlagsIn', [['a'], ['a', 'b']])).toEqual([1, 2]);
  });

  if (kind === 'sqlite') return;

  it('keeps all the digits of a decimal', async () => {
    const { rows, find } = await setUp();
    const big = (cents: number) => `12345678901234567890.0${cents}`;
    for (const id of [1, 2]) await rows.updateById(id, { big: big(id) });
    expect([await find('Big', big(1)), await find('BigIn', [big(2), '0.5'])]).toEqual([[1], [2]]);
    expect(await find('BigNotIn', [big(2), '-1'])).toEqual([1]);
    expect(sortedIds(await rows.findByBigBetween(big(2), big(3)))).toEqual([2]);
    expect(await rows.deleteByBigIn([big(1), big(3)])).toBe(1);
    expect(await find('BigIn', ['0) OR (1']).catch(() => [])).toEqual([]);
  });

  if (kind !== 'postgres') return;

  it('keeps its time zone, and may be one of several arrays', async () => {
    const { rows, find } = await setUp();
    expect(await find('Zoned', '2020-01-01T15:30:00.123456+05:30')).toEqual([1, 2]);
    await rows.updateById(1, { tags: ['a', 'b,"c'] });
    expect(await find('TagsIn', [['a'], ['a', 'b,"c']])).toEqual([1]);
    expect(await find('TagsIn', [[]])).toEqual([2]);
    expect(await rows.countByTagsNotIn([[], ['a'], ['b']])).toBe(1);
    await expect(rows.findByTagsIn(['a'])).rejects.toThrow(QueryArgumentError);
  });
});
