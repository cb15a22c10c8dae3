import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { Property } from '../../src/managed/layout';
import { managed } from './bank';
import { useUnit } from '../repository/library';

@Entity('banks')
class Bank {
  @PrimaryColumn('int') id!: number;
  @Column('int') n!: number;
  @OneToMany(() => Acc, (a) => a.bank, { cascade: true }) accs!: any;
}

@Entity('accs')
class Acc {
  @PrimaryColumn('int') id!: number;
  @Column('int') n!: number;
  @ManyToOne(() => Bank, (b) => b.accs, { eager: true }) bank!: any;
}

@Entity('plains')
class Plain {
  @PrimaryColumn('int') id!: number;
  @Column('int') n!: number;
}

const open = useUnit('sqlite', [Bank, Acc, Plain]);

// Counts looks at properties, not time.
function linear(name: string, work: (m: any, ids: number[]) => Promise<unknown>) {
  test(name, async () => {
    const looks: number[] = [];
    for (const n of [30, 300]) {
      const { manager, units } = await open();
      const ids = Array.from({ length: n }, (_, at) => at + 1);
      await manager.insert(Bank, [
        { id: 1, n: 0 },
        { id: 2, n: 0 },
      ]);
      await manager.insert(
        Acc,
        ids.map((id) => ({ id, n: 0, bank: { id: 1 } })),
      );
      await manager.insert(
        Plain,
        ids.map((id) => ({ id, n: 0 })),
      );
      const { get } = Property.prototype;
      let count = 0;
      Property.prototype.get = function (e) {
        const v = get.call(this, e);
        count += Array.isArray(v) ? v.length : 1;
        return v;
      };
      await managed(() => work(manager, ids)).finally(() => (Property.prototype.get = get));
      looks.push(count);
      await units.close();
    }
    expect(looks[1]! / looks[0]!).toBeLessThan(20);
  });
}

linear('findOne by key with a to-one relation is linear', async (m, ids) => {
  for (const id of ids) (await m.findOne(Acc, { where: { id }, relations: { bank: true } })).n++;
});

linear('reads by key with an eager parent are linear after one bulk write', async (m, ids) => {
  await m.find(Acc);
  await m.increment(Bank, { id: 2 }, 'n', 1);
  for (const id of ids) (await m.findOneBy(Acc, { id })).n++;
});

linear('one read by key and one change at a time is linear', async (m, ids) => {
  for (const id of ids) (await m.findOneBy(Plain, { id })).n++;
});
