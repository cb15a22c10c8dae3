import { once } from 'node:events';
import { get } from 'node:http';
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
    const query = added.headers.get('location')!.slice(1);
    const form = { customer: 'Buyer', email: 'buyer@example.com', total: 250 };
    return { cookie, query, buy: () => post(`/checkout${query}`, form, { cookie }) };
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

  test('a double click orders once, and no other visitor sees the cart or the order', async () => {
    const { id } = await create('ONCE');
    const [mine, { cookie }] = [await cartOf(id), await cartOf(id)];
    const asOther = async (path) => (await fetch(shop.url + path, { headers: { cookie } })).status;
    expect(await asOther(`/cart${mine.query}`)).toBe(410);
    const answers = await Promise.all([mine.buy(), mine.buy()]);
    expect(await sold('ONCE')).toHaveLength(1);
    expect(
      await asOther(answers.find(({ status }) => status === 303)!.headers.get('location')),
    ).toBe(404);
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
