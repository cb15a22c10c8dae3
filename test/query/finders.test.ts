import {
  Column,
  Entity,
  EntityManager,
  In,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  SelectQueryBuilder,
  VirtualColumn,
} from 'typeorm';
import { CrudRepository, runInTransaction } from 'typeorm-units';
import { useUnit } from '../repository/library';
import { KINDS } from '../support/databases';

let viewer = 1;

@Entity('team')
class Team {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') name!: string;
  @OneToMany(() => Player, (player) => player.team) players!: Player[];
}

@Entity('player')
class Player {
  @PrimaryColumn('int') id!: number;
  @Column('int') goals!: number;
  @ManyToOne(() => Team, (team) => team.players) team!: Team;
}

@Entity('post')
class Post {
  @PrimaryColumn('int') id!: number;
  @VirtualColumn('int', { query: () => `SELECT ${viewer}` }) seenBy!: number;
}

@Entity('remark')
class Remark {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Post) post!: Post;
}

class Teams extends CrudRepository(Team, ['countByPlayersGoals']) {}
class Posts extends CrudRepository(Post, ['countBySeenBy']) {}
class Remarks extends CrudRepository(Remark, ['findByPostSeenBy']) {}

const idsOf = (found: { id: number }[]) => found.map(({ id }) => id);

describe.each(KINDS)("a manager's finders on %s", (kind) => {
  const openEmpty = useUnit(kind, [Team, Player, Post, Remark]);
  async function open(config?: Parameters<typeof openEmpty>[0]) {
    const opened = await openEmpty(config);
    await opened.database.query("INSERT INTO team (id, name) VALUES (1, 'a'), (2, 'b'), (3, 'c')");
    const players = [1, 2, 3, 4, 5, 6].map((id) => ({
      id,
      goals: id % 2,
      team: { id: 1 + (id % 3) },
    }));
    await opened.manager.insert(Player, players);
    opened.sent.length = 0;
    return opened;
  }
  afterEach(() => jest.restoreAllMocks());

  const page = (manager: EntityManager, skip: number) =>
    manager.find(Player, { relations: { team: true }, order: { goals: 'DESC' }, take: 2, skip });

  test('a page whose joins repeat no row, and a lookup by key, take one statement', async () => {
    const { manager, sent } = await open();
    expect(idsOf(await page(manager, 1))).toEqual([3, 5]);
    expect(idsOf(await page(manager, 3))).toEqual([2, 4]);
    const team = await manager.findOne(Team, { where: { id: 2 }, relations: { players: true } });
    expect(idsOf(team!.players).sort()).toEqual([1, 4]);
    expect(sent).toHaveLength(3);
    expect(sent.join()).not.toContain('DISTINCT');
  });

  test('a page with a collection counts entities, in the statements of TypeORM', async () => {
    const statements = async (compiledQueries: boolean) => {
      const { manager, sent, units } = await open({ compiledQueries });
      for (const skip of [1, 2]) {
        const teams = await manager.find(Team, { relations: { players: true }, take: 1, skip });
        expect(teams.map(({ id, players }) => [id, players.length])).toEqual([[skip + 1, 2]]);
      }
      await units.close();
      return sent;
    };
    expect(await statements(true)).toEqual(await statements(false));
  });

  test('a page adds no key that its select has left out', async () => {
    const { manager } = await open();
    const select = { id: true, players: { goals: true, team: { name: true } } };
    const options = { select, relations: { players: { team: { players: true } } }, take: 1 };
    const built = manager.createQueryBuilder(Team, 'Team').setFindOptions(options);
    const sizes = (teams: Team[]) => teams.map(({ players }) => players.length);
    expect(sizes(await manager.find(Team, options))).toEqual(sizes(await built.getMany()));
  });

  test('a shape is built once, and a cache that is full builds it again', async () => {
    const { manager } = await open();
    const escape = jest.spyOn(manager.connection.driver, 'escape');
    const builds = async (id: number) => {
      escape.mockClear();
      expect((await manager.findOneByOrFail(Team, { id })).id).toBe(id);
      return escape.mock.calls.length > 0;
    };
    expect([await builds(1), await builds(2)]).toEqual([true, false]);
    for (let shape = 0; shape < 1000; shape++) {
      const id = In(Array<number>(shape % 32).fill(1));
      await manager.existsBy(Team, { id, name: In(Array<string>(shape >> 5).fill('a')) });
    }
    expect([await builds(3), await builds(1)]).toEqual([true, false]);
  });

  test('compiledQueries: false leaves the read to TypeORM', async () => {
    const { manager, sent } = await open({ compiledQueries: false });
    await page(manager, 1);
    expect(sent[0]).toContain('SELECT DISTINCT');
  });

  test('a patch of the builder is asked at each call, also for a shape that is known', async () => {
    const { manager } = await open();
    expect(await manager.find(Team)).toHaveLength(3);
    const { getQuery } = SelectQueryBuilder.prototype;
    jest.spyOn(SelectQueryBuilder.prototype, 'getQuery').mockImplementation(function (this: any) {
      return getQuery.call(this.where(`Team.id = ${viewer}`));
    });
    for (viewer of [1, 2]) expect(idsOf(await manager.find(Team))).toEqual([viewer]);
  });

  test("a wrapper of TypeORM's finder, such as a tracer's, is still called", async () => {
    const { manager, sent } = await open();
    const find = jest.spyOn(EntityManager.prototype, 'find');
    await page(manager, 1);
    expect([find.mock.calls.length, sent.length]).toEqual([1, 1]);
  });

  test("a virtual column's SQL is asked for at each call", async () => {
    const { manager } = await open();
    await manager.insert(Post, { id: 1 });
    const find = () => manager.find(Post, { select: { id: true, seenBy: true } });
    for (viewer of [1, 2]) expect(Number((await find())[0]!.seenBy)).toBe(viewer);
  });

  test('an entity that is pointed at another table is read from that one', async () => {
    const { manager, database } = await open();
    await database.query('CREATE TABLE old_team (id int PRIMARY KEY, name varchar(9))');
    expect(await manager.count(Team)).toBe(3);
    manager.connection.getMetadata(Team).tablePath = 'old_team';
    expect(await manager.count(Team)).toBe(0);
  });

  describe("and a repository's flat ones", () => {
    test('ask a patch of the builder at each call', async () => {
      const teams = (await open()).units.repository(Teams);
      const read = async () => [idsOf(await teams.findAll()), await teams.count()];
      expect(await read()).toEqual([[1, 2, 3], 3]);
      const { getQuery } = SelectQueryBuilder.prototype;
      jest.spyOn(SelectQueryBuilder.prototype, 'getQuery').mockImplementation(function (this: any) {
        return getQuery.call(this.where(`${this.alias}.id = ${viewer}`));
      });
      for (viewer of [1, 2]) expect(await read()).toEqual([[viewer], 1]);
    });

    test("ask for a virtual column's SQL at each call", async () => {
      const { manager, units } = await open();
      await manager.insert(Post, { id: 1 });
      await manager.insert(Remark, { id: 1, post: { id: 1 } });
      for (viewer of [1, 2]) {
        expect(await units.repository(Posts).countBySeenBy(viewer)).toBe(1);
        expect(await units.repository(Remarks).findByPostSeenBy(viewer)).toHaveLength(1);
      }
    });

    test('follow an entity to another table, also in a subquery', async () => {
      const { manager, database, units } = await open();
      const teams = units.repository(Teams);
      const read = async () => [(await teams.findAll()).length, await teams.countByPlayersGoals(1)];
      expect(await read()).toEqual([3, 3]);
      await database.query('CREATE TABLE old_player AS SELECT * FROM player WHERE id = 1');
      manager.connection.getMetadata(Player).tablePath = 'old_player';
      expect(await read()).toEqual([3, 1]);
      await database.query('CREATE TABLE old_team AS SELECT * FROM team WHERE id = 1');
      manager.connection.getMetadata(Team).tablePath = 'old_team';
      expect(await read()).toEqual([1, 0]);
    });
  });

  test('a page is full where the table lacks the key that is mapped', async () => {
    const { manager, database } = await open();
    await database.query('CREATE TABLE loose AS SELECT * FROM player');
    await database.query('INSERT INTO loose SELECT * FROM player');
    manager.connection.getMetadata(Player).tablePath = 'loose';
    expect(idsOf(await page(manager, 0)).sort()).toEqual([1, 3]);
  });

  test('a shape that was compiled in one transaction runs in the next', async () => {
    const { manager } = await open();
    const rolledBack = manager.transaction(async (own) => {
      await own.insert(Team, { id: 4, name: 'd' });
      expect(await own.findOne(Team, { where: { id: 4 }, select: { id: true } })).not.toBeNull();
      throw new Error('undone');
    });
    await expect(rolledBack).rejects.toThrow('undone');
    const find = (id: number) => manager.findOne(Team, { where: { id }, select: { id: true } });
    expect(await runInTransaction(() => Promise.all([find(4), find(1)]))).toEqual([
      null,
      { id: 1 },
    ]);
  });
});
