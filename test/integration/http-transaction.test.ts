import { once } from 'node:events';
import { EntityManager } from 'typeorm';
import { createContainer, currentTransaction, resourceLocal } from 'typeorm-units';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { eventually, gate, nextTurn } from '../support/timing';
import { byStatus, listen, SERVER_NAMES, SERVERS, type Call } from './http-servers';

describe.each(KINDS)('on %s', (kind) => {
  const { config, stored, databases } = useNotes(kind);

  describe.each(SERVER_NAMES)('a transaction per request in %s', (name) => {
    let manager: EntityManager;
    let reported: any[];
    const add = (id: string) => manager.insert(Note, { id });
    const refuseCommit = () =>
      currentTransaction()!.beforeCommit(() => Promise.reject(new Error('no commit')));

    async function serve(
      handler: (call: Call) => unknown,
      { onError = byStatus, ...options }: any = {},
    ) {
      reported = [];
      const app = await createContainer(await config({ onError: (e) => reported.push(e) }));
      manager = app.get(EntityManager);
      return listen(await SERVERS[name](app, handler, { transaction: true, ...options }, onError));
    }

    if (kind !== 'mariadb') {
      test('a COMMIT that the database refuses reaches the client as an error, with nothing of the success', async () => {
        const { ask } = await serve(async ({ send }) => {
          await add('a');
          await manager.query(`INSERT INTO tag VALUES ('missing')`);
          send('created', 201, { location: '/notes/a', 'set-cookie': 'paid=yes' });
        });
        await databases.a.query(
          'CREATE TABLE tag (note varchar(200) REFERENCES note DEFERRABLE INITIALLY DEFERRED)',
        );
        const { status, body, headers } = await ask();
        expect([status, body]).toEqual([409, expect.stringMatching(/^handled/)]);
        expect([headers.get('location'), headers.get('set-cookie')]).toEqual([null, null]);
        expect(await stored()).toEqual([]);
      });
    }

    test('a failure that the handler catches still keeps its success from the client', async () => {
      const { ask } = await serve(async ({ send }) => {
        await add('a');
        await add('a').catch(() => {});
        send('fine');
      });
      expect(await ask()).toMatchObject({ status: 409, body: 'handled: TRANSACTION_ROLLED_BACK' });
      expect(await stored()).toEqual([]);
    });

    test('an error rolls back even if it is answered with a redirect, by a handler that can use the database', async () => {
      const onError = async () => [303, `${await manager.count(Note)} notes`];
      const handler = () => add('a').then(() => Promise.reject(new Error('no')));
      const { ask } = await serve(handler, { onError });
      expect(await ask()).toMatchObject({ status: 303, body: '0 notes' });
      expect(await stored()).toEqual([]);
    });

    test('an error that is thrown at once is answered', async () => {
      const { ask } = await serve(() => {
        throw new Error('at once');
      });
      expect(await ask()).toMatchObject({ status: 500, body: 'handled: at once' });
    });

    test('an error status rolls back and is sent as it was written, and a redirect commits', async () => {
      const { ask } = await serve(async ({ request, send }) => {
        const status = request.url!.slice(2);
        await add(status);
        send('as written', Number(status), { 'x-kept': 'yes' });
      });
      for (const status of [400, 500, 303]) {
        const answer = await ask(`/?${status}`);
        expect(answer).toMatchObject({ status, body: 'as written' });
        expect(answer.headers.get('x-kept')).toBe('yes');
      }
      expect(await stored()).toEqual(['303']);
    });

    test('no byte is sent until the commit is done', async () => {
      let socket;
      let sentBeforeCommit;
      const strategy = {
        async commit(branches) {
          await nextTurn();
          await resourceLocal.commit(branches);
          await nextTurn();
          sentBeforeCommit = socket.bytesWritten;
        },
      };
      const handler = async ({ request, send }) => {
        socket = request.socket;
        await add('a');
        send('done');
      };
      const { ask } = await serve(handler, { transaction: { strategy } });
      expect(await ask()).toMatchObject({ status: 200, body: 'done' });
      expect([sentBeforeCommit, await stored()]).toEqual([0, ['a']]);
    });

    test('a handler that outlasts timeoutMs is answered for, and its late success goes nowhere', async () => {
      const [goOn, done] = [gate(), gate()];
      const handler = async ({ send }) => {
        await add('a');
        await goOn;
        send('fine', 200, { 'x-late': 'yes' });
        done.open();
      };
      const { ask } = await serve(handler, { transaction: { timeoutMs: 200 } });
      expect(await ask()).toMatchObject({ status: 503, body: 'Service Unavailable\n' });
      goOn.open();
      await done;
      expect(reported).toMatchObject([{ code: 'TRANSACTION_TIMEOUT' }]);
      expect(await stored()).toEqual([]);
    });

    test('a stream commits before its first chunk, and later statements are refused', async () => {
      async function* chunks() {
        yield 'first ';
        await eventually(async () => expect(await stored()).toEqual(['a']));
        for (let i = 0; i < 50; i++) yield 'x'.repeat(20_000);
        yield await add('late').then(String, (error) => ` ${error.code}`);
      }
      const { ask } = await serve(({ stream }) => add('a').then(() => stream(chunks())));
      expect((await ask()).body).toBe(`first ${'x'.repeat(1_000_000)} TRANSACTION_ENDED`);
      expect(await stored()).toEqual(['a']);
    });

    test('none of a stream is sent if its commit fails', async () => {
      async function* chunks() {
        for (let i = 0; i < 100; i++) yield 'success';
      }
      const { ask } = await serve(async ({ stream }) => {
        await add('a');
        refuseCommit();
        await stream(chunks());
      });
      expect(await ask()).toMatchObject({ status: 500, body: 'Internal Server Error\n' });
      expect([reported[0].message, await stored()]).toEqual(['no commit', []]);
    });

    test.each([
      ['commits if it answers', true, ['a', 'b']],
      ['rolls back if it gives no answer', false, []],
    ])('a handler whose client hangs up goes on, and %s', async (_, answers, expected) => {
      const [started, ended] = [gate(), gate()];
      const { start } = await serve(async ({ response, send }) => {
        currentTransaction()!.afterCompletion(() => ended.open());
        await add('a');
        started.open();
        await once(response, 'close');
        await add('b');
        if (answers) send('done');
      });
      const hangUp = start();
      await started;
      hangUp();
      await ended;
      expect([await stored(), reported]).toEqual([expected, []]);
    });

    test('a function chooses the requests that get one', async () => {
      const transaction = ({ method }) => method === 'POST' && { name: 'posting' };
      const handler = ({ send }) => void send(currentTransaction()?.name ?? 'none');
      const { ask } = await serve(handler, { transaction });
      expect((await ask()).body).toBe('none');
      expect((await ask('/', { method: 'POST' })).body).toBe('posting');
    });

    test('concurrent requests each commit or roll back their own work', async () => {
      const { ask } = await serve(async ({ request, send }) => {
        const id = request.url!.slice(2);
        await add(id);
        if (Number(id) % 2) refuseCommit();
        send(id);
      });
      const ids = Array.from({ length: 30 }, (_, i) => `${10 + i}`);
      const answers = await Promise.all(ids.map((id) => ask(`/?${id}`)));
      const even = ids.filter((id) => Number(id) % 2 === 0);
      expect(answers.filter(({ status }) => status === 200).map(({ body }) => body)).toEqual(even);
      expect(await stored()).toEqual(even);
    });
  });
});
