// Express without a transaction is the oracle for what the client gets.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import fc from 'fast-check';
import { EntityManager } from 'typeorm';
import { createContainer, currentTransaction, runInTransaction } from 'typeorm-units';
import type { Container } from 'typeorm-units';
import { expressScope } from 'typeorm-units/http';
import { Note, useNotes } from '../support/notes';
import { gate, nextTurn } from '../support/timing';
import { listen } from './http-servers';

const { config, stored } = useNotes('sqlite');
const SIZES = [0, 10, 2000, 70_000, 300_000];
const TEXT = Array.from({ length: 60_000 }, (_, i) => Math.imul(i, 2654435761).toString(36)).join();
const text = (size: number) => TEXT.slice(0, size);

let app: Container;
let reported: unknown[];
let root: string;

beforeAll(() => {
  root = mkdtempSync(join(tmpdir(), 'static-'));
  for (const size of SIZES) writeFileSync(join(root, `${size}.txt`), text(size));
});
afterAll(() => rmSync(root, { recursive: true }));
beforeEach(async () => {
  reported = [];
  app = await createContainer(await config({ onError: (error) => reported.push(error) }));
});

function serve(order: string, transaction: boolean, ...handlers: express.Handler[]) {
  const middleware = {
    scope: expressScope(app, { transaction }),
    compression: compression(),
    session: session({ secret: 't', resave: false, saveUninitialized: true, genid: () => 'id' }),
  };
  const server = express()
    .use(order.split(', ').map((name) => middleware[name]))
    .use(express.static(root))
    .get('/', ...handlers, () => {})
    .use((error, _request, response, _next) => response.status(500).send(error.message));
  return listen(createServer(server));
}

const WAYS: Record<string, (response: express.Response, chunks: string[]) => unknown> = {
  send: (response, chunks) => response.send(chunks.join('')),
  pipe: (response, chunks) => Readable.from(chunks).pipe(response),
  pipeline: (response, chunks) => pipeline(Readable.from(chunks), response),
  iterable: (response, chunks) => pipeline(chunks, response),
  async file(response, [chunk = '']) {
    const error = await new Promise((r) => response.sendFile(`${chunk.length}.txt`, { root }, r));
    if (error) response.sendStatus(416);
  },
  burst(response, chunks) {
    for (const chunk of chunks) response.write(chunk);
    response.end();
  },
  async drain(response, chunks) {
    response.writeHead(response.statusCode, { 'x-head': ['a', 'b'] });
    for (const chunk of chunks) if (!response.write(chunk)) await once(response, 'drain');
    response.end();
    await once(response, 'finish');
  },
  async flush(response, chunks) {
    response.flushHeaders();
    for (const chunk of chunks) {
      response.write(Buffer.from(chunk));
      response.flush();
      await nextTurn();
    }
    response.end('.');
  },
};

const anyRequest = fc.record({
  method: fc.constantFrom('GET', 'GET', 'GET', 'HEAD'),
  headers: fc.constantFrom<Record<string, string>>(
    { 'accept-encoding': 'gzip' },
    { 'accept-encoding': 'br' },
    { 'accept-encoding': 'identity' },
    { 'if-none-match': '*', 'cache-control': 'max-age=0' },
    { range: 'bytes=5-1500' },
  ),
});
const anyPlan = fc.record({
  way: fc.constantFrom('static', ...Object.keys(WAYS)),
  sizes: fc.array(fc.constantFrom(...SIZES), { maxLength: 3 }),
  status: fc.constantFrom(200, 200, 201, 204, 404),
  type: fc.constantFrom('text', 'png'),
  isJoined: fc.boolean(),
});

describe.each([
  'compression, scope',
  'scope, compression',
  'compression, session, scope',
  'session, scope, compression',
  'compression, scope, session',
  'scope, compression, session',
])('with %s', (order) => {
  test('a short piped answer and static files of every size arrive', async () => {
    const { ask } = await serve(order, true, (_, response) => {
      Readable.from(['short']).pipe(response.type('text'));
    });
    expect((await ask()).body).toBe('short');
    for (const size of SIZES) {
      const { body, headers } = await ask(`/${size}.txt`);
      expect([body === text(size), headers.has('content-encoding')]).toEqual([true, size > 1024]);
    }
  });

  test('a transaction changes nothing of the status, the headers or the body', async () => {
    const handler: express.Handler = async ({ query }, response) => {
      const { way, sizes, status, type, isJoined } = JSON.parse(query.plan as string);
      const answer = async () => WAYS[way](response.status(status).type(type), sizes.map(text));
      await (isJoined ? runInTransaction(answer) : answer());
    };
    const servers = [await serve(order, false, handler), await serve(order, true, handler)];
    const same = fc.asyncProperty(anyPlan, anyRequest, async (plan, init) => {
      const path =
        plan.way === 'static' ? `/${plan.sizes[0] ?? 0}.txt` : `/?plan=${JSON.stringify(plan)}`;
      const [plain, held] = await Promise.all(
        servers.map(async ({ ask }) => {
          const { status, headers, body } = await ask(path, init);
          return { status, headers: { ...Object.fromEntries(headers), date: '' }, body };
        }),
      );
      expect(held).toEqual(plain);
    });
    await fc.assert(same, { seed: 7, numRuns: 30, endOnFailure: true });
    expect(reported).toEqual([]);
  });

  test('an event that is flushed during the commit arrives while the stream stays open', async () => {
    const received = gate();
    const { url } = await serve(order, true, async (_, response) => {
      response.type('text/event-stream').flushHeaders();
      response.write('data: 1\n\n');
      response.flush();
      await received;
      response.end();
    });
    const { value } = await (await fetch(url)).body!.getReader().read();
    received.open();
    expect(Buffer.from(value!).toString()).toBe('data: 1\n\n');
  });

  test('a commit that fails gives an error that can be read, and nothing of the answer', async () => {
    const { ask } = await serve(order, true, async ({ query }, response) => {
      await app.get(EntityManager).insert(Note, { id: 'a' });
      currentTransaction()!.beforeCommit(() => Promise.reject(new Error('no commit')));
      const answer = async () => WAYS[query.way as string](response.type('text'), [TEXT, TEXT]);
      await ('joined' in query ? runInTransaction(answer) : answer());
    });
    expect(await ask('/?way=send')).toMatchObject({ status: 500, body: 'no commit' });
    expect(await ask('/?way=pipeline&joined')).toMatchObject({ status: 500, body: 'no commit' });
    expect(await ask('/?way=pipe')).toMatchObject({ status: 500, body: 'Internal Server Error\n' });
    expect(await stored()).toEqual([]);
  });

  test('a chunk of the wrong type rolls back', async () => {
    const { ask } = await serve(order, true, async (_, response) => {
      await app.get(EntityManager).insert(Note, { id: 'a' });
      response.type('text').write(42);
    });
    expect([await ask(), await stored()]).toMatchObject([{ status: 500 }, []]);
  });
});
