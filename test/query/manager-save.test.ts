import { Column, Entity, EntityManager, InsertQueryBuilder, ManyToOne } from 'typeorm';
import { PrimaryGeneratedColumn, UpdateQueryBuilder, VersionColumn } from 'typeorm';
import { CrudRepository, OptimisticLockError, runInTransaction } from 'typeorm-units';
import { BY_TYPEORM, useUnit } from '../repository/library';
import { KINDS } from '../support/databases';

@Entity('keeper')
class Keeper {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @VersionColumn({ type: 'int' }) version!: number;
}

@Entity('pet')
class Pet {
  @PrimaryGeneratedColumn() id!: number;
  @Column('int') age!: number;
  @ManyToOne(() => Keeper, { lazy: true }) declare keeper: Promise<Keeper>;
}

describe.each(KINDS)("a manager's save on %s", (kind) => {
  const openEmpty = useUnit(kind, [Keeper, Pet]);
  async function open(config?: Parameters<typeof openEmpty>[0]) {
    const opened = await openEmpty(config);
    await opened.manager.insert(Keeper, { name: 'a' });
    const keeper = await opened.manager.findOneByOrFail(Keeper, { id: 1 });
    opened.sent.length = 0;
    const firstVerb = () => opened.sent.splice(0)[0].split(' ')[0];
    return { ...opened, keeper: Object.assign(keeper, { name: 'b' }), firstVerb };
  }
  afterEach(() => jest.restoreAllMocks());

  it('reads nothing first for what findOne has loaded, and is undone by a rollback', async () => {
    const { manager, keeper, firstVerb } = await open();
    const undone = manager.transaction(async (own) => {
      expect(await own.getRepository(Keeper).save(keeper)).toBe(keeper);
      expect([firstVerb(), keeper.version]).toEqual(['UPDATE', 2]);
      throw new Error('undone');
    });
    await expect(undone).rejects.toThrow('undone');
    expect(keeper.version).toBe(1);
    await manager.save(keeper);
    expect(await manager.find(Keeper)).toEqual([{ id: 1, name: 'b', version: 2 }]);
  });

  it('refuses a stale version', async () => {
    const { manager, keeper } = await open();
    await manager.update(Keeper, 1, { name: 'c' });
    await expect(manager.save(keeper)).rejects.toThrow(OptimisticLockError);
    expect(await manager.find(Keeper)).toEqual([{ id: 1, name: 'c', version: 2 }]);
  });

  it('is no rival of an overlapping save of the same object', async () => {
    const { manager } = await open();
    let count = 0;
    for (const around of [runInTransaction, (work) => work()]) {
      for (const options of [
        [undefined, BY_TYPEORM],
        [BY_TYPEORM, undefined],
        [undefined, undefined],
      ]) {
        const keeper = await manager.findOneByOrFail(Keeper, { id: 1 });
        const save = (how?: object) =>
          manager.save(Object.assign(keeper, { name: `${++count}` }), how);
        await around(() => Promise.all(options.map(save)));
        expect(await manager.find(Keeper)).toEqual([keeper]);
      }
    }
  });

  it("waits for a lazy relation's promise, and so does a repository's", async () => {
    const { manager, units, keeper, database } = await open();
    const pets = units.repository(class extends CrudRepository(Pet) {});
    for (const save of [(pet: Pet) => manager.save(pet), (pet: Pet) => pets.save(pet)]) {
      await runInTransaction(() =>
        save(Object.assign(new Pet(), { age: 1, keeper: Promise.resolve(keeper) })),
      );
    }
    expect(await database.query('SELECT id FROM pet WHERE "keeperId" = 1')).toHaveLength(2);
  });

  it.each<[string, (manager: EntityManager) => unknown]>([
    ["TypeORM's save is wrapped", () => jest.spyOn(EntityManager.prototype, 'save')],
    ['the update builder is patched', () => jest.spyOn(UpdateQueryBuilder.prototype, 'execute')],
    ['the insert builder is patched', () => jest.spyOn(InsertQueryBuilder.prototype, 'values')],
    ["the runner's query is wrapped", (own) => jest.spyOn(own.queryRunner!, 'query')],
    ['statements are heard', (own) => own.connection.subscribers.push({ beforeQuery() {} })],
  ])("is TypeORM's if %s", async (_, watch) => {
    const { manager, keeper, firstVerb } = await open();
    await manager.transaction((own) => (watch(own), own.save(keeper)));
    expect(firstVerb()).toBe('SELECT');
  });

  it("is TypeORM's with compiledQueries: false", async () => {
    const { manager, keeper, firstVerb } = await open({ compiledQueries: false });
    await manager.save(keeper);
    expect(firstVerb()).toBe('SELECT');
  });
});
