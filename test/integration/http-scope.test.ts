import { createHook } from 'node:async_hooks';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { EntityManager } from 'typeorm';
import { Conversation, createContainer, PreDestroy, Scoped } from 'typeorm-units';
import { endSession } from 'typeorm-units/http';
import { Note, useNotes } from '../support/notes';
import { eventually, gate } from '../support/timing';
import { byStatus, listen, SERVER_NAMES, SERVERS, type Call } from './http-servers';

let beans: Counted[];

class Counted {
  readonly id = beans.push(this);
  disposals = 0;
  @PreDestroy() dispose() {
    this.disposals++;
  }
}
@Scoped('request')
class Work extends Counted {}
@Scoped('session')
class Visitor extends Counted {}
@Scoped('conversation')
class Cart extends Counted {}

const disposals = () => beans.map((bean) => bean.disposals);
const sessionId = ({ headers }) => headers['x-session'];
const as = (session: string) => ({ headers: { 'x-session': session } });

const { config, stored } = useNotes('postgres');
let app;
let reported: any[];

async function open(limits = {}) {
  [beans, reported] = [[], []];
  const units = await config({ onError: (error) => reported.push(error) });
  app = await createContainer(units, { beans: [Work, Visitor, Cart], ...limits });
}

describe.each(SERVER_NAMES)('the request scope in %s', (name) => {
  async function serve(handler: (call: Call) => unknown, options = {}) {
    await open();
    return listen(await SERVERS[name](app, handler, options, byStatus));
  }

  test('ends once after an error, and after a success', async () => {
    const { ask } = await serve(async ({ request, send }) => {
      const { id } = app.get(Work);
      if (request.url === '/?fail') throw new Error('no');
      send(`${id} ${app.get(Work).id}`);
    });
    expect((await ask('/?fail')).status).toBe(500);
    expect((await ask()).body).toBe('2 2');
    await app.close();
    expect([disposals(), reported]).toEqual([[1, 1], []]);
  });

  test.each(['a promise', 'a callback'])('outlives a client that hangs up on %s', async (style) => {
    const [started, seen] = [gate(), gate<number>()];
    const work = async ({ response, send }: Call) => {
      app.get(Work);
      started.open();
      await once(response, 'close');
      await app.get(EntityManager).count(Note);
      seen.open(app.get(Work).disposals);
      send('too late');
    };
    const { start } = await serve(style === 'a promise' ? work : (call) => void work(call));
    const hangUp = start();
    await started;
    hangUp();
    expect(await seen).toBe(0);
    await eventually(() => expect(disposals()).toEqual([1]));
    expect(reported).toEqual([]);
  });

  test('lasts for the work that a handler does after its answer', async () => {
    const seen = gate<number>();
    const { ask } = await serve(async ({ response, send }) => {
      send(`${app.get(Work).id}`);
      await once(response, 'close');
      await app.get(EntityManager).count(Note);
      seen.open(app.get(Work).disposals);
    });
    await ask();
    expect(await seen).toBe(0);
    await eventually(() => expect(disposals()).toEqual([1]));
  });

  test('ends after graceMs, with its transaction, if the handler never answers', async () => {
    const started = gate();
    const handler = async () => {
      await app.get(EntityManager).insert(Note, { id: `${app.get(Work).id}` });
      started.open();
      await gate();
    };
    const hangUp = (await serve(handler, { graceMs: 20, transaction: true })).start();
    await started;
    hangUp();
    await eventually(() => expect(disposals()).toEqual([1]));
    expect(reported).toMatchObject([{ message: expect.stringContaining('graceMs') }]);
    expect(await stored()).toEqual([]);
  });

  test('ends when the client leaves an endless stream', async () => {
    const { url } = await serve(({ response }) => void response.write(`${app.get(Work).id}`));
    await (await fetch(url)).body!.cancel();
    await eventually(() => expect(disposals()).toEqual([1]));
    expect(reported).toEqual([]);
  });

  test('ends for pipelined requests that never get the socket', async () => {
    const { port } = await serve(async ({ request, send }) => {
      app.get(Work);
      if (request.url === '/?first') await once(request.socket, 'close');
      send('done');
    });
    const socket = connect(port, '127.0.0.1');
    for (const query of ['first', 'b', 'c'])
      socket.write(`GET /?${query} HTTP/1.1\r\nHost: x\r\n\r\n`);
    await eventually(() => expect(beans).toHaveLength(3));
    socket.destroy();
    await eventually(() => expect(disposals()).toEqual([1, 1, 1]));
  });

  test('is current in the events of a body that arrives later', async () => {
    const started = gate();
    const { url } = await serve(({ request, send }) => {
      const { id } = app.get(Work);
      request.on('end', () => send(`${id} ${app.get(Work).id}`)).resume();
      started.open();
    });
    const client = request(url, { method: 'POST', headers: { 'content-type': 'x/y' } });
    client.write('some');
    await started;
    const [response] = await once(client.end('more'), 'response');
    expect(String(await response.toArray())).toBe('1 1');
  });

  test('answers 503 once the container is closing', async () => {
    const { ask } = await serve(({ send }) => void send('served'));
    await app.close();
    expect((await ask()).status).toBe(503);
  });

  test('finds a conversation by its cid, in its own session only, until the session ends', async () => {
    const handler = async ({ request, send }: Call) => {
      if (request.url === '/?begin') return void send(app.get(Conversation).begin());
      if (request.url === '/?logout') await endSession(app, sessionId(request));
      send(`cart ${app.get(Cart).id}`);
    };
    const { ask } = await serve(handler, { sessionId });
    const cid = (await ask('/?begin', as('ann'))).body;
    expect((await ask(`/?cid=${cid}`, as('ann'))).body).toBe('cart 1');
    expect((await ask(`/?x=1&cid=${cid}`, as('ann'))).body).toBe('cart 1');
    expect((await ask(`/?cid=${cid}`, as('bob'))).status).toBe(410);
    expect((await ask(`/?cid=${cid}`)).status).toBe(410);
    await ask('/?logout', as('ann'));
    expect((await ask(`/?cid=${cid}`, as('ann'))).status).toBe(410);
    await eventually(() => expect(disposals()).toEqual([1, 1]));
  });
});

/** Records the timers that are set from now on. */
function watchTimers() {
  const made: any[] = [];
  const hook = createHook({
    init: (_id, type, _trigger, timer) => void (type === 'Timeout' && made.push(timer)),
  }).enable();
  // Node marks one that has fired or been cleared. Were it to stop, all would count as live.
  const live = () => made.filter((timer) => !timer._destroyed).length;
  return { made, live, stop: () => hook.disable() };
}

test('10 000 requests, some aborted, and 200 abandoned conversations leave no bean, connection or timer', async () => {
  await open({ sessions: { idleTimeoutMs: 300 }, conversations: { idleTimeoutMs: 200 } });
  const manager = app.get(EntityManager);
  const hangUps = new Map<number, () => void>();
  const handler = async ({ request, response, send }: Call) => {
    const n = Number(request.url!.slice(2));
    app.get(Work);
    if (n % 50 === 1) {
      app.get(Conversation).begin();
      app.get(Cart);
      app.get(Visitor);
    }
    if (n % 20 === 0) await manager.insert(Note, { id: `${n}` });
    if (n % 40 === 0) await Promise.all([once(response, 'close'), hangUps.get(n)!()]);
    if (n % 80 !== 0) send('done');
  };
  const options = { sessionId, transaction: true };
  const servers = await Promise.all(
    SERVER_NAMES.map(async (name) => listen(await SERVERS[name](app, handler, options, byStatus))),
  );

  const timers = watchTimers();
  const agent = new Agent({ keepAlive: true });
  try {
    let next = 0;
    const client = async () => {
      for (let n; (n = next++) < 10_000;) {
        const sent = request(`${servers[n % 3].url}/?${n}`, { agent, ...as(`visitor ${n}`) });
        hangUps.set(n, () => sent.destroy());
        sent.on('response', (response) => response.resume()).on('error', () => {});
        await new Promise((resolve) => sent.on('close', resolve).end());
      }
    };
    await Promise.all(Array.from({ length: 8 }, client));
    agent.destroy();

    await eventually(() => expect(beans.filter((bean) => bean.disposals !== 1).length).toBe(0));
    expect(beans).toHaveLength(10_000 + 200 + 200);
    const pool = manager.connection.driver.master;
    expect(pool.idleCount).toBe(pool.totalCount);
    expect([(await stored()).length, reported]).toEqual([500 - 125, []]);
    // pg has a timer for each idle connection. All others must have gone without close().
    expect(timers.made.length).toBeGreaterThan(10_000);
    await eventually(() => expect(timers.live()).toBeLessThanOrEqual(pool.idleCount));
  } finally {
    timers.stop();
  }
}, 240_000);
