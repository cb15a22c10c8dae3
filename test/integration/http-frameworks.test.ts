import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import session from 'express-session';
import fastify from 'fastify';
import { EntityManager } from 'typeorm';
import * as units from 'typeorm-units';
import { expressScope, fastifyScope, httpScope, httpStatusOf } from 'typeorm-units/http';
import { Note, useNotes } from '../support/notes';
import { failureOf, gate } from '../support/timing';
import { listen } from './http-servers';

@units.Scoped('session')
class Visits {
  count = 0;
}

@units.Scoped('request')
class Work {
  readonly done = 'in scope';
}

const { config, stored } = useNotes('sqlite');
let app: units.Container;
let reported: any[];
const add = (id: string) => app.get(EntityManager).insert(Note, { id });
const refuseCommit = () =>
  units.currentTransaction()!.beforeCommit(() => Promise.reject(new Error('no commit')));
const json = {
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  body: '{"id":"a"}',
};
const sessions = (store?) =>
  session({ secret: 't', resave: false, saveUninitialized: true, store });
const showError = (error, _request, response, _next) => response.send(`handled: ${error.message}`);

/** Calls back as a client with one shared socket does: in the context in which that was opened. */
const elsewhere = new AsyncResource('elsewhere');
const loseContext = (callback) => elsewhere.runInAsyncScope(() => setImmediate(callback));

beforeEach(async () => {
  reported = [];
  const given = await config({ onError: (error) => reported.push(error) });
  app = await units.createContainer(given, { beans: [Visits, Work] });
});

describe('Express', () => {
  const serve = (server) => listen(createServer(server));

  test('the session and the transaction survive a store, a parser and middleware that lose the context', async () => {
    const store = new session.MemoryStore();
    const get = store.get.bind(store);
    store.get = (id, callback) => void loseContext(() => get(id, callback));
    const server = express()
      .use(sessions(store), expressScope(app, { transaction: true }), express.json())
      .use((_request, _response, next) => loseContext(next))
      .post('/', async (request, response) => {
        await add(request.body.id);
        response.status(400).send(`visit ${++app.get(Visits).count}`);
      });
    const { ask } = await serve(server);
    const cookie = (await ask('/', json)).headers.get('set-cookie')!.split(';')[0];
    expect((await ask('/', { ...json, headers: { ...json.headers, cookie } })).body).toBe(
      'visit 2',
    );
    expect((await ask('/', json)).body).toBe('visit 1');
    expect(await stored()).toEqual([]);
  });

  test("the application's own async context reaches its handlers", async () => {
    const own = new AsyncLocalStorage<string>();
    const server = express()
      .use(expressScope(app), (_request, _response, next) => own.run('kept', next))
      .get('/', (_, response) => response.send(own.getStore()));
    expect((await (await serve(server)).ask()).body).toBe('kept');
  });

  test('next(error) rolls back, and a success that follows it by mistake is not sent', async () => {
    const server = express()
      .use(expressScope(app, { transaction: true }))
      .get('/', async (_, response, next) => {
        await add('a');
        next(new Error('no'));
        response.send('fine');
      })
      .use(showError);
    expect(await (await serve(server)).ask()).toMatchObject({ status: 500, body: 'handled: no' });
    expect(await stored()).toEqual([]);
  });

  test('an error of middleware outside routes rolls back, even if it is answered with a redirect', async () => {
    const router = express.Router();
    router.use(() => add('a').then(() => Promise.reject(new Error('no'))));
    router.use((_error, _request, response, _next) => response.redirect('/sorry'));
    const { ask } = await serve(express().use(expressScope(app, { transaction: true }), router));
    expect([(await ask()).status, await stored()]).toEqual([302, []]);
  });

  test('after an error handler has let the request go on, the rest has a transaction of its own', async () => {
    const server = express()
      .use(expressScope(app, { transaction: true }))
      .use(() => add('lost').then(() => Promise.reject(new Error('no'))))
      .use((_error, _request, _response, next) => next())
      .get('/:status', async ({ params: { status } }, response) => {
        await add(status);
        response.sendStatus(Number(status));
      });
    const { ask } = await serve(server);
    expect([(await ask('/400')).status, (await ask('/201')).status]).toEqual([400, 201]);
    expect([await stored(), reported]).toEqual([['201'], []]);
  });

  test("next() and next('route') go on in the same transaction", async () => {
    const server = express()
      .use(expressScope(app, { transaction: true }))
      .get('/', (_request, _response, next) => add('a').then(() => next('route')))
      .get('/', (_request, _response, next) => add('b').then(() => next()))
      .get('/', (_, response) => response.send(units.currentTransaction()!.name));
    expect((await (await serve(server)).ask()).body).toBe('HTTP GET');
    expect(await stored()).toEqual(['a', 'b']);
  });

  test.each(['before', 'after'])(
    "a failed commit reaches a router's error handler when express-session wraps the response %s us",
    async (order) => {
      const both = [sessions(), expressScope(app, { transaction: true })];
      const router = express.Router().get('/', async (_, response) => {
        await add('a');
        units.currentTransaction()!.beforeCommit(async () => {
          while (!response.writableEnded) await new Promise(setImmediate);
        });
        refuseCommit();
        response.send('fine');
      });
      const server = express().use(
        order === 'before' ? both : both.reverse(),
        router.use(showError),
      );
      const { ask } = await serve(server);
      expect(await ask()).toMatchObject({ status: 500, body: 'handled: no commit' });
    },
  );

  test('a second scope on one request is refused', async () => {
    const { ask } = await serve(express().use(expressScope(app), expressScope(app), showError));
    expect((await ask()).body).toContain('already has a request scope');
  });
});

describe('Fastify', () => {
  const serve = async (server) => listen((await server.ready()).server);

  function make() {
    const server = fastify();
    server.addHook('onRequest', async (request: any) => {
      request.session = { sessionId: 'ann' };
    });
    fastifyScope(app, server, { transaction: true });
    return server;
  }

  test('a returned payload commits, past a hook that loses the context', async () => {
    const server = make();
    server.addHook('preHandler', (_request, _reply, done) => void loseContext(done));
    server.post('/', async (request: any) => {
      await add(request.body.id);
      return [++app.get(Visits).count, units.currentTransaction()!.name];
    });
    const { body } = await (await serve(server)).ask('/', json);
    expect([JSON.parse(body), await stored()]).toEqual([[1, 'HTTP POST'], ['a']]);
    await app.close();
    expect(reported).toEqual([]);
  });

  test('a payload that cannot be serialized rolls back', async () => {
    const server = make().get('/', () => add('a').then(() => ({ big: 1n })));
    expect([(await (await serve(server)).ask()).status, await stored()]).toEqual([500, []]);
  });

  test('a hijacked reply is not sent if its commit fails', async () => {
    const server = make().get('/', (_, reply) => {
      refuseCommit();
      reply.hijack().raw.end('fine');
    });
    expect((await (await serve(server)).ask()).status).toBe(500);
    expect(reported).toMatchObject([{ message: 'no commit' }]);
  });

  test('a callback keeps the scope of a handler that returns the reply, when the client hangs up', async () => {
    const [started, seen] = [gate(), gate<unknown>()];
    const server = make().get('/', async (_, reply) => {
      started.open();
      void once(reply.raw, 'close')
        .then(() => add('a'))
        .then(() => void reply.send(app.get(Work).done))
        .then(() => seen.open('answered'), seen.open);
      return reply;
    });
    const hangUp = (await serve(server)).start();
    await started;
    hangUp();
    expect(await seen).toBe('answered');
  });
});

describe('node:http', () => {
  const serve = (handler, options?) => listen(createServer(httpScope(app, handler, options)));

  test("an error is answered without its message, and reported if it is the server's", async () => {
    const { ask } = await serve(async ({ url }) => {
      throw url === '/ours' ? new Error('secret') : new units.NoResultError('secret');
    });
    expect(await ask('/ours')).toMatchObject({ status: 500, body: 'Internal Server Error\n' });
    expect(await ask('/theirs')).toMatchObject({ status: 404, body: 'Not Found\n' });
    expect(reported).toMatchObject([{ message: 'secret' }]);
  });

  test('an error in mid-response cuts it off', async () => {
    const { ask } = await serve(async (_, response) => {
      await new Promise((resolve) => response.write('half', resolve));
      throw new Error('no');
    });
    await expect(ask()).rejects.toThrow('terminated');
  });

  test('an error handler that fails is answered for', async () => {
    const fail = () => Promise.reject(new Error('again'));
    expect((await (await serve(fail, { errorHandler: fail })).ask()).status).toBe(500);
  });
});

test.each([
  [() => expressScope(Promise.resolve(app) as any), 'awaited result of createContainer()'],
  [() => expressScope(app, { transactional: true } as any), "Did you mean 'transaction'?"],
  [
    () => expressScope(app, { transaction: { retry: { attempts: 2 } } as any }),
    'cannot have retry',
  ],
  [() => expressScope(app, { transaction: { isolation: 'x' as any } }), 'isolation must be'],
  [() => expressScope(app, { graceMs: -1 }), 'graceMs must be'],
  [() => httpScope(app, {} as any), 'a handler'],
  [() => fastifyScope(app, {} as any), 'the server'],
])('a mistake in the set-up is refused at once (%#)', (setUp, message) => {
  expect(setUp).toThrow(message);
});

test(`a page's sort that does not fit is the client's mistake, and a method's name is not`, async () => {
  class Notes extends units.CrudRepository(Note) {
    @units.Query('select * from note', { result: 'page' }) bySql;
  }
  const notes = app.get(Notes);
  const request = { page: 0, size: 1, sort: { nothing: 'ASC' } };
  const calls = [notes.findPage(request), notes.bySql(request), notes.findByNothing('a')];
  const errors = await Promise.all(calls.map(failureOf));
  expect(errors.map(({ name }) => name)).toEqual(Array(3).fill('QueryDerivationError'));
  expect(errors.map(httpStatusOf)).toEqual([400, 400, 500]);
});

test('errors map to statuses, and an outcome in doubt is never one that invites a retry', async () => {
  await add('a');
  const cause = await failureOf(add('a'));
  const refused = Object.assign(new Error(), { code: 'ECONNREFUSED' });
  const fates = { committed: ['a'], rolledBack: ['b'], unknown: [] };
  const cases = [
    [new units.EntityValidationError('Note', []), 400],
    [new units.QueryArgumentError(''), 400],
    [await failureOf(app.get(EntityManager).findOneByOrFail(Note, { id: 'b' })), 404],
    [new units.OptimisticLockError('Note', 1, 'a'), 409],
    [cause, 409],
    [new units.TransactionRolledBackError('', { cause }), 409],
    [new units.TransactionRolledBackError('', { cause: new Error() }), 500],
    [new units.WaitTimeoutError(''), 503],
    [refused, 503],
    [new units.PartialCommitError('', fates, { cause }), 500],
    [new units.OutcomeUnknownError('', { cause: refused }), 500],
    [new Error('another'), undefined],
    [null, undefined],
  ];
  expect(cases.map(([error]) => httpStatusOf(error))).toEqual(cases.map(([, status]) => status));
});
