import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, before, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Test } from '@nestjs/testing';
import { Client } from 'pg';
import { DataSource } from 'typeorm';
import { TransactionStateError } from 'typeorm-units';
import { AppModule } from './app.module.js';
import { PLACES } from './controllers.js';
import { Checkout, Entries, Injected, Shop } from './services.js';

let app: INestApplication;
let url: string;

before(async () => {
  app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  url = await app.getUrl();
});
// Nest would run the shutdown hooks again at a second close().
after(() => app.getHttpServer().listening && app.close());

function post(path: string, body: object, headers = {}) {
  return fetch(url + path, {
    method: 'POST',
    headers: { 'content-type': 'application/json', connection: 'close', ...headers },
    body: JSON.stringify(body),
  });
}

/** The tables in which another connection finds an id. */
async function stored(id: string) {
  const tables = [];
  const { FIRST_URL: orders, SECOND_URL: entry } = process.env;
  for (const [table, database] of Object.entries({ orders, entry })) {
    const client = new Client(database);
    await client.connect();
    const { rowCount } = await client.query(`SELECT FROM ${table} WHERE id = $1`, [id]);
    await client.end();
    if (rowCount) tables.push(table);
  }
  return tables;
}

const BOTH = ['orders', 'entry'];
const node = (...args: string[]) => execFileSync(process.execPath, args, { encoding: 'utf8' });

test('the library resolves the Nest that this run is for', () => {
  const paths = `[require.resolve('typeorm-units/nest')]`;
  const version = node(
    '-p',
    `require(require.resolve('@nestjs/core/package.json', { paths: ${paths} })).version`,
  );
  assert.equal(version.split('.')[0], process.env.NEST);
});

test('the main entry loads no Nest, and the Nest entry no @nestjs/typeorm', () => {
  const loadedBy = (entry: string) => {
    const files = node('-p', `require('${entry}'), Object.keys(require.cache).join()`);
    return [...new Set(files.match(/(?<=@nestjs.)\w+/g))].sort();
  };
  assert.deepEqual(loadedBy('typeorm-units'), []);
  assert.deepEqual(loadedBy('typeorm-units/nest'), ['common', 'core']);
});

test('an ES module can import the Nest entry ahead of Nest', () => {
  const code = `import { UnitsModule } from 'typeorm-units/nest'; import '@nestjs/core';
    console.log(UnitsModule.name)`;
  assert.equal(node('--input-type=module', '-e', code).trim(), 'UnitsModule');
});

test('onModuleInit has written to both units', async () => {
  assert.deepEqual(await stored('opened'), BOTH);
});

test('@Unit goes by the declared type', () => {
  const { units, bare, manager, source, ledgerSource, orders, entries } = app.get(Injected);
  assert.ok(source === app.get(DataSource));
  assert.ok(ledgerSource === units.dataSource('ledger'));
  assert.ok(manager === source.manager && orders.manager === manager);
  assert.ok(bare === ledgerSource.manager && entries.manager === bare);
});

test('a request commits through both kinds of repository', async () => {
  assert.equal((await post('/orders', { id: 'paid', total: 500 })).status, 201);
  assert.deepEqual(await stored('paid'), BOTH);
  assert.deepEqual(await (await fetch(`${url}/orders/above/1`)).json(), {
    entries: [{ id: 'paid', amount: 500, currency: 'EUR' }],
    exactly: 1,
  });
});

test('an exception after both writes undoes both, and keeps its status', async () => {
  assert.equal((await post('/orders', { id: 'large', total: 5000 })).status, 409);
  assert.deepEqual(await stored('large'), []);
});

test('a constraint that fails in the second unit undoes the first', async () => {
  assert.equal((await post('/orders', { id: 'free', total: 0 })).status, 500);
  assert.deepEqual(await stored('free'), []);
});

test('concurrent requests each have their own transaction', async () => {
  const orders = Array.from({ length: 30 }, (_, n) => ({ id: `n${n}`, total: n % 2 ? 5000 : 2 }));
  await Promise.all(orders.map((order) => post('/orders', order)));
  for (const { id, total } of orders) assert.deepEqual(await stored(id), total === 2 ? BOTH : []);
});

for (const place of PLACES) {
  test(`@Transactional ${place} keeps the route, its arguments and its guard`, async () => {
    const response = await post(`/${place}/${place}`, { total: 7 });
    assert.deepEqual(await response.json(), { id: place, total: 7, inTransaction: true });
    assert.deepEqual([response.status, response.headers.get('x-shop')], [202, 'open']);
    assert.deepEqual(await stored(place), ['orders']);

    assert.equal((await post(`/${place}/lost?fail=1`, { total: 7 })).status, 409);
    assert.equal((await post(`/${place}/lost`, { total: 7 }, { 'x-banned': '1' })).status, 403);
    assert.deepEqual(await stored('lost'), []);
  });

  test(`@Transactional ${place} leaves the Swagger document as it is`, () => {
    const { paths } = SwaggerModule.createDocument(app, new DocumentBuilder().build());
    const plain = paths['/nowhere/{id}'].post!;
    assert.deepEqual([plain.summary, plain.parameters?.length], ['Saves an order', 2]);
    assert.match(JSON.stringify(plain.requestBody), /OrderDto/);
    assert.deepEqual(paths[`/${place}/{id}`].post, plain);
  });
}

test('shutdown lets a request, a background transaction and the hooks finish', async () => {
  const [checkout, shop, { units }] = [app.get(Checkout), app.get(Shop), app.get(Injected)];
  const hold = () =>
    new Promise<() => void>((held) => {
      shop.pause = () => ((shop.pause = () => {}), new Promise<void>((go) => held(go)));
    });
  const request = post('/orders', { id: 'request', total: 3 });
  const finishRequest = await hold();
  const background = checkout.place({ id: 'background', total: 3 });
  const finishBackground = await hold();

  const closed = app.close();
  while (app.getHttpServer().listening) await sleep(5);
  finishRequest();
  assert.equal((await request).status, 201);

  const probe = () => units.manager().transaction((manager) => manager.query('SELECT 1'));
  await assert.rejects(async () => {
    for (let attempt = 0; attempt < 1000; attempt++) await probe().then(() => sleep(5));
  }, TransactionStateError);
  finishBackground();
  await Promise.all([background, closed]);

  for (const id of ['request', 'background', 'closed']) assert.deepEqual(await stored(id), BOTH);
  for (const name of ['default', 'ledger']) assert.ok(!units.dataSource(name).isInitialized);
});

test('overrideProvider replaces a repository in a second start of the same module', async () => {
  const booked: string[] = [];
  const module = await Test.createTestingModule({ imports: [AppModule] })
    .overrideProvider(Entries)
    .useValue({ book: ({ id }: { id: string }) => booked.push(id) })
    .compile();
  await (await module.init()).close();
  assert.deepEqual(booked, ['opened', 'closed']);
  assert.deepEqual(await stored('closed'), ['orders']);
});
