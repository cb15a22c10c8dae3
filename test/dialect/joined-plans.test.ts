import { Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { CrudRepository, runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { eventually } from '../support/timing';

@Entity('box')
class Box {
  @PrimaryColumn('int') id!: number;
  @OneToMany(() => Bolt, (bolt) => bolt.box) bolts!: Bolt[];
  @OneToMany(() => Bolt, (bolt) => bolt.spareIn) spares!: Bolt[];
}

@Entity('bolt')
class Bolt {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Box, (box) => box.bolts) box!: Box;
  @ManyToOne(() => Box, (box) => box.spares) spareIn!: Box;
}

describe('a lookup by key with relations, on postgres', () => {
  const openEmpty = useUnit('postgres', [Box, Bolt]);

  /** Box 1 has 1 000 bolts, and box 2 has one that the statistics have not seen. */
  async function open() {
    const { units, manager, database } = await openEmpty({ unit: { poolSize: 1 } });
    await database.query(
      `INSERT INTO box VALUES (1), (2); CREATE INDEX ON bolt ("boxId");
       INSERT INTO bolt (id, "boxId") SELECT n, 1 FROM generate_series(1, 1000) n; ANALYZE;
       INSERT INTO bolt (id, "boxId") VALUES (5001, 2)`,
    );
    const load = (id: number, relations: object = { bolts: true }) =>
      manager.findOneOrFail(Box, { where: { id }, relations });
    return { units, manager, database, load };
  }

  test.each([
    ['large', 1],
    ['small', 2],
  ])('finds a small collection by its index after many %s ones', async (_, earlier) => {
    const { manager, load } = await open();
    for (let call = 0; call < 7; call++) await load(earlier);
    await runInTransaction(async () => {
      const sql = `SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relid = 'bolt'::regclass`;
      const before = await manager.query(sql);
      expect((await load(2)).bolts).toHaveLength(1);
      expect(await manager.query(sql)).toEqual(before);
    });
  });

  test('keeps its plan with one collection, but not with two', async () => {
    const { manager, load } = await open();
    const kept = () =>
      manager.query('SELECT 1 FROM pg_prepared_statements WHERE generic_plans + custom_plans > 5');
    for (let call = 0; call < 7; call++) await load(2, { bolts: true, spares: true });
    expect(await kept()).toHaveLength(0);
    await eventually(async () => {
      for (let call = 0; call < 7; call++) await load(2);
      expect(await kept()).toHaveLength(1);
    });
  });

  test('follows a new type of a foreign key that is compared and not loaded', async () => {
    const { units, database } = await open();
    const bolts = units.repository(class extends CrudRepository(Bolt, ['findByBoxId']) {});
    expect(await bolts.findByBoxId(2)).toHaveLength(1);
    await database.query(
      `DROP TABLE box CASCADE; ALTER TABLE bolt ALTER "boxId" TYPE text;
       UPDATE bolt SET "boxId" = 'two' WHERE id = 5001`,
    );
    expect(await bolts.findByBoxId('two' as any)).toHaveLength(1);
  });

  test("follows a change of a joined table's types, also in the middle of a transaction", async () => {
    const { manager, database, load } = await open();
    expect((await load(2)).bolts[0]!.id).toBe(5001);
    await database.query('ALTER TABLE bolt ALTER id TYPE text');
    await runInTransaction(async () => {
      await manager.insert(Box, { id: 3 });
      expect((await load(2)).bolts[0]!.id).toBe('5001');
    });
  });
});
