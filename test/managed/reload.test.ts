import { BaseEntity, Column, Entity, PrimaryColumn, VersionColumn } from 'typeorm';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { managed } from './bank';

@Entity('purses')
class Purse extends BaseEntity {
  @PrimaryColumn('int') id!: number;
  @Column('int') coins!: number;
  @VersionColumn() version!: number;
  reloads = 0;

  override async reload() {
    await super.reload();
    this.reloads++;
  }
}

describe.each(KINDS)("an active record's reload() on %s", (kind) => {
  const openEmpty = useUnit(kind, [Purse]);
  async function open() {
    const { manager, database } = await openEmpty();
    await manager.insert(Purse, { id: 1, coins: 10 });
    return { database, stored: () => database.query('select coins, version from purses') };
  }

  test('drops the changes, and stores none of them', async () => {
    const { stored } = await open();
    await managed(async () => {
      const purse = await Purse.findOneByOrFail({ id: 1 });
      purse.coins = -5;
      await purse.reload();
      expect({ ...purse }).toEqual({ id: 1, coins: 10, version: 1, reloads: 1 });
      expect(await Purse.findOneBy({ id: 1 })).toBe(purse);
    });
    expect(await stored()).toEqual([{ coins: 10, version: 1 }]);
  });

  test('works as ever once the transaction has ended', async () => {
    const { database } = await open();
    const purse = await managed(() => Purse.findOneByOrFail({ id: 1 }));
    await database.query('update purses set coins = 3');
    await purse.reload();
    expect(purse.coins).toBe(3);
  });

  if (kind !== 'postgres') return;
  test("takes over another's write, so that the next change is no conflict", async () => {
    const { database, stored } = await open();
    await managed(async () => {
      const purse = await Purse.findOneByOrFail({ id: 1 });
      await database.query('update purses set coins = 20, version = 2');
      await purse.reload();
      purse.coins++;
    });
    expect(await stored()).toEqual([{ coins: 21, version: 3 }]);
  });
});
