import { createBooks, SHOP_KINDS } from './books';
import { run } from './programs';

const TOUR = 'examples/shop/tour.ts';

test.each(SHOP_KINDS)(
  'on %s the tour runs twice, and its migrations match its entities',
  async (kind) => {
    const { settings, orders, ledger } = await createBooks(kind);
    const first = await run(TOUR, settings);
    expect(first).toMatchObject({ code: 0, stderr: '' });
    expect(first.stdout).toContain(kind === 'postgres' ? "'jta'" : "'resource-local'");
    // Now the databases are as a release without jobs has left them.
    for (const unit of [orders, ledger]) {
      await unit('DROP TABLE typeorm_units_jobs');
      await unit(`DELETE FROM migrations WHERE name LIKE '%JobTable%'`);
    }
    const second = await run(TOUR, { ...settings, PREPARED_STATEMENTS: 'false' });
    expect(second).toMatchObject({ code: 0, stderr: '' });
    expect(second.stdout).toContain('orders: 2, worth €30.00; ledger entries: 4');
    expect(second.stdout.match(/mail to/g)).toHaveLength(1);

    const placed = await orders('SELECT id, total_cents, created_by FROM orders ORDER BY id');
    expect(placed).toMatchObject(Array(2).fill({ total_cents: 1500, created_by: 'tour' }));
    expect(await ledger('SELECT order_id, amount_cents FROM entries ORDER BY 1, 2')).toEqual(
      placed.flatMap(({ id }) =>
        [-1500, 1500].map((cents) => ({ order_id: id, amount_cents: cents })),
      ),
    );
    for (const unit of [orders, ledger]) {
      expect(await unit(`SELECT id FROM migrations WHERE name LIKE '%JobTable%'`)).toHaveLength(1);
    }
    const diff = await run('test/examples/schema-diff.ts', settings);
    expect(JSON.parse(diff.stdout)).toEqual({ orders: [], ledger: [] });
  },
  120_000,
);

test('the tour fails if the books do not balance', async () => {
  const { settings, ledger } = await createBooks('sqlite');
  await run(TOUR, settings);
  await ledger('UPDATE entries SET amount_cents = amount_cents * 2 RETURNING id');
  expect(await run(TOUR, settings)).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('DO NOT balance'),
  });
}, 120_000);

test('one URL without the other is refused by name', async () => {
  const { code, stderr } = await run(TOUR, { ORDERS_URL: 'postgres://u:hush@127.0.0.1/orders' });
  expect([code, stderr]).toEqual([1, expect.stringContaining('Error: LEDGER_URL is not set')]);
  expect(stderr).not.toContain('hush');
});

test('the crash demo leaves a branch in doubt, and recovers it with its mail', async () => {
  const { code, stdout, stderr } = await run('examples/shop/crash-demo.ts');
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/DO NOT balance.*mail to unlucky@example.com: Order 1 is confirmed/s);
  expect(stdout).toMatch(
    /SIGKILL.*in doubt in ledger.*DO NOT balance.*committed in ledger.*entries: 2.*books balance/s,
  );
}, 120_000);
