import { inspect } from 'node:util';
import fc from 'fast-check';
import { Max } from 'class-validator';
import { Client } from 'pg';
import {
  AfterLoad,
  AfterUpdate,
  BeforeUpdate,
  Column,
  CreateDateColumn,
  Entity,
  ManyToOne,
  PrimaryColumn,
  SelectQueryBuilder,
  UpdateDateColumn,
  VersionColumn,
} from 'typeorm';
import { CrudRepository, ModifiedBy, runInTransaction } from 'typeorm-units';
import { IS_TYPEORM_0_3 } from '../support/differences';
import { KINDS } from '../support/databases';
import { BY_TYPEORM, useUnit } from './library';

const IS_MARIADB = KINDS.includes('mariadb');
let heard: string[] = [];

class Place {
  @Column('varchar', { nullable: true }) city!: string | null;
}

abstract class Fields {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { nullable: true }) text!: string | null;
  @Column('int') count!: number;
  @Column('boolean') flag!: boolean;
  @Column('decimal', { precision: 8, scale: 2 }) price!: string;
  @Column({ type: Date, precision: IS_MARIADB ? 3 : undefined }) at!: Date;
  @Column('date') day!: string;
  @Column(IS_MARIADB ? 'simple-json' : 'json') data!: any;
  // TypeORM 0.3 has no jsonb on SQLite.
  @Column(IS_MARIADB ? 'simple-json' : IS_TYPEORM_0_3 ? 'json' : 'jsonb') packed!: any;
  @Column('simple-array') words!: string[];
  @Column('int', { transformer: { to: (n) => n * 100, from: (n) => n / 100 } }) euros!: number;
  @Column('int', { update: false }) fixed!: number;
  @Column('varchar', { nullable: true })
  get nickname(): string {
    return this.chosenName ?? 'nobody';
  }
  set nickname(name: string) {
    this.chosenName = name;
  }
  private chosenName?: string;
  @Column(() => Place) place!: Place;
  @ManyToOne(() => Owner) owner?: any;
  @CreateDateColumn() createdAt!: Date;
  @UpdateDateColumn() updatedAt!: Date;
}

@Entity()
class Owner {
  @PrimaryColumn('int') id!: number;
}
@Entity()
class Simple extends Fields {
  @AfterUpdate() async updated() {
    await Promise.resolve();
    heard.push(`updated to ${this.count}`);
  }
}
@Entity()
class Guarded extends Fields {
  @VersionColumn() version!: number;
  @ModifiedBy() modifiedBy!: string;
  @Max(2) @Column('int', { default: 0 }) limited!: number;
}
@Entity()
class Listening extends Fields {
  @BeforeUpdate() shout() {
    this.text = `${this.text}!`;
    heard.push(this.text);
  }
  @AfterLoad() loaded() {
    heard.push(`loaded ${this.count}`);
  }
}

const initial = (id: number) => ({
  id,
  text: 'a',
  count: 0,
  flag: false,
  price: '1.00',
  at: new Date(5000),
  day: '2020-01-01',
  data: { a: 1, b: [] },
  packed: { a: 1, b: 2 },
  words: ['w'],
  euros: 1,
  fixed: 0,
  place: { city: null },
  nickname: null,
});

const EDITS: Record<string, (entity: any, n: number) => unknown> = {
  text: (e, n) => (e.text = [null, 'a', 'A', 7][n]),
  count: (e, n) => (e.count = n),
  flag: (e, n) => (e.flag = n % 2 === 0),
  price: (e, n) => (e.price = ['1.00', 1, '2.5', 2.25][n]),
  insideDate: (e, n) => e.at.setTime(5000 + n),
  day: (e, n) => (e.day = `2020-01-0${n + 1}`),
  insideJson: (e, n) => e.data.b.push(n),
  keyOrder: (e) => (e.packed = { b: e.packed.b, a: e.packed.a }),
  insideJsonb: (e, n) => (e.packed.a = n),
  insideArray: (e, n) => e.words.push(`${n}`),
  euros: (e, n) => (e.euros = n),
  fixed: (e, n) => (e.fixed = n),
  city: (e, n) => (e.place.city = n ? `${n}` : null),
  nickname: (e, n) => (e.nickname = [null, 'nobody', 'a', 'b'][n]),
  unset: (e) => (e.text = undefined),
  owner: (e, n) => (e.owner = n ? { id: 1 } : null),
  limited: (e, n) => (e.limited = n),
};

describe.each(KINDS)('saving a loaded entity on %s', (kind) => {
  const open = useUnit(kind, [Owner, Simple, Guarded, Listening]);
  const boom = new Error('boom');
  /** It has no RETURNING. */
  const reload = IS_MARIADB ? ['SELECT'] : [];

  async function setUp(entity: any) {
    const opened = await open({ currentUser: () => 'ann' });
    await opened.manager.save(Owner, { id: 1 });
    return {
      ...opened,
      repository: opened.units.repository(class extends CrudRepository<any>(entity) {}),
    };
  }

  it.each([Simple, Guarded])(
    'takes one UPDATE of the changed columns, each time, for %p',
    async (entity) => {
      const { repository, sent, manager } = await setUp(entity);
      await repository.save(initial(1));
      const loaded = await repository.getById(1);
      for (const edit of [
        'count',
        'insideDate',
        'insideJson',
        'flag',
        'day',
        'euros',
        'city',
        'insideJsonb',
        'count',
      ]) {
        sent.length = 0;
        EDITS[edit](loaded, edit === 'count' ? loaded.count + 1 : 2);
        await repository.save(loaded);
        const update = expect.stringMatching(/^UPDATE (?!.*["`]text["`] = )/);
        expect([edit, sent]).toEqual([edit, [update, ...reload.map(expect.stringMatching)]]);
      }
      expect(loaded).toStrictEqual(await manager.findOneBy(entity, { id: 1 }));
    },
  );

  it('is heard by subscribers', async () => {
    const { repository, units } = await setUp(Simple);
    await repository.save(initial(1));
    const loaded = await repository.getById(1);
    const told: string[] = [];
    const { subscribers } = units.dataSource();
    subscribers.push({ afterQuery: ({ query }) => void told.push(query.split(' ')[0]) });
    await repository.save(Object.assign(loaded, { count: 1 }));
    subscribers[0] = {
      afterUpdate: (event) => void told.push(event.updatedColumns[0].propertyName),
    };
    await repository.save(Object.assign(loaded, { count: 2 }));
    expect(told).toEqual([
      kind === 'sqlite' ? 'BEGIN' : 'START',
      'UPDATE',
      ...reload,
      'COMMIT',
      'count',
    ]);
  });

  it('leaves a NULL alone that a getter hides', async () => {
    const { repository, manager } = await setUp(Simple);
    await repository.save(initial(1));
    await repository.save(Object.assign(await repository.getById(1), { count: 1 }));
    const rows = await manager.query('SELECT count, nickname FROM simple');
    expect(rows).toEqual([{ count: 1, nickname: null }]);
  });

  it('shows nobody the values of the columns that it leaves alone', async () => {
    const { repository, units } = await setUp(Simple);
    const data = { key: 'secret', é: ['"\n\u0001', 1.5, null], b: { 9: true, 10: {} } };
    await repository.save({ ...initial(1), text: 'secret', data, packed: data });
    const loaded = await repository.getById(1);
    const shown: unknown[] = [];
    const { logger, subscribers } = units.dataSource();
    logger.logQuery = (_, values) => shown.push(values);
    logger.logQueryError = (_, __, values) => shown.push(values);
    const show = ({ parameters }: any) => void shown.push(parameters);
    subscribers.push({ beforeQuery: show, afterQuery: show });
    // What a tracer sees.
    const query = jest.spyOn(Client.prototype, 'query');

    await repository.save(Object.assign(loaded, { count: 77 }));
    const error = await repository.save(Object.assign(loaded, { count: null })).catch((e) => e);
    shown.push(...query.mock.calls.map(([sent]: any) => sent.values));
    const sentToServer = query.mock.calls.map(([sent]: any) => sent.exchange?.request.values);
    query.mockRestore();
    expect(inspect(sentToServer)).not.toContain('secret');
    expect(error.parameters.slice(0, 3)).toEqual([null, 1, '(hidden)']);
    if (IS_MARIADB) expect([error.sql, error.driverError.sql]).toEqual([error.query, error.query]);
    expect(inspect(shown)).toContain('77');
    expect(inspect(shown, { depth: null })).not.toContain('secret');
  });

  it('reads the row without a query builder where listeners need it read', async () => {
    const { repository, sent } = await setUp(Listening);
    await repository.save(initial(1));
    const loaded = await repository.getById(1);
    const built = jest.spyOn(SelectQueryBuilder.prototype, 'whereInIds');
    sent.length = 0;
    await repository.save(Object.assign(loaded, { count: 1 }));
    const calls = built.mock.calls.length;
    built.mockRestore();
    expect([calls, loaded.text]).toEqual([0, 'a!']);
    expect(sent.slice(0, 2).map((sql) => sql.split(' ')[0])).toEqual(['SELECT', 'UPDATE']);
  });

  const n = fc.integer({ min: 0, max: 3 });
  const step = fc.oneof(
    { weight: 6, arbitrary: fc.tuple(fc.constantFrom(...Object.keys(EDITS)), n) },
    { weight: 4, arbitrary: fc.tuple(fc.constant('save'), n) },
    {
      weight: 3,
      arbitrary: fc.tuple(
        fc.constantFrom('rolledBackSave', 'rolledBackLoad', 'load', 'otherUpdates', 'otherDeletes'),
        n,
      ),
    },
  );

  it.each([
    [Simple, 30],
    [Guarded, 30],
    [Listening, 5],
  ])('gives the entities and rows that TypeORM gives, for %p', async (type: any, numRuns) => {
    const { repository, manager } = await setUp(type);
    const table = type.name.toLowerCase();
    const timeless = ({ id, createdAt, updatedAt, ...rest }: any) => structuredClone(rest);
    let nextId = 0;

    async function play(
      steps: [string, number][],
      load: (id: number) => Promise<any>,
      save: (entity: any) => Promise<any>,
    ) {
      const id = nextId++;
      const trace: unknown[] = [(heard = [])];
      const undone = (work: () => Promise<unknown>) =>
        runInTransaction(() => work().then(() => Promise.reject(boom))).catch((error) =>
          trace.push(error.name),
        );
      const change = (value: number) =>
        manager.query(`UPDATE ${table} SET count = ${value}, text = 'A' WHERE id = ${id}`);
      // SQLite's own date would differ from the last one only if a second had just ended.
      let seconds = 0;
      const update = (count: number) =>
        manager.update(type, id, { count, updatedAt: new Date(++seconds * 1000) });
      await manager.insert(type, initial(id));
      let entity = await load(id);
      for (const [action, value] of [...steps, ['save', 0] as const]) {
        if (action === 'save') {
          await save(entity).catch((error) => trace.push(error.name));
          const [row] = await manager.query(`SELECT * FROM ${table} WHERE id = ${id}`);
          trace.push(timeless(entity), row && timeless(row));
        } else if (action === 'rolledBackSave') await undone(() => save(entity));
        else if (action === 'load') entity = (await load(id)) ?? entity;
        else if (action === 'rolledBackLoad')
          await undone(async () => (await change(value), (entity = (await load(id)) ?? entity)));
        else if (action === 'otherUpdates') await (value % 2 ? change(value) : update(value));
        else if (action === 'otherDeletes') await manager.delete(type, id);
        else EDITS[action](entity, value);
      }
      return trace;
    }

    const property = fc.asyncProperty(
      fc.array(step, { minLength: 3, maxLength: 10 }),
      async (steps) => {
        const ours = await play(
          steps,
          (id) => repository.findById(id),
          (entity) => repository.save(entity),
        );
        const find = (id: number) => manager.findOneBy(type, { id });
        const theirs = await play(steps, find, (entity) => manager.save(type, entity, BY_TYPEORM));
        expect(await play(steps, find, (entity) => manager.save(entity))).toEqual(theirs);
        expect(ours).toEqual(theirs);
      },
    );
    await fc.assert(property, { seed: 6, numRuns });
  });
});
