import { once } from 'node:events';
import { get } from 'node:http';
import { eventually } from '../support/timing';
import { createBooks, SHOP_KINDS } from './books';
import { startShop, type Shop } from './programs';

describe.each(SHOP_KINDS)('the web shop on %s', (kind) => {
  // One of the two shops has no admin.
  const ADMIN_TOKEN = kind === 'postgres' ? 'a token for this test' : '';
  let shop: Shop;
  let books: Awaited<ReturnType<typeof createBooks>>;

  beforeAll(async () => {
    books = await createBooks(kind);
    shop = await startShop({ ...books.settings, ADMIN_TOKEN });
  });

  async function api(method: string, path: string, sent?: unknown, more = {}) {
    const headers = { 'content-type': 'application/json', ...more };
    const body = typeof sent === 'string' ? sent : JSON.stringify(sent);
    const response = await fetch(`${shop.url}/api${path}`, { method, headers, body });
    const text = await response.text();
    return { status: response.status, body: text && JSON.parse(text), headers: response.headers };
  }

  const fields = (sku: string) => ({ sku, name: `Part ${sku}`, priceCents: 250, stock: 3 });
  const create = async (sku: string) => (await api('POST', '/parts', fields(sku))).body;

  function post(path: string, form: object, headers = {}) {
    const body = new URLSearchParams({ ...form });
    return fetch(shop.url + path, { method: 'POST', body, headers, redirect: 'manual' });
  }

  /** A visitor with one of the part in a cart. */
  async function cartOf(id: number) {
    const added = await post('/cart/add', { id });
    const cookie = added.headers.get('set-cookie')!.split(';')[0];
    const query = new URL(added.headers.get('location')!, shop.url).search;
    const form = { customer: 'Buyer', email: 'buyer@example.com', total: 250 };
    return {
      cookie,
      query,
      buy: (changes = {}, headers = {}) =>
        post(`/checkout${query}`, { ...form, ...changes }, { cookie, ...headers }),
    };
  }

  const sold = (sku: string) => books.orders(`SELECT id FROM order_lines WHERE sku = '${sku}'`);

  test('an invalid part gets 400 with a message for each field, and is not stored', async () => {
    const bad = { sku: 'BAD', name: 'a\0b', priceCents: 1.5, stock: { gt: 0 } };
    const { status, body } = await api('POST', '/parts', bad);
    expect([status, Object.keys(body.errors)]).toEqual([400, ['name', 'priceCents', 'stock']]);
    expect(await books.orders(`SELECT id FROM parts WHERE sku = 'BAD'`)).toEqual([]);
  });

  test.each([
    [400, 'POST', '/parts', '{not json'],
    [400, 'POST', '/parts', []],
    [400, 'PUT', '/parts/1', fields('NO-VERSION')],
    [400, 'PUT', '/parts/1', { version: 1 }],
    [400, 'GET', '/parts?size=0', undefined],
    [400, 'GET', '/parts?page=-1', undefined],
    [404, 'GET', '/parts/999', undefined],
    [404, 'GET', '/parts/99999999999', undefined],
    [404, 'PUT', '/parts/999', { ...fields('NONE'), version: 1 }],
    [404, 'GET', '/nothing', undefined],
    [409, 'POST', '/parts', fields('GEAR-24')],
  ])('it answers %i to %s %s (%#)', async (status, method, path, sent) => {
    expect(await api(method, path, sent)).toMatchObject({ status, body: { status } });
  });

  test('a part is created as sent, with no say in its id, version or editor', async () => {
    const sent = { ...fields('NEW'), id: 1, version: 9, modifiedBy: 'someone' };
    const { status, body, headers } = await api('POST', '/parts', sent);
    expect([status, body]).toEqual([201, { ...sent, id: body.id, version: 1, modifiedBy: 'api' }]);
    expect(body.id).not.toBe(1);
    expect(await (await fetch(shop.url + headers.get('location'))).json()).toEqual(body);
  });

  test('of ten updates of one version, one wins and the others get 409', async () => {
    const part = await create('RACE');
    const put = (_, i) => api('PUT', `/parts/${part.id}`, { ...part, stock: 100 + i });
    const answers = await Promise.all(Array.from({ length: 10 }, put));
    expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(9).fill(409)]);
    const winner = answers.find(({ status }) => status === 200)!.body;
    expect((await api('GET', `/parts/${part.id}`)).body).toEqual({ ...winner, version: 2 });
  });

  test('an edit over two pages stores nothing until it is confirmed, and shows a conflict', async () => {
    const { id } = await create('WIZARD');
    const { cookie, query } = await cartOf(id);
    const send = (page: string, form = {}) =>
      post(`/parts/${id}/${page}${query}`, form, { cookie });
    const review = (version: number, stock = '7') =>
      send('review', { name: 'Mine', priceCents: '2.50', stock, version });
    const stored = async () => (await api('GET', `/parts/${id}`)).body;

    const page = await fetch(shop.url + (await review(1)).headers.get('location'), {
      headers: { cookie },
    });
    expect(await page.text()).toMatch(/Part WIZARD<\/td><td><b>Mine/);
    await api('PUT', `/parts/${id}`, { ...(await stored()), stock: 50 });
    const conflict = await send('confirm');
    expect([conflict.status, await conflict.text()]).toEqual([
      409,
      expect.stringMatching(/changed while you were editing[^]*value="Mine"[^]*50/),
    ]);
    await review(2, 'many');
    expect((await send('confirm')).status).toBe(400);
    await review(2);
    expect(await stored()).toMatchObject({ name: 'Part WIZARD', stock: 50, version: 2 });
    const clicks = await Promise.all([send('confirm'), send('confirm')]);
    expect(clicks.map(({ status }) => status)).toEqual([303, 303]);
    expect(await stored()).toMatchObject({
      name: 'Mine',
      stock: 7,
      version: 3,
      modifiedBy: 'guest',
    });
  });

  test('only the admin token deletes, and none does if it is not set', async () => {
    const path = `/parts/${(await create('DOOMED')).id}`;
    const remove = (authorization: string) => api('DELETE', path, undefined, { authorization });
    for (const wrong of ['', 'Bearer ', 'Bearer undefined', 'Bearer a token']) {
      expect((await remove(wrong)).status).toBe(401);
    }
    expect((await api('GET', path)).status).toBe(200);
    expect((await remove(`Bearer ${ADMIN_TOKEN}`)).status).toBe(ADMIN_TOKEN ? 204 : 401);
    expect((await api('GET', path)).status).toBe(ADMIN_TOKEN ? 404 : 200);
  });

  test('parts are searched by plain text, and paged', async () => {
    expect((await api('GET', '/parts?q=GEAR,&size=1&page=1')).body).toMatchObject({
      items: [{ sku: 'GEAR-60' }],
      total: 2,
    });
    for (const q of ['%25', '%00%00'])
      expect((await api('GET', `/parts?q=${q}`)).body.total).toBe(0);
  });

  test('/openapi.json names the operations, and the properties that a part has', async () => {
    const { paths, components }: any = await (await fetch(`${shop.url}/openapi.json`)).json();
    expect(Object.values<object>(paths).map(Object.keys)).toEqual([
      ['get', 'post'],
      ['parameters', 'get', 'put', 'delete'],
    ]);
    const { body } = await api('GET', '/parts/1');
    expect(components.schemas.Part.required.sort()).toEqual(Object.keys(body).sort());
  });

  test('a post from another origin, and a request for another host, are refused', async () => {
    for (const from of [{ origin: 'http://localhost:1' }, { 'sec-fetch-site': 'same-site' }]) {
      expect((await post('/cart/add', { id: 1 }, from)).status).toBe(403);
    }
    expect((await post('/cart/add', { id: 1 }, { origin: shop.url })).status).toBe(303);
    const [response] = await once(get(shop.url, { headers: { host: 'other.test' } }), 'response');
    expect(response.resume().statusCode).toBe(421);
  });

  test('six buyers of the last three get three orders, each in the ledger', async () => {
    const { id } = await create('LAST');
    const carts = await Promise.all(Array.from({ length: 6 }, () => cartOf(id)));
    const answers = await Promise.all(carts.map(({ buy }) => buy()));
    expect(answers.map(({ status }) => status).sort()).toEqual([303, 303, 303, 409, 409, 409]);
    expect(await sold('LAST')).toHaveLength(3);
    expect(
      await books.ledger(`SELECT order_id AS id FROM entries WHERE account = 'sales' ORDER BY 1`),
    ).toEqual(await books.orders('SELECT id FROM orders ORDER BY 1'));
  });

  test('each click of a checkout leads to the one order, and no other visitor sees the cart or the order', async () => {
    const { id } = await create('ONCE');
    const [mine, { cookie }] = [await cartOf(id), await cartOf(id)];
    const asOther = async (path) => (await fetch(shop.url + path, { headers: { cookie } })).status;
    expect(await asOther(`/cart${mine.query}`)).toBe(410);
    const answers = [...(await Promise.all([mine.buy(), mine.buy()])), await mine.buy()];
    expect(await sold('ONCE')).toHaveLength(1);
    const [order, ...others] = answers.map(({ headers }) => headers.get('location'));
    expect([order, ...others]).toEqual([expect.stringMatching(/^\/orders\/\d+$/), order, order]);
    expect(await asOther(order)).toBe(404);
    expect((await mine.buy({}, { cookie })).status).toBe(410);
  });

  test('the catalogue opens for a client that keeps no cookie, and for a cart that is gone', async () => {
    const { cookie } = await cartOf(1);
    for (const [path, headers] of [
      ['/?q=gear', {}],
      ['/?q=gear&cid=gone', { cookie }],
    ] as const) {
      const response = await fetch(shop.url + path, { headers });
      expect([response.status, response.url]).toEqual([
        200,
        expect.stringMatching(/q=gear&cid=.{36}$/),
      ]);
    }
  });

  test.each([
    ['de-CH, en;q=0.5', 'de', 'Geben Sie einen Preis'],
    ['de;q=0.2, en-GB', 'en', 'Enter a price'],
    ['fr', 'en', 'Enter a price'],
    ['de;;q=x,,../', 'en', 'Enter a price'],
  ])('with Accept-Language %s, a validation message is in %s', async (accepted, code, message) => {
    const sent = { ...fields('FREE'), priceCents: 0 };
    const { body, headers } = await api('POST', '/parts', sent, { 'accept-language': accepted });
    expect(body.errors.priceCents).toContain(message);
    expect([headers.get('content-language'), headers.get('vary')]).toEqual([
      code,
      'accept-language',
    ]);
  });

  test('a German buyer gets pages, refusals and the mail in German, with names left as they are', async () => {
    const german = { 'accept-language': 'de' };
    const { id } = await create('DEUTSCH');
    const { cookie, buy } = await cartOf(id);
    const [refused, inEnglish] = await Promise.all([
      buy({ email: 'x' }, german),
      fetch(`${shop.url}/nothing`),
    ]);
    expect(await refused.text()).toMatch(
      /lang="de".*nichts bestellt.*2,50\s€.*eine E-Mail-Adresse/s,
    );
    expect(await inEnglish.text()).toContain('There is nothing here.');

    const customer = '$t(Cart) {{id}} $$';
    const order = (await buy({ customer, email: 'kunde@example.com' }, german)).headers.get(
      'location',
    );
    const page = await fetch(shop.url + order, { headers: { cookie, ...german } });
    expect(await page.text()).toContain(`Vielen Dank, ${customer}<`);
    await eventually(() =>
      expect(shop.output.stdout).toMatch(
        /kunde@example.com: Bestellung \d+ ist bestätigt: 2,50\s€/,
      ),
    );
  });

  test("a validation message names its constraint's limit in the buyer's way", async () => {
    const { body: part } = await api('POST', '/parts', {
      ...fields('DEAR'),
      priceCents: 1_000_000,
    });
    const { cookie, query, buy } = await cartOf(part.id);
    for (let count = 1; count <= 100; count++)
      await post(`/cart/add${query}`, { id: part.id }, { cookie });
    const refused = await buy({ total: 101_000_000 }, { 'accept-language': 'de' });
    expect(await refused.text()).toMatch(/höchstens 1\.000\.000,00\s€/);
  });

  test('the books are audited when the night has come', async () => {
    await books.orders(`UPDATE typeorm_units_jobs SET run_at = 0 WHERE name = '@nightly-audit'`);
    await eventually(() =>
      expect(shop.output.stdout).toMatch(/nightly audit: .*The books balance/),
    );
  });

  test('nobody pays a price that they have not seen', async () => {
    const part = await create('DEARER');
    const cart = await cartOf(part.id);
    await api('PUT', `/parts/${part.id}`, { ...part, priceCents: 999 });
    expect(await (await cart.buy()).text()).toMatch(/total has changed.*€9\.99/s);
    expect(await sold('DEARER')).toEqual([]);
  });

  test('a signal closes it, and it has logged no error', async () => {
    expect(await shop.stop(kind === 'postgres' ? 'SIGTERM' : 'SIGINT')).toEqual({
      code: 0,
      stdout: expect.stringContaining('The shop is closed.'),
      stderr: '',
    });
  });
});
