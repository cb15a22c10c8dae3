import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type ServerResponse } from 'node:http';
import { connect } from 'node:http2';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import express from 'express';
import fastify from 'fastify';
import { EntityManager } from 'typeorm';
import { createContainer, currentTransaction, runInTransaction } from 'typeorm-units';
import { Transactional, type Container } from 'typeorm-units';
import { expressScope, fastifyScope, httpScope } from 'typeorm-units/http';
import { Note, useNotes } from '../support/notes';
import { eventually, gate, nextTurn, sleep } from '../support/timing';
import { byStatus, listen, SERVER_NAMES, SERVERS, type Call } from './http-servers';

/** The copy that Express uses, as loggers do. */
const onFinished = jest.requireActual<(...args: unknown[]) => void>('on-finished');

const CHUNK = 'x'.repeat(100_000);
const CHUNKS = Array.from({ length: 20 }, () => CHUNK);
const BODY = CHUNKS.join('');

let app: Container;
let reported: any[];
const add = (id: string) => app.get(EntityManager).insert(Note, { id });
const refuseCommit = () =>
  currentTransaction()!.beforeCommit(() => Promise.reject(new Error('no commit')));

function useApp(kind: 'postgres' | 'sqlite') {
  const { config, stored } = useNotes(kind);
  async function open(extras = {}) {
    reported = [];
    app = await createContainer(await config({ onError: (e) => reported.push(e), ...extras }));
  }
  async function serve(name: keyof typeof SERVERS, handler: (call: Call) => unknown, extras = {}) {
    await open(extras);
    return listen(await SERVERS[name](app, handler, { transaction: true }, byStatus));
  }
  return { open, serve, stored };
}

class Handler {
  /** Writes a note before the answer and one after it. */
  @Transactional()
  async around(answer: () => unknown) {
    await add('a');
    await answer();
    await add('b');
  }
}
const around = (answer: () => unknown) => new Handler().around(answer);

const WAITS: Record<string, (response: ServerResponse) => Promise<unknown>> = {
  'a pipeline from a stream': (response) => pipeline(Readable.from(CHUNKS), response),
  'a pipeline from an iterable': (response) => pipeline(CHUNKS, response),
  async "each write's callback"(response) {
    for (const chunk of CHUNKS) await new Promise((resolve) => response.write(chunk, resolve));
    response.end();
  },
  "end's callback": (response) => new Promise<void>((resolve) => response.end(BODY, resolve)),
  async "'drain'"(response) {
    for (const chunk of CHUNKS) if (!response.write(chunk)) await once(response, 'drain');
    response.end();
  },
  "'finish'": (response) => once(response.end(BODY), 'finish'),
  "'close'": (response) => once(response.end(BODY), 'close'),
  async 'finished(), long after the end'(response) {
    response.end(BODY);
    await nextTurn().then(() => nextTurn());
    await finished(response);
  },
};

const REFUSED: Record<string, (response: any) => unknown> = {
  'a header value': (response) => response.writeHead(302, { location: '/книга' }).end(),
  'a header value in a list': (response) => response.writeHead(200, ['x-a', 'a\nb']).end(),
  'a header without a value': (response) => response.writeHead(200, { a: undefined }).end(),
  'a header name': (response) => response.writeHead(200, { 'a b': 'c' }).end(),
  'a header of an error status': (response) => response.writeHead(404, { a: 'книга' }).end(),
  'a status code': (response) => Object.assign(response, { statusCode: 42 }).end(),
  'a status that is no number': (response) => response.writeHead('fine').end(),
  'a status message': (response) => Object.assign(response, { statusMessage: 'Готово' }).end(),
  'a chunk that is a number': (response) => response.end(42),
  'a chunk that follows the head': (response) => response.writeHead(200).end({}),
  'a null chunk': (response) => response.write(null),
  'objects from a stream': (response) => pipeline(Readable.from(['a', { id: 1 }]), response),
  'an encoding': (response) => response.end('fine', 'utf-9'),
  'a trailer that cannot be sent': (response) =>
    response.writeHead(200, { trailer: 'x-sum', 'content-length': 4 }).end('fine'),
  "a trailer's value"(response) {
    response.write('fine');
    response.addTrailers({ 'x-sum': 'книга' });
    response.end();
  },
  'a body that is not of the strict length'(response) {
    response.strictContentLength = true;
    response.writeHead(200, { 'content-length': 9 }).end('fine');
  },
};

describe('on SQLite', () => {
  const { open, serve, stored } = useApp('sqlite');

  describe.each(SERVER_NAMES)('in %s', (name) => {
    test.each(Object.keys(WAITS))(
      'a @Transactional handler can await %s, and succeeds only if it commits',
      async (wait) => {
        const { ask } = await serve(name, ({ request: { url }, response }) =>
          around(async () => {
            await WAITS[wait](response);
            if (url === '/?throw') throw new Error('afterwards');
            if (url === '/?refuse') refuseCommit();
          }),
        );
        for (const path of ['/?throw', '/?refuse']) {
          const body = expect.stringMatching(/^handled/);
          expect([await ask(path), await stored()]).toMatchObject([{ status: 500, body }, []]);
        }
        const { status, body } = await ask();
        expect([status, body === BODY, await stored()]).toEqual([200, true, ['a', 'b']]);
        expect(reported).toEqual([]);
      },
    );

    test("a @Transactional handler can await the framework's own way to stream, and nothing leaves meanwhile", async () => {
      let sent;
      const { ask } = await serve(name, ({ request: { url, socket }, stream }) =>
        around(async () => {
          const before = socket.bytesWritten;
          await stream(Readable.from(CHUNKS));
          sent = socket.bytesWritten - before;
          if (url === '/?throw') throw new Error('afterwards');
        }),
      );
      expect([(await ask('/?throw')).status, await stored()]).toEqual([500, []]);
      const { status, body } = await ask();
      expect([status, body === BODY, sent, await stored()]).toEqual([200, true, 0, ['a', 'b']]);
    });

    test("a stream that fails under a @Transactional handler gives 500, even if the handler doesn't throw", async () => {
      async function* chunks() {
        yield* CHUNKS;
        throw new Error('no more');
      }
      const { ask } = await serve(name, ({ stream }) => around(() => stream(chunks())));
      expect([(await ask()).status, await stored()]).toEqual([500, []]);
    });

    test.each(Object.keys(REFUSED))(
      '%s that Node refuses rolls back and gives 500',
      async (what) => {
        const { ask } = await serve(name, ({ request, response }) => {
          // With objects, the first chunk has to be held for the second to be seen in time.
          const isJoined = request.url === '/?joined' || what === 'objects from a stream';
          const answer = () => REFUSED[what](response);
          return isJoined ? around(answer) : add('a').then(async () => void (await answer()));
        });
        for (const path of ['/', '/?joined']) {
          expect([(await ask(path)).status, await stored()]).toEqual([500, []]);
        }
      },
    );
  });

  test('a handler may fill its buffer again once it is told that it was written', async () => {
    const { ask } = await serve('node:http', ({ response }) =>
      around(async () => {
        const buffer = Buffer.alloc(2);
        for (const letter of 'abc')
          await new Promise((r) => response.write(buffer.fill(letter), r));
        response.end();
      }),
    );
    expect((await ask()).body).toBe('aabbcc');
  });

  test('a stream may take longer than waitTimeoutMs, but not stand still for as long', async () => {
    const goOn = gate();
    async function* chunks(stalls: boolean) {
      for (let i = 0; i < 60; i++) yield await sleep(10, 'x');
      if (stalls) await goOn;
    }
    const handler = ({ request, stream }) => around(() => stream(chunks(request.url !== '/')));
    const { ask } = await serve('node:http', handler, { waitTimeoutMs: 400 });
    expect([(await ask('/?stall')).status, await stored()]).toEqual([503, []]);
    goOn.open();
    expect(await ask()).toMatchObject({ status: 200, body: 'x'.repeat(60) });
  });

  describe('past 64 MiB', () => {
    let made: number;
    function* mebibytes(count: number) {
      const chunk = Buffer.alloc(2 ** 20);
      for (made = 0; made < count; made++) yield chunk;
    }

    test('a handler that waits to write more is rolled back, and the error names the limit', async () => {
      const handler = ({ response }) => around(() => pipeline(mebibytes(1000), response));
      const { ask } = await serve('node:http', handler, { waitTimeoutMs: 400 });
      expect([(await ask()).status, await stored()]).toEqual([500, []]);
      expect(reported[0].message).toContain('64 MiB');
      expect(made).toBeLessThanOrEqual(65);
    });

    test('a stream that nobody waits for goes on after the commit', async () => {
      const { url } = await serve('node:http', ({ response }) =>
        around(async () => {
          void pipeline(mebibytes(70), response);
          await eventually(() => expect(made).toBe(63));
        }),
      );
      expect((await (await fetch(url)).arrayBuffer()).byteLength).toBe(70 * 2 ** 20);
      expect(await stored()).toEqual(['a', 'b']);
    });
  });

  test('a client that hangs up on a @Transactional pipeline rolls it back', async () => {
    const [started, hungUp, ended] = [gate(), gate(), gate<string>()];
    async function* chunks() {
      yield* CHUNKS;
      started.open();
      await hungUp;
      yield CHUNK;
    }
    const { start } = await serve('node:http', ({ request, response }) => {
      currentTransaction()!.afterCompletion(ended.open);
      request.socket.on('close', () => hungUp.open());
      return around(() => pipeline(Readable.from(chunks()), response));
    });
    const hangUp = start();
    await started;
    hangUp();
    expect([await ended, await stored()]).toEqual(['rolled-back', []]);
  });

  test("a body that the server's options forbid rolls back", async () => {
    await open();
    const handler = (_, response) => add('a').then(() => response.writeHead(204).end('body'));
    const listener = httpScope(app, handler, { transaction: true });
    const { ask } = await listen(createServer({ rejectNonStandardBodyWrites: true }, listener));
    expect([(await ask()).status, await stored()]).toEqual([500, []]);
  });

  test.each([
    ['a redirect to a path that is not encoded', (reply) => reply.redirect('/книга')],
    ['a header name with a space', (reply) => reply.header('a b', 'c').send({})],
    ['a trailer in Cyrillic', (reply) => reply.trailer('x-sum', async () => 'книга').send('fine')],
  ])('Fastify answers %s with a rollback and 500', async (_, answer) => {
    await open();
    const server = fastify();
    fastifyScope(app, server, { transaction: true });
    server.get('/', (_request, reply) => add('a').then(() => answer(reply)));
    const { ask } = await listen((await server.ready()).server);
    expect([(await ask()).status, await stored()]).toEqual([500, []]);
  });

  test('a @Transactional handler can stream over HTTP/2', async () => {
    await open();
    const server = fastify({ http2: true });
    fastifyScope(app, server, { transaction: true });
    server.get('/', (_, reply) => runInTransaction(async () => reply.send(Readable.from(CHUNKS))));
    const client = connect(await server.listen({ host: '127.0.0.1', port: 0 }));
    try {
      expect((await text(client.request({ ':path': '/' }))) === BODY).toBe(true);
    } finally {
      client.destroy();
      await server.close();
    }
  });

  test("a @Transactional handler can await sendFile's callback, and a logger learns only of what was sent", async () => {
    await open();
    const root = mkdtempSync(join(tmpdir(), 'held-'));
    const logged: number[] = [];
    const server = express()
      .use(expressScope(app, { transaction: true }), (_, response, next) => {
        onFinished(response, () => logged.push(response.statusCode));
        next();
      })
      .get('/', ({ query }, response) =>
        runInTransaction(async () => {
          expect(await new Promise((r) => response.sendFile('a.txt', { root }, r))).toBeUndefined();
          if ('refuse' in query) refuseCommit();
        }),
      );
    try {
      writeFileSync(join(root, 'a.txt'), BODY);
      const { ask } = await listen(createServer(server));
      expect((await ask()).body === BODY).toBe(true);
      await ask('/', { method: 'HEAD' });
      await ask('/?refuse', { method: 'HEAD' });
      await ask('/?refuse');
      await eventually(() => expect(logged).toEqual([200, 200, 500, 500]));
    } finally {
      rmSync(root, { recursive: true });
    }
  });
});

describe.each(SERVER_NAMES)('on PostgreSQL in %s', (name) => {
  const { serve, stored } = useApp('postgres');

  test('a @Transactional handler can stream what it reads as it goes, in its transaction', async () => {
    async function* counts() {
      for (const id of ['c', 'd', 'e']) {
        await add(id);
        yield `${await app.get(EntityManager).count(Note)}`;
      }
    }
    const { ask } = await serve(name, ({ stream }) => around(() => stream(counts())));
    expect([(await ask()).body, await stored()]).toEqual(['234', ['a', 'b', 'c', 'd', 'e']]);
  });

  test('a cursor can be piped to the response, and one that fails half-way gives an error status', async () => {
    async function* lines(rows) {
      for await (const { n } of rows) yield `${n}`;
    }
    const { ask } = await serve(name, async ({ request, stream }) => {
      await add('a');
      const column = request.url === '/' ? '1' : '1 / (500 - g)';
      const from = `(SELECT ${column} AS n FROM generate_series(1, 1000) g)`;
      const query = app.get(EntityManager).createQueryBuilder().select('n').from(from, 't');
      await stream(lines(await query.stream()));
    });
    expect([(await ask('/?fail')).status, await stored()]).toEqual([500, []]);
    expect([(await ask()).body, await stored()]).toEqual(['1'.repeat(1000), ['a']]);
  });
});
