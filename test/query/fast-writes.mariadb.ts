import { EntitySchema } from 'typeorm';
import { BY_TYPEORM, useUnit } from '../repository/library';

/** Two values that TypeORM tells apart, and that a careless comparison would not. */
const COLUMNS: Record<string, [object, string, string]> = {
  caseless: [{ type: 'varchar', collation: 'utf8mb4_general_ci' }, "'é'", "'É'"],
  padded: [{ type: 'text', collation: 'utf8mb4_general_ci' }, "'a'", "'a '"],
  latin: [{ type: 'varchar', charset: 'latin1' }, "'ä'", "'a'"],
  token: [{ type: 'uuid' }, `'123e4567-e89b-12d3-a456-426614174000'`, 'NULL'],
  empty: [{ type: 'varchar' }, 'NULL', "''"],
  kind: [{ type: 'enum', enum: ['1', '0'] }, "'1'", "'0'"],
  big: [{ type: 'bigint' }, '9007199254740993', '9007199254740992'],
  price: [
    { type: 'decimal', precision: 22, scale: 2 },
    '12345678901234567890.01',
    '12345678901234567890.02',
  ],
  ratio: [{ type: 'double' }, '0.1', '0.10000000000000002'],
  flag: [{ type: Boolean }, '0', 'NULL'],
  day: [{ type: 'date' }, "'2020-01-01'", "'2020-01-02'"],
  clock: [{ type: 'time' }, "'10:00:00'", "'10:00:01'"],
  second: [{ type: 'datetime' }, "'2020-01-01 10:00:00'", "'2020-01-01 10:00:01'"],
  fine: [
    { type: 'datetime', precision: 6 },
    "'2020-01-01 10:00:00.123456'",
    "'2020-01-01 10:00:00.124'",
  ],
  stamp: [{ type: 'timestamp', precision: 3 }, "'2020-01-01 10:00:00.120'", 'NULL'],
};

const Sample = new EntitySchema<any>({
  name: 'sample',
  columns: {
    id: { type: Number, primary: true, generated: true },
    count: { type: Number, default: 0 },
    version: { type: Number, version: true },
    ...Object.fromEntries(
      Object.entries(COLUMNS).map(([name, [column]]) => [name, { ...column, nullable: true }]),
    ),
  } as any,
});

// As 'mysql', TypeORM uses no RETURNING for an insert either.
describe.each([{}, { type: 'mysql', timezone: '+05:30' }, { dateStrings: true }])(
  'fast writes with %j',
  (unit) => {
    const open = useUnit('mariadb', [Sample]);

    it('see a change of any column, and give what TypeORM gives', async () => {
      const { manager, sent } = await open({ unit });
      const set = (id: number, names: string[], at: 1 | 2) =>
        manager.query(
          `UPDATE sample SET ${names.map((n) => `\`${n}\` = ${COLUMNS[n][at]}`)} WHERE id = ${id}`,
        );

      async function play(changed: string | undefined, options?: object) {
        const { id, ...inserted } = await manager.save(Sample, {} as any, options);
        await set(id, Object.keys(COLUMNS), 1);
        const loaded = await manager.findOneByOrFail(Sample, { id });
        if (changed) await set(id, [changed], 2);
        sent.length = 0;
        await manager.save(Sample, Object.assign(loaded, { count: 1 }), options);
        const verbs = sent.map((sql) => sql.split(' ')[0]);
        const stored = await manager.findOneByOrFail(Sample, { id });
        return { verbs, seen: [changed, inserted, { ...loaded, id: 0 }, { ...stored, id: 0 }] };
      }

      for (const changed of [undefined, ...Object.keys(COLUMNS)]) {
        const { verbs, seen } = await play(changed);
        expect(seen).toEqual((await play(changed, BY_TYPEORM)).seen);
        const slow = changed ? ['UPDATE', 'SELECT'] : [];
        expect([changed, verbs]).toEqual([changed, ['UPDATE', 'SELECT', ...slow]]);
      }
    });

    it('leave to TypeORM a row with values that its mapping does not expect', async () => {
      const { manager } = await open({ unit });
      await manager.query('ALTER TABLE sample MODIFY `empty` varbinary(9)');
      for (const values of [`x'ff', NULL`, `NULL, '0000-00-00'`]) {
        await manager.query(
          `REPLACE INTO sample (id, version, \`empty\`, second) VALUES (1, 1, ${values})`,
        );
        const loaded = await manager.findOneByOrFail(Sample, { id: 1 });
        await manager.save(Sample, Object.assign(loaded, { count: 1 }));
        expect(await manager.query('SELECT count FROM sample')).toEqual([{ count: 1 }]);
      }
    });
  },
);
