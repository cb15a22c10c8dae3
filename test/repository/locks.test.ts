import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { CrudRepository, Lock, QueryArgumentError } from 'typeorm-units';
import { runInTransaction, TransactionStateError } from 'typeorm-units';
import { KINDS, SERVER_KINDS } from '../support/databases';
import { eventually, failureOf, gate } from '../support/timing';
import { collect, idsOf, sortedIds, useUnit } from './library';

@Entity()
class Job {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') state!: string;
  @OneToMany(() => Step, (step) => step.job, { eager: true, cascade: true }) steps!: Step[];
}

@Entity()
class Step {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { default: 'mail' }) kind!: string;
  @ManyToOne(() => Job, (job) => job.steps) job!: Job;
}

abstract class Jobs extends CrudRepository(Job) {
  @Lock('pessimistic_write') findFirstByState: any;
  @Lock('pessimistic_write') findFirstByStateAndStepsKind: any;
  @Lock('pessimistic_write') streamByState: any;
}

const lock = { mode: 'pessimistic_write' };
const WAITING = {
  postgres: `SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND datname = current_database()`,
  mariadb: `SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND time_ms > 50 AND info LIKE '%\`job\`%' AND id <> CONNECTION_ID()`,
};

function useJobs(kind: (typeof KINDS)[number]) {
  const open = useUnit(kind, [Job, Step]);
  return async () => {
    const { units, database } = await open();
    const jobs: any = units.repository(Jobs);
    await jobs.saveAll(
      [1, 2, 3].map((id) => ({ id, state: 'new', steps: [{ id: id * 10 }, { id: id * 10 + 1 }] })),
    );
    return { jobs, database };
  };
}

describe.each(SERVER_KINDS)('a second worker on %s', (kind) => {
  const open = useJobs(kind);

  /** The first worker has taken job 1 and added a step to it. It commits once the second waits. */
  async function race(second: (jobs: any) => Promise<any>, waits = true) {
    const { jobs, database } = await open();
    const [taken, done] = [gate(), gate()];
    const first = runInTransaction(async () => {
      const job = await jobs.findFirstByState('new');
      await jobs.save(Object.assign(job, { state: 'taken', steps: [...job.steps, { id: 12 }] }));
      taken.open();
      await done;
    });
    await taken;
    const result = runInTransaction(() => second(jobs));
    try {
      await (waits
        ? eventually(async () => expect(await database.query(WAITING[kind])).not.toEqual([]))
        : result);
    } finally {
      done.open();
      await first;
    }
    return result;
  }

  it.each<[string, (jobs: any) => Promise<any>]>([
    ['an eager collection', (jobs) => jobs.findFirstByState('new')],
    ['a name through a collection', (jobs) => jobs.findFirstByStateAndStepsKind('new', 'mail')],
    [
      'a where through a collection',
      (jobs) => jobs.findOne({ state: 'new', steps: { kind: 'mail' } }, { lock, limit: 1 }),
    ],
    ['a stream', (jobs) => collect(jobs.streamByState('new', { limit: 1 })).then(([job]) => job)],
  ])('gets the next job, with %s', async (_, take) => {
    const job = await race(take);
    expect([job?.id, sortedIds(job?.steps ?? [])]).toEqual([2, [20, 21]]);
  });

  it('gets the collection as the first has left it', async () => {
    expect(sortedIds((await race((jobs) => jobs.getById(1, { lock }))).steps)).toEqual([
      10, 11, 12,
    ]);
  });

  it('does not update a row that has stopped matching', async () => {
    const take = (jobs) => jobs.updateByStateAndStepsKind('new', 'mail', { state: 'mine' });
    expect(await race(take)).toBe(2);
  });

  it('skips a locked job, or fails at once, as onLocked says', async () => {
    const next = (onLocked: string) => (jobs) =>
      jobs.findFirstByState('new', { lock: { ...lock, onLocked } });
    expect((await race(next('skip_locked'), false)).id).toBe(2);
    const error = await failureOf(race(next('nowait'), false));
    expect(error.code).toBe(kind === 'postgres' ? '55P03' : 'ER_LOCK_WAIT_TIMEOUT');
  });
});

describe.each(SERVER_KINDS)('workers that skip locked rows on %s', (kind) => {
  const open = useJobs(kind);
  const skipping = { lock: { ...lock, onLocked: 'skip_locked' }, sort: { state: 'DESC' } };

  it.each([{}, { relations: {} }])('each get the next in the order, with %j', async (options) => {
    const { jobs } = await open();
    await jobs.save({ id: 2, state: 'urgent' });
    const take = (limit: number) => jobs.findAll(undefined, { ...skipping, ...options, limit });
    const taken: number[][] = [];
    const work = ([limit, ...others]: number[]) =>
      runInTransaction(
        async () => {
          taken.push(idsOf(await take(limit)) as number[]);
          if (others.length > 0) await work(others);
        },
        { propagation: 'REQUIRES_NEW' },
      );
    await work([1, 1, 2, 1]);
    expect(taken).toEqual([[2], [1], [3], []]);
  });

  it('get a job that is newer than their first read, and none that has been done since', async () => {
    const { jobs, database } = await open();
    const job = await runInTransaction<any>(async () => {
      await jobs.count();
      await database.query(`UPDATE job SET state = 'done'; INSERT INTO job VALUES (4, 'new')`);
      return jobs.findFirstByState('new', skipping);
    });
    expect(job.id).toBe(4);
  });
});

describe.each(KINDS)('a lock among the options on %s', (kind) => {
  const open = useJobs(kind);

  it('needs a transaction, and is refused where it could not hold', async () => {
    const { jobs } = await open();
    await expect(jobs.findById(1, { lock })).rejects.toThrow(TransactionStateError);
    const own = { lock: { ...lock, tables: ['job'] }, select: { state: true } };
    const page = await runInTransaction<any>(() => jobs.findPage({ page: 1, size: 2 }, own));
    expect([idsOf(page.items), page.total]).toEqual([[3], 3]);

    const either = [{ state: 'new' }, { steps: { kind: 'mail' } }];
    await expect(runInTransaction(() => jobs.findAll(either, { lock }))).rejects.toThrow(
      QueryArgumentError,
    );
    const shared = { lock: { mode: 'pessimistic_read', onLocked: 'nowait' } };
    const outcome = await runInTransaction<any>(() => jobs.findById(1, shared)).catch((e) => e);
    expect(outcome).toBeInstanceOf(kind === 'mariadb' ? QueryArgumentError : Job);
  });
});
