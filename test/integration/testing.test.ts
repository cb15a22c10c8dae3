import { createServer } from 'node:http';
import type { EntityManager } from 'typeorm';
import {
  afterCommit,
  classifyError,
  createContainer,
  Inject,
  runInTransaction,
  Scoped,
  Transactional,
  Unit,
  WaitTimeoutError,
} from 'typeorm-units';
import { inRequest, mock, openSandbox } from 'typeorm-units/testing';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';

const boom = new Error('boom');
const idsIn = async (manager) => (await manager.find(Note)).map(({ id }) => id).sort();

describe.each(KINDS)('a sandbox on %s', (kind) => {
  const { open, stored } = useNotes(kind);

  it.each(['resource-local', 'jta'] as const)(
    'shows commits and rollbacks under %s, and keeps none',
    async (strategy) => {
      const { units, a, b, add } = await open({ strategy });
      await add('seeded');
      const sandbox = await openSandbox(units);
      const hook = jest.fn();
      await add('before each');
      await failureOf(add('before each'));
      await runInTransaction(async () => {
        await Promise.all([add('committed'), add('committed', b)]);
        await failureOf(runInTransaction(() => add('seeded'), { propagation: 'NESTED' }));
        afterCommit(hook);
      });
      await failureOf(runInTransaction(() => add('rolled back').then(() => Promise.reject(boom))));
      await failureOf(runInTransaction(() => add('read-only'), { readOnly: true }));
      await Promise.all(['1', '2', '3'].map((id) => a.save(Note, { id })));

      expect(await idsIn(a)).toEqual(['1', '2', '3', 'before each', 'committed', 'seeded']);
      expect(hook).toHaveBeenCalledTimes(1);
      await sandbox.rollback();
      await sandbox.rollback();
      await runInTransaction(() => add('afterwards'));
      expect([await stored('a'), await stored('b')]).toEqual([['afterwards', 'seeded'], []]);
    },
  );

  it('covers what arrives over HTTP', async () => {
    const { units, a, add } = await open();
    const server = createServer((_, response) => {
      void runInTransaction(() => add('over http')).finally(() => response.end());
    });
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    const sandbox = await openSandbox(units);
    await fetch(`http://127.0.0.1:${(server.address() as any).port}`);
    server.close().closeAllConnections();
    expect(await idsIn(a)).toEqual(['over http']);
    await sandbox.rollback();
    expect(await stored()).toEqual([]);
  });

  it('treats REQUIRES_NEW as the database would', async () => {
    const { units, a, add } = await open();
    const sandbox = await openSandbox(units);
    const error = await failureOf(
      runInTransaction(async () => {
        await add('order');
        await runInTransaction(() => add('audit'), { propagation: 'REQUIRES_NEW' });
        await runInTransaction(() => add('log'), { propagation: 'NOT_SUPPORTED' });
        throw boom;
      }),
    );
    if (kind === 'sqlite') expect(error).toBeInstanceOf(WaitTimeoutError);
    else expect(error).toBe(boom);
    expect(await idsIn(a)).toEqual(kind === 'sqlite' ? [] : ['audit', 'log']);
    await sandbox.rollback();
    expect(await stored()).toEqual([]);
  });

  it('checks deferred constraints at each commit, and no sooner', async () => {
    const { units, a, add } = await open();
    await a.query(
      'CREATE TABLE tag (note varchar(200) REFERENCES note DEFERRABLE INITIALLY DEFERRED)',
    );
    const sandbox = await openSandbox(units);
    const tag = (id) => a.query(`INSERT INTO tag VALUES ('${id}')`);
    for (const id of ['x', 'y']) await runInTransaction(() => tag(id).then(() => add(id)));
    expect(classifyError(await failureOf(runInTransaction(() => tag('z'))))).toBe('foreign-key');
    expect(await a.query('SELECT * FROM tag')).toHaveLength(2);
    await sandbox.rollback();
  });

  it('refuses a raw COMMIT and a second sandbox, and ends with the units', async () => {
    const { units, a, add } = await open();
    await openSandbox(units);
    await add('x');
    expect((await failureOf(a.query('COMMIT'))).message).toMatch(/would end the sandbox/);
    expect((await failureOf(openSandbox(units))).message).toMatch(/already/);
    await units.close();
    expect(await stored()).toEqual([]);
  });

  it('reports a transaction left running, and lets it write nothing later', async () => {
    const { units, add } = await open({ waitTimeoutMs: 300 });
    const sandbox = await openSandbox(units);
    const [running, late] = [gate(), gate()];
    const straggler = runInTransaction(async () => {
      await add('x');
      running.open();
      await late;
      await add('y');
    });
    await running;
    expect((await failureOf(sandbox.rollback())).message).toMatch(/left a transaction running/);
    late.open();
    await failureOf(straggler);
    expect(await stored()).toEqual([]);
  });
});

describe('beans in a test', () => {
  const { config, stored } = useNotes('sqlite');

  class Mailer {
    send(_id: string) {
      throw new Error('a real mail');
    }
  }
  @Scoped('request')
  class Signup {
    @Inject(Mailer) mailer!: Mailer;
    @Unit() manager!: EntityManager;

    @Transactional()
    async run(id) {
      await this.manager.insert(Note, { id });
      afterCommit(() => this.mailer.send(id));
    }
  }

  let app, sandbox, send;
  beforeEach(async () => {
    send = jest.fn();
    app = await createContainer(await config(), {
      beans: [Signup],
      overrides: [mock(Mailer, { send })],
    });
    sandbox = await openSandbox(app);
  });

  it(
    'can be mocks, in a request scope',
    inRequest(
      () => app,
      async () => {
        await app.get(Signup).run('ada');
        await sandbox.rollback();
        expect([send.mock.calls, await stored()]).toEqual([[['ada']], []]);
      },
    ),
  );
});
