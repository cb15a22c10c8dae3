import { AsyncLocalStorage } from 'node:async_hooks';
import { getFromContainer, Validate, ValidatorConstraint } from 'class-validator';
import { Column, Entity, EntityManager, PrimaryColumn } from 'typeorm';
import {
  ConfigurationError,
  createContainer,
  CrudRepository,
  currentTransaction,
  EntityValidationError,
  Inject,
  interceptorBinding,
  Produces,
  Query,
  Scoped,
  token,
  Transactional,
  Unit,
  Units,
  type Invocation,
} from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

class Prefix {
  value = 'n-';
}

abstract class Notes extends CrudRepository(Note, ['countByCount']) {
  @Inject(Prefix) private readonly field!: Prefix;

  constructor(@Inject(Prefix) private readonly parameter: Prefix) {
    super();
  }

  add(id: string) {
    return this.save({ id: this.field.value + this.parameter.value + id });
  }
}

describe.each(KINDS)('injected repositories on %s', (kind) => {
  const { config, stored } = useNotes(kind);

  it('serve each qualifier in one transaction, and inject beans themselves', async () => {
    class Archiver {
      @Inject(Notes) live!: Notes;
      @Inject(Notes, 'b') archive!: Notes;

      @Transactional()
      async write(id: string, fails: boolean) {
        await this.live.add(id);
        await this.archive.add(`old ${id}`);
        if (fails) throw new Error('boom');
      }
    }
    const app = await createContainer(await config(), { beans: [Archiver] });
    await failureOf(app.get(Archiver).write('x', true));
    await app.get(Archiver).write('y', false);
    expect([await stored('a'), await stored('b')]).toEqual([['n-n-y'], ['n-n-old y']]);
    expect(app.get(Notes, 'a')).toBe(app.get(Archiver).live);
  });

  it('follow a tenant producer', async () => {
    const tenant = new AsyncLocalStorage<string>();
    class Tenants {
      @Produces(EntityManager, { qualifier: 'tenant', scope: 'request' })
      manager(@Inject(Units) units: Units) {
        return units.manager(tenant.getStore());
      }
    }
    @Unit('tenant')
    @Transactional()
    class TenantNotes extends CrudRepository(Note, ['countByCount']) {}

    const app = await createContainer(await config(), { beans: [Tenants, TenantNotes] });
    const notes = app.get(TenantNotes);
    const visit = (name: string) =>
      tenant.run(name, () =>
        app.runInRequest(async () => {
          await notes.save({ id: name });
          await notes.save(Object.assign(await notes.getById(name), { count: 1 }));
          return notes.countByCount(1);
        }),
      );
    expect(await Promise.all([visit('a'), visit('b')])).toEqual([1, 1]);
    expect([await stored('a'), await stored('b')]).toEqual([['a'], ['b']]);
    expect((await failureOf(notes.count())).message).toMatch(/request/);
  });

  it.each([
    [
      'replaces their unit’s, where paths hide which unit that is',
      'a',
      [require.resolve('../support/notes')],
    ],
    ['has no qualifier, and so stands for the default unit', undefined, [Note]],
  ])('that name no unit follow a producer that %s', async (_, qualifier, entities) => {
    const tenant = new AsyncLocalStorage<string>();
    class Tenants {
      @Produces(EntityManager, { qualifier, scope: 'request' })
      manager(@Inject(Units) units: Units) {
        return units.manager(tenant.getStore());
      }
    }
    const options: any = await config();
    options.units.a.entities = options.units.b.entities = entities;
    const app = await createContainer(options, { beans: [Tenants, Notes] });
    for (const name of ['a', 'b']) {
      await tenant.run(name, () => app.runInRequest(() => app.get(Notes).save({ id: name })));
    }
    expect([await stored('a'), await stored('b')]).toEqual([['a'], ['b']]);
  });

  it('that inject a manager are transactional in every method under implicitTransactions', async () => {
    abstract class Implicit extends CrudRepository(Note, ['findByCount']) {
      @Unit('b') other!: EntityManager;
      abstract getByCount(count: number): Promise<Note>;
    }
    const app = await createContainer(await config({ implicitTransactions: true }), {
      beans: [Implicit],
    });
    const notes = app.get(Implicit);
    await notes.save({ id: 'x' });
    const inside: boolean[] = [];
    const afterLoad = () => void inside.push(!!currentTransaction());
    app.get(Units).dataSource().subscribers.push({ afterLoad });
    await notes.findById('x');
    await notes.findByCount(0);
    await notes.getByCount(0);
    expect(inside).toEqual([true, true, true]);
  });

  it('make the beans that inject them transactional under implicitTransactions', async () => {
    class Notes extends CrudRepository(Note) {}
    class Service {
      @Inject(Notes, 'a') notes!: Notes;
      async addAndFail() {
        await this.notes.save({ id: 'x' });
        throw new Error('boom');
      }
    }
    const app = await createContainer(await config({ implicitTransactions: true }), {
      beans: [Service],
    });
    await expect(app.get(Service).addAndFail()).rejects.toThrow('boom');
    expect(await app.get(Service).notes.count()).toBe(0);
  });

  it('pass every kind of method through the interceptors of their class, once', async () => {
    class Guard {
      isOpen = false;
      passed: unknown[] = [];
      around({ method, proceed }: Invocation) {
        if (!this.isOpen) throw new Error('forbidden');
        this.passed.push(method);
        return proceed();
      }
    }
    const Guarded = interceptorBinding(Guard);
    const Base: any = CrudRepository(Note, ['countByCount']);
    @Guarded()
    abstract class GuardedNotes extends Base {
      abstract deleteByCount(count: number): Promise<number>;
      abstract streamByCount(count: number): AsyncIterable<Note>;
      @Query('delete from note') abstract clear: () => Promise<unknown>;
      existsByCount(count: number) {
        return super.existsByCount(count);
      }
    }
    const app = await createContainer(await config(), { beans: [GuardedNotes] });
    const [notes, guard] = [app.get(GuardedNotes), app.get(Guard)];
    await notes.manager.insert(Note, { id: 'kept' });
    for (const method of ['deleteByCount', 'countByCount', 'deleteById', 'clear']) {
      await expect(notes[method](0)).rejects.toThrow('forbidden');
    }
    expect(() => notes.streamByCount(0)).toThrow('forbidden');
    expect(await stored()).toEqual(['kept']);

    guard.isOpen = true;
    expect([await notes.existsByCount(0), await notes.deleteByCount(0)]).toEqual([true, 1]);
    expect(guard.passed).toEqual(['existsByCount', 'deleteByCount']);
  });
});

describe('the container', () => {
  const { config } = useNotes('sqlite');

  it.each([[[]], [['no/such/*.js']]])(
    'finds the only unit that maps the entity, beside entities %j',
    async (entities) => {
      const both: any = await config();
      both.units.a.entities = entities;
      const app = await createContainer(both, { beans: [Notes] });
      expect(app.get(Notes).manager).toBe(app.get(EntityManager, 'b'));
      expect(() => app.get(Notes, 'a')).toThrow(/Unit 'a' does not map Note/);
    },
  );

  it('fails to start with the mistakes of all its repositories', async () => {
    class Misspelt extends CrudRepository(Note, ['findByCuont'] as any) {}
    @Scoped('request')
    class Unmapped extends CrudRepository(Prefix) {}
    const error = await failureOf(createContainer(await config(), { beans: [Misspelt, Unmapped] }));
    expect(error).toBeInstanceOf(ConfigurationError);
    expect(error.problems).toEqual([
      expect.stringMatching(/Nearest: 'count'/),
      expect.stringMatching(/no unit maps Prefix/),
    ]);
  });

  describe('with a custom constraint', () => {
    const Banned = token<string>('Banned');

    @ValidatorConstraint({ name: 'isAllowed', async: true })
    class IsAllowed {
      @Inject(Banned) banned!: string;
      @Unit() manager!: EntityManager;

      async validate(name: string) {
        return name !== this.banned && !(await this.manager.existsBy(Member, { name }));
      }
    }

    @Entity()
    class Member {
      @PrimaryColumn('int') id!: number;
      @Validate(IsAllowed) @Column('varchar') name!: string;
    }
    class Members extends CrudRepository(Member) {}

    const unit = {
      type: 'better-sqlite3',
      database: ':memory:',
      entities: [Member],
      synchronize: true,
    } as any;
    function start(banned: string) {
      class Settings {
        @Produces(Banned) banned = banned;
      }
      return createContainer({ units: { unit } }, { beans: [Settings, Members] });
    }

    it('injects its own beans into it, and leaves class-validator’s container alone', async () => {
      const [one, two] = [(await start('x')).get(Members), (await start('y')).get(Members)];
      expect(await failureOf(one.save({ id: 1, name: 'x' }))).toBeInstanceOf(EntityValidationError);
      await two.save({ id: 1, name: 'x' });
      expect((await failureOf(two.save({ id: 2, name: 'x' }))).violations).toMatchObject([
        { constraint: 'isAllowed' },
      ]);
      expect(getFromContainer(IsAllowed).banned).toBeUndefined();
    });

    it('fails to start if what it injects is missing', async () => {
      expect((await failureOf(createContainer({ units: { unit } }))).message).toMatch(
        /IsAllowed.banned/,
      );
    });
  });
});
