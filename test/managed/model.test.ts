// One program runs with managed entities, and with a load and a save for each change.
import fc from 'fast-check';
import { openUnits, runInTransaction, type Units } from 'typeorm-units';
import { createDatabase, KINDS, type Kind, type TestDatabase } from '../support/databases';
import { Account, Accounts, ENTITIES, fill, Memo, Owner, Owners, Tag } from './bank';

const PATHS = ['repository', 'manager', 'builder', 'sql', 'relation', 'list', 'lock'] as const;
const CHANGES = 'add json date flag move key adopt name memo unmemo tag close'.split(' ');
const WRITES = ['increment', 'sql', 'relink', 'copy', 'insert', 'remove', 'delete'] as const;

const target = {
  unit: fc.constantFrom('a', 'b'),
  id: fc.integer({ min: 1, max: 4 }),
  n: fc.integer({ min: 1, max: 3 }),
};
const { steps } = fc.letrec((tie) => ({
  steps: fc.array(tie('step'), { maxLength: 7, size: 'max' }),
  step: fc.oneof(
    { maxDepth: 2 },
    {
      weight: 6,
      arbitrary: fc.record({
        ...target,
        path: fc.constantFrom(...PATHS),
        change: fc.constantFrom(...CHANGES),
        saves: fc.boolean(),
      }),
    },
    {
      weight: 3,
      arbitrary: fc.record({ ...target, path: fc.constantFrom(...PATHS), look: fc.constant(true) }),
    },
    { weight: 2, arbitrary: fc.record({ ...target, write: fc.constantFrom(...WRITES) }) },
    {
      weight: 3,
      arbitrary: fc.record({
        call: fc.constantFrom('NESTED', 'NESTED', 'REQUIRED'),
        steps: tie('steps'),
        end: fc.constantFrom('return', 'throw', 'invalid', 'unique'),
      }),
    },
  ),
}));
const programs = fc.record({
  steps,
  fails: fc.nat(4).map((n) => n === 0),
  strategy: fc.constantFrom('jta', 'resource-local'),
});

const columnsOf = (a: Account | null | undefined) =>
  a ? JSON.stringify([a.id, a.balance, a.limits, a.flags, a.due, a.ownerId]) : null;
const ids = (all: { id: number }[]) => all.map(({ id }) => id).sort();

class Run {
  readonly seen: unknown[] = [];
  /** The objects that no other write has outdated since they were last given. */
  readonly held = new Map<string, Account>();
  readonly identities = new Map<string, Account>();

  constructor(
    readonly units: Units,
    readonly isManaged: boolean,
  ) {}

  async load({ unit, id, path }): Promise<Account | null> {
    const manager = this.units.manager(unit);
    const accounts = this.units.repository(Accounts, unit);
    const among = (all: Account[]) => all.find((account) => account.id === id) ?? null;
    const account = await {
      repository: () => accounts.findById(id),
      manager: () => manager.findOne(Account, { where: { id }, relations: { owner: true } }),
      builder: () => manager.createQueryBuilder(Account, 'a').where({ id }).getOne(),
      sql: () => accounts.bySql({ id }).then((found) => (found?.closed ? null : found)),
      list: () => accounts.findByBalanceGreaterThan(-1000).then(among),
      lock: () => accounts.findById(id, { lock: { mode: 'pessimistic_write' } }),
      relation: async () =>
        among(
          (await manager.find(Owner, { relations: { accounts: true } })).flatMap((o) => o.accounts),
        ),
    }[path]();
    if (!account) return null;
    if (this.isManaged) expect(account).toBe(this.identities.get(unit + id) ?? account);
    this.identities.set(unit + id, account);
    this.held.set(unit + id, account);
    return account;
  }

  owner({ unit, n }) {
    return this.units
      .repository(Owners, unit)
      .getById(n, { relations: { accounts: true, memos: true, tags: true } });
  }

  /** Gives the entity that it has changed. */
  async change(step): Promise<object | undefined> {
    const { unit, n, change } = step;
    const manager = this.units.manager(unit);
    const account = await this.load(step);
    if (!account) return undefined;
    if (change === 'add') account.balance += n;
    else if (change === 'json') account.limits?.daily.push(n);
    else if (change === 'date') account.due?.setDate(account.due.getDate() + n);
    else if (change === 'flag') account.flags?.push(`f${n}`);
    else if (change === 'close') account.closed = new Date(2020, 0);
    else if (change === 'move') account.owner = await this.owner(step);
    else if (change === 'key')
      Object.assign(account, { ownerId: n }, !this.isManaged && { owner: undefined });
    else {
      const owner = await this.owner(step);
      const has = (all: { id: number }[], id: number) => all.some((one) => one.id === id);
      const tag = (await manager.findOneBy(Tag, { id: Math.min(step.id, 3) }))!;
      if (change === 'name') owner.name += n;
      if (change === 'adopt' && !has(owner.accounts, account.id)) owner.accounts.push(account);
      // A save would unlink the closed accounts, which the relation leaves out.
      else if (!this.isManaged) owner.accounts = undefined as any;
      if (change === 'memo') owner.memos.push(manager.create(Memo, { text: `new ${n}` }));
      if (change === 'unmemo')
        owner.memos = owner.memos.filter(({ text }) => !text.endsWith(`${n}`));
      if (change === 'tag')
        owner.tags = has(owner.tags, tag.id)
          ? owner.tags.filter(({ id }) => id !== tag.id)
          : [...owner.tags, tag];
      if (change === 'adopt') this.held.clear();
      return owner;
    }
    if (change === 'move') this.held.delete(unit + step.id);
    return account;
  }

  async write({ unit, id, n, write }) {
    const manager = this.units.manager(unit);
    const exists = () => manager.exists(Account, { where: { id }, withDeleted: true });
    if (write === 'increment') await manager.increment(Account, { id }, 'balance', n);
    if (write === 'sql')
      await manager.query(`update accounts set balance = balance * 2 where id <= ${id}`);
    if (write === 'relink') await manager.update(Account, id, { ownerId: n });
    if (write === 'copy' && (await this.load({ unit, id, path: 'repository' })))
      await manager.save(Account, { id, balance: n });
    if (write === 'insert' && !(await exists()))
      await manager.save(manager.create(Account, { id, balance: n, ownerId: n }));
    if (write === 'delete') await manager.delete(Account, id);
    if (write === 'remove')
      await this.load({ unit, id, path: 'repository' }).then((a) => a && manager.remove(a));
    if (['insert', 'remove', 'delete'].includes(write)) this.identities.delete(unit + id);
    this.held.clear();
  }

  async call({ call, steps, end }) {
    const body = async () => {
      await this.all(steps);
      if (call === 'REQUIRED' || end === 'return') return;
      if (end === 'throw') throw new Error('thrown');
      const manager = this.units.manager('a');
      const spoilt =
        end === 'unique'
          ? Object.assign((await manager.findOneBy(Tag, { id: 1 }))!, { name: 'tag 2' })
          : Object.assign((await manager.findOneBy(Account, { id: 6 }))!, { balance: -5000 });
      if (!this.isManaged) await manager.save(spoilt);
    };
    const [held, identities] = [new Map(this.held), new Map(this.identities)];
    const error = await runInTransaction(body, { propagation: call }).catch((thrown) => thrown);
    if (error?.matcherResult) throw error;
    this.seen.push(error?.name);
    if (!error) return;
    // The objects must be back by themselves, before any read could renew them.
    const shown = [...held].map(([key, account]) => [key, columnsOf(account)] as const);
    for (const [key, columns] of shown) {
      const stored = this.isManaged
        ? undefined
        : await this.units
            .manager(key[0])
            .findOne(Account, { where: { id: +key[1] }, withDeleted: true });
      this.seen.push(this.isManaged ? columns : columnsOf(stored));
    }
    Object.assign(this, { held, identities });
  }

  async all(steps) {
    for (const step of steps) {
      if (step.call) await this.call(step);
      else if (step.write) await this.write(step);
      else if (step.look) {
        const owner = await this.owner(step);
        const memos = owner.memos.map(({ text }) => text).sort();
        this.seen.push(
          columnsOf(await this.load(step)),
          owner.name,
          ids(owner.accounts),
          ids(owner.tags),
          memos,
        );
      } else {
        const changed = await this.change(step);
        if (changed && (step.saves || !this.isManaged))
          await this.units.manager(step.unit).save(changed);
      }
    }
  }
}

const TABLES = {
  accounts: 'id, balance, limits, flags, due, owner_id, closed',
  owners: "id, name, case when version > 1 and name <> concat('owner ', id) then 1 else 0 end as v",
  memos: 'text, owner_id',
  owner_tags: '*',
  tags: '*',
};

describe.each(KINDS)('managed entities against explicit saves on %s', (kind) => {
  test('rows and objects agree', async () => {
    // Two SQLite units cannot commit together under jta, and MariaDB's cannot at all.
    const kinds: Record<string, Kind> = { a: kind, b: kind === 'sqlite' ? 'postgres' : kind };
    const databases: Record<string, TestDatabase> = {
      a: await createDatabase(kinds.a),
      b: await createDatabase(kinds.b),
    };
    const unit = (name) => ({ ...databases[name].options, entities: ENTITIES, synchronize: true });
    const units = await openUnits({ units: { a: unit('a'), b: unit('b') } });
    const onBoth = (work) => Promise.all(['a', 'b'].map((name) => work(units.manager(name))));
    const outcomeOf = async ({ steps, fails, strategy }, isManaged: boolean) => {
      await onBoth((manager) =>
        manager.transaction(async () => {
          for (const table of ['owner_tags', 'memos', 'accounts', 'owners', 'tags'])
            await manager.query(`delete from ${table}`);
          await fill(manager);
        }),
      );
      const run = new Run(units, isManaged);
      const body = () => run.all(steps).then(() => fails && Promise.reject('thrown'));
      const options = { managed: isManaged, strategy: kind === 'mariadb' ? undefined : strategy };
      await runInTransaction(body, options).catch(
        (error) => error === 'thrown' || Promise.reject(error),
      );
      const rows = await onBoth((manager) =>
        Promise.all(
          Object.entries(TABLES).map(([table, columns]) =>
            manager.query(`select ${columns} from ${table} order by 1, 2`),
          ),
        ),
      );
      return { seen: run.seen, rows };
    };
    await fc.assert(
      fc.asyncProperty(programs, async (program) => {
        expect(await outcomeOf(program, true)).toEqual(await outcomeOf(program, false));
      }),
      {
        seed: Number(process.env.MANAGED_SEED ?? 15),
        numRuns: Number(process.env.MANAGED_RUNS ?? 40),
      },
    );
  }, 600_000);
});
