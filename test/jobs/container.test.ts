import { Inject as InjectProvider, Injectable, Module } from '@nestjs/common';
import { EntityManager } from 'typeorm';
import {
  createContainer,
  Events,
  Inject,
  Jobs,
  Observes,
  PostConstruct,
  PreDestroy,
  runInTransaction,
  Scheduled,
  Scoped,
  Unit,
  Units,
} from 'typeorm-units';
import { UnitsModule } from 'typeorm-units/nest';
import { openSandbox } from 'typeorm-units/testing';
import { start } from '../integration/nest-support';
import { Note } from '../support/notes';
import { failureOf, gate, sleep } from '../support/timing';
import { poll, until, useJobs } from './support';

const { config, open, rows, stored, drained, expire } = useJobs('sqlite');

class Placed {
  constructor(readonly id: string) {}
  get label() {
    return `order ${this.id}`;
  }
}

@Scoped('request')
class Mailer {
  static ended = 0;
  @Unit() manager!: EntityManager;

  @Observes(Placed, { during: 'after-commit', durable: 'confirm' })
  send(event: Placed) {
    return this.manager.insert(Note, { id: event.label });
  }

  @PreDestroy() end() {
    Mailer.ended++;
  }
}

it('stores the event of a durable observer with the commit, for whichever process comes next', async () => {
  const shared = await config();
  const first = await createContainer(shared, { beans: [Mailer] });
  const events = first.get(Events);
  let closed!: Promise<void>;
  const undone = () => events.fire(new Placed('0')).then(() => Promise.reject(new Error('no')));
  await failureOf(runInTransaction(undone));
  await runInTransaction(() => {
    void events.fire(new Placed('1'));
    closed = first.close();
  });
  await closed;
  expect(await rows()).toMatchObject([{ name: 'confirm', payload: '{"id":"1"}' }]);

  const second = await createContainer(shared, { beans: [Mailer] });
  await second.get(Events).fire(new Placed('2'));
  await drained();
  await second.close();
  expect([await stored(), Mailer.ended]).toEqual([['order 1', 'order 2'], 2]);
});

it('lets a sandbox run a durable observer', async () => {
  const app = await createContainer(await config(), { beans: [Mailer] });
  const sandbox = await openSandbox(app);
  await app.get(Events).fire(new Placed('1'));
  expect(await sandbox.runJobs()).toBe(1);
  expect(await app.get(EntityManager).find(Note)).toMatchObject([{ id: 'order 1' }]);
  await sandbox.rollback();
});

it('runs a @Scheduled method with its parameters injected, under its own name', async () => {
  @Scoped('transaction')
  class Reports {
    @Scheduled('0 0 1 7 *') yearly(@Unit() manager: EntityManager) {
      return manager.insert(Note, { id: 'yearly' });
    }
    @Scheduled('0 0 1 7 *', { name: 'renamed', timezone: 'Asia/Tokyo' }) other() {}
  }
  const app = await createContainer(await config(), { beans: [Reports] });
  await until(async () => (await rows()).length === 2);
  await expire();
  poll(app.get(Units as any));
  await until(async () => (await stored()).includes('yearly'));
  await app.close();
  expect((await rows()).map(({ name }) => name)).toEqual(['@Reports.yearly', '@renamed']);
});

it('takes no job before the last bean has started, and disposes of none under a job', async () => {
  const before = await open();
  await before.jobs.enqueue('work');
  const [log, started, mayEnd] = [[] as string[], gate(), gate()];
  class Work {
    constructor(@Inject(Jobs) jobs: Jobs) {
      jobs.handle(
        'work',
        () => (started.open(), log.push('job'), mayEnd.then(() => log.push('ended'))),
      );
    }
    @PostConstruct() async start() {
      await sleep(50);
      log.push('started');
    }
    @PreDestroy() stop() {
      log.push('disposed');
    }
  }
  const app = await createContainer(before.config, { beans: [Work] });
  await started;
  const closed = app.close();
  await sleep(20);
  mayEnd.open();
  await closed;
  expect([log, await rows()]).toEqual([['started', 'job', 'ended', 'disposed'], []]);
});

it('refuses at the start what could never run', async () => {
  class Phase {
    @Observes(Placed, { durable: 'a' }) now() {}
  }
  @Scoped('session')
  class Visit {
    @Scheduled('* * * * *') tick() {}
  }
  class Wrong {
    @Scheduled('often') tick() {}
    @Observes(Placed, { during: 'after-commit', durable: 'confirm' }) twin() {}
  }
  const problems = async (...beans) =>
    (await failureOf(createContainer(await config(), { beans }))).problems;
  expect(await problems(Phase, Visit)).toEqual([
    expect.stringContaining(`Phase.now: durable needs { during: 'after-commit' }`),
    expect.stringContaining('Visit.tick: a job runs in no session'),
  ]);
  expect(await problems(Mailer, Wrong)).toEqual([
    expect.stringMatching(/^Wrong.tick: .*'often' is not a cron expression/),
    expect.stringMatching(/^Wrong.twin: 'confirm' has a handler already/),
  ]);
  expect(() => (Scheduled as any)({}, 'tick', {})).toThrow('needs its parentheses');
});

it('refuses in Nest the decorators that only the container obeys', async () => {
  const imports = [UnitsModule.forRoot(await config())];
  await expect(start({ imports, providers: [Mailer] })).rejects.toThrow(
    /Mailer.send: .* Inject Jobs/,
  );
});

it('injects Jobs in Nest, and lets a job finish at shutdown', async () => {
  const [started, mayEnd] = [gate(), gate()];
  @Injectable()
  class Work {
    constructor(@InjectProvider(Jobs) jobs: Jobs, @Unit() manager: EntityManager) {
      jobs.handle(
        'work',
        () => (started.open(), mayEnd.then(() => manager.save(Note, { id: 'x' }))),
      );
    }
  }
  const app = await start({ imports: [UnitsModule.forRoot(await config())], providers: [Work] });
  await app.get(Jobs).enqueue('work');
  await started;
  const closed = app.close();
  await sleep(20);
  mayEnd.open();
  await closed;
  expect([await stored(), await rows()]).toEqual([['x'], []]);
});

it('ends its jobs in Nest before any provider is destroyed, and starts none after', async () => {
  const [log, started, mayEnd] = [[] as string[], gate(), gate()];
  @Injectable()
  class Work {
    constructor(@InjectProvider(Jobs) jobs: Jobs) {
      jobs.handle('work', (id: string) => (started.open(), mayEnd.then(() => log.push(id))));
    }
    async onModuleDestroy() {
      log.push('destroyed');
      await sleep(50);
    }
  }
  @Module({ imports: [UnitsModule.forRoot(await config())] })
  class Database {}
  const app = await start({ imports: [Database], providers: [Work] });
  for (const id of ['first', 'second']) await app.get(Jobs).enqueue('work', id);
  await started;
  const closed = app.close();
  await sleep(20);
  mayEnd.open();
  await closed;
  expect(log).toEqual(['first', 'destroyed']);
  expect(await rows()).toMatchObject([{ payload: '"second"', attempts: 0 }]);
});
