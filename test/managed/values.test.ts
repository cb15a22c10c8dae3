// Columns whose objects do not simply mirror their rows.
import { AfterLoad, BeforeUpdate, Column, Entity, ManyToOne, OneToMany } from 'typeorm';
import { PrimaryColumn, PrimaryGeneratedColumn, RelationId, VirtualColumn } from 'typeorm';
import { runInTransaction } from 'typeorm-units';
import { managed } from './bank';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';
import { IS_TYPEORM_0_3 } from '../support/differences';

class Money {
  readonly #cents: number;
  constructor(cents: number) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
  plus(cents: number) {
    return new Money(this.#cents + cents);
  }
}

class Secret {
  constructor(readonly text: string) {}
  toJSON() {
    return '[redacted]';
  }
}

@Entity('wallets')
class Wallet {
  @PrimaryColumn('int') id!: number;
  @Column('int', { transformer: { to: (m) => m?.cents, from: (c) => new Money(c) } }) money!: Money;
  @Column('varchar', { transformer: { to: (s) => s?.text, from: (t) => new Secret(t) } })
  token!: Secret;
}

@Entity('cards')
class Card {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') pan!: string;
  @Column('int') uses!: number;
  @AfterLoad() decrypt() {
    this.pan = this.pan.slice(4);
  }
  @BeforeUpdate() encrypt() {
    this.pan = `enc:${this.pan}`;
  }
}

@Entity('items')
class Item {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') stock!: number;
  @Column('varchar') status: string = 'new';
  @Column('varchar', { update: false, default: 'first' }) origin!: string;
  @Column('decimal', { precision: 10, scale: 2, default: 0 }) price!: any;
  @Column('varchar', { select: false, nullable: true }) hidden!: string | null;
  @Column('varchar', { nullable: true }) note!: string | null;
}

@Entity('teams')
class Team {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @OneToMany(() => Player, (p) => p.team) players!: Player[];
  @VirtualColumn('int', {
    query: (a) => `select cast(count(*) as int) from players where "teamId" = ${a}.id`,
  })
  size!: number;
}

@Entity('players')
class Player {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @ManyToOne(() => Team, (t) => t.players) team!: Team;
  @RelationId((p: Player) => p.team) teamKey!: number;
}

describe.each(KINDS.slice(0, 1))('on %s', (kind) => {
  const open = useUnit(kind, [Wallet, Card, Item, Team, Player]);
  const start = async (...sql: string[]) => {
    const o = await open();
    for (const one of sql) await o.database.query(one);
    const get = (type: any, id = 1): Promise<any> => o.manager.findOneByOrFail(type, { id });
    const row = async (t: string) => (await o.database.query(`select * from ${t} order by id`))[0];
    return { ...o, get, row };
  };
  // The program passes with explicit saves, which is the control.
  const both = (name: string, body: (tx: any, save: any) => Promise<void>) => {
    test(`control: ${name}`, () =>
      body(
        (w: any) => runInTransaction(w),
        (m: any, e: any) => m.save(e),
      ));
    test(name, () => body(managed, async () => {}));
  };
  // The find of TypeORM 0.3.20 leaves out virtual columns.
  const sized = (size: number) => (IS_TYPEORM_0_3 ? undefined : size);
  const ITEM = `insert into items (stock, status, hidden, note) values (10, 'sold', 'h', 'n')`;
  const TEAMS = [
    `insert into teams (name) values ('a'), ('b')`,
    `insert into players (name, "teamId") values ('p', 1)`,
  ];

  both('a money object with private fields is written when it is replaced', async (tx, save) => {
    const { manager, get, row } = await start(`insert into wallets values (1, 100, 'old')`);
    await tx(async () => {
      const wallet = await get(Wallet);
      wallet.money = wallet.money.plus(50);
      await save(manager, wallet);
    });
    expect((await row('wallets')).money).toBe(150);
  });

  both('an explicit save writes a replaced money object', async (tx) => {
    const { manager, get, row } = await start(`insert into wallets values (1, 100, 'old')`);
    await tx(async () => {
      const wallet = await get(Wallet);
      wallet.money = wallet.money.plus(50);
      await manager.save(wallet);
    });
    expect((await row('wallets')).money).toBe(150);
  });

  both('a value whose toJSON hides its contents is written', async (tx, save) => {
    const { manager, get, row } = await start(`insert into wallets values (1, 100, 'old')`);
    await tx(async () => {
      const wallet = await get(Wallet);
      wallet.token = new Secret('new');
      await save(manager, wallet);
    });
    expect((await row('wallets')).token).toBe('new');
  });

  both(`a column that listeners decrypt and encrypt is not encrypted twice`, async (tx, save) => {
    const { manager, get, row } = await start(`insert into cards values (1, 'enc:4111', 0)`);
    await tx(async () => {
      for (let round = 0; round < 2; round++) {
        const card = await get(Card);
        card.uses++;
        await save(manager, card);
        await manager.count(Card);
      }
    });
    expect(await row('cards')).toMatchObject({ pan: 'enc:4111', uses: 2 });
  });

  both('a column that was not selected can be set to its initial value', async (tx, save) => {
    const { manager, row } = await start(ITEM);
    await tx(async () => {
      const item = await manager.findOneOrFail(Item, { where: { id: 1 }, select: { id: true } });
      item.status = 'new';
      await save(manager, item);
    });
    expect((await row('items')).status).toBe('new');
  });

  both('a select:false column can be set to null after a flush', async (tx, save) => {
    const { manager, get, row } = await start(ITEM);
    await tx(async () => {
      const item = await get(Item);
      item.stock--;
      await save(manager, item);
      await manager.count(Item);
      item.hidden = null;
      await save(manager, item);
    });
    expect((await row('items')).hidden).toBe(null);
  });

  both('a select:false column can be read after a flush', async (tx, save) => {
    const { manager, get } = await start(ITEM);
    await tx(async () => {
      const item = await get(Item);
      item.stock--;
      await save(manager, item);
      await get(Item);
      await manager.find(Item);
      const again = await manager
        .createQueryBuilder(Item, 'i')
        .addSelect('i.hidden')
        .getOneOrFail();
      expect(again.hidden).toBe('h');
    });
  });

  both('a query gives an update:false column as it is stored', async (tx, save) => {
    const { manager, get } = await start(ITEM);
    await tx(async () => {
      const item = await get(Item);
      item.origin = 'second';
      await save(manager, item);
      expect((await manager.find(Item))[0]!.origin).toBe('first');
    });
  });

  both('a column that a merge has set to undefined is there at the next read', async (tx, save) => {
    const { manager, get } = await start(ITEM);
    await tx(async () => {
      await save(manager, Object.assign(await get(Item), { note: 'patched', stock: undefined }));
      expect((await manager.find(Item))[0]!.stock).toBe(10);
    });
  });

  both('a @VirtualColumn is current in a read by key', async (tx) => {
    const { manager, get } = await start(...TEAMS);
    await tx(async () => {
      const team = await get(Team);
      await manager.save(manager.create(Player, { name: 'q', team }));
      expect((await get(Team)).size).toBe(sized(2));
    });
  });

  both('a saved entity has its @RelationId and @VirtualColumn in a read by key', async (tx) => {
    const { manager, get } = await start();
    await tx(async () => {
      const team = await manager.save(manager.create(Team, { name: 't' }));
      await manager.save(manager.create(Player, { name: 'q', team }));
      expect([(await get(Team)).size, (await get(Player)).teamKey]).toEqual([sized(1), 1]);
    });
  });
});
