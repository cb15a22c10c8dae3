import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { chromium, type Browser, type BrowserContext, type Page } from 'playwright-core';
import { startShop, type Shop } from '../examples/programs';

const DATA_DIR = mkdtempSync(join(tmpdir(), 'typeorm-units-'));
let shop: Shop;
let browser: Browser;
let visitor: BrowserContext;

function findChromium() {
  const folders = process.env.PATH!.split(delimiter);
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const paths = names.flatMap((name) => folders.map((folder) => join(folder, name)));
  const path = process.env.CHROMIUM || paths.find((path) => existsSync(path));
  if (!path) throw new Error('Chromium is not on PATH. Install it, or set CHROMIUM to its path.');
  return path;
}

beforeAll(async () => {
  const args = ['--disable-gpu', '--disable-quic'];
  browser = await chromium.launch({ executablePath: findChromium(), args });
  shop = await startShop({ DATA_DIR });
});

beforeEach(async () => {
  visitor = await browser.newContext({ viewport: { width: 1200, height: 860 } });
});

afterEach(() => visitor.close());

afterAll(async () => {
  await browser?.close();
  rmSync(DATA_DIR, { recursive: true, force: true });
});

async function openTab(path = '/') {
  const tab = await visitor.newPage();
  await tab.goto(shop.url + path);
  return tab;
}

/** Every click here leads to another page. */
async function click(tab: Page, role: 'button' | 'link', name: string | RegExp) {
  await Promise.all([tab.waitForEvent('load'), tab.getByRole(role, { name }).click()]);
}

async function submit(tab: Page, button: string, fields: Record<string, string>) {
  for (const [label, value] of Object.entries(fields)) await tab.getByLabel(label).fill(value);
  await click(tab, 'button', button);
}

/** What a screen reader says of a field, after its label. */
async function noteOf(tab: Page, label: string) {
  const id = await tab.getByLabel(label).getAttribute('aria-describedby');
  return id && tab.locator(`#${id}`).innerText();
}

async function shoot(tab: Page, name: string) {
  const { SCREENSHOTS } = process.env;
  if (SCREENSHOTS) await tab.screenshot({ path: join(SCREENSHOTS, `${name}.png`), fullPage: true });
}

const rowsOf = async (tab: Page) =>
  (await tab.locator('tbody tr').allInnerTexts()).map((row) => row.replace(/\s+/g, ' '));
const buyer = { Name: 'A buyer', Email: 'buyer@example.com' };

test('two tabs of one visitor buy from separate carts', async () => {
  const first = await openTab();
  await click(first, 'button', 'Add to cart: Brass gear');
  await click(first, 'button', 'Add to cart: Brass gear');
  await click(first, 'button', 'Add to cart: Ball bearing');
  await shoot(first, 'catalogue');
  const second = await openTab();
  await click(second, 'link', 'Next');
  await click(second, 'button', 'Add to cart: Lock nut');
  expect(await second.getByRole('navigation', { name: 'Pages' }).innerText()).toContain('2 of 2');

  for (const tab of [first, second]) await click(tab, 'link', /^Cart/);
  await click(first, 'button', 'Remove Ball bearing');
  await submit(first, 'Place order', buyer);
  expect(await first.getByRole('status').innerText()).toContain('is confirmed');
  expect(await rowsOf(first)).toEqual([
    'Brass gear, 24 teeth 2 €25.80',
    'receivable €25.80',
    'sales -€25.80',
  ]);
  await shoot(first, 'order');

  await submit(second, 'Place order', buyer);
  expect(await rowsOf(second)).toEqual([
    'Lock nut, M12 1 €0.60',
    'receivable €0.60',
    'sales -€0.60',
  ]);
  await click(second, 'link', 'Catalogue');
  expect(await second.getByRole('listitem').nth(1).innerText()).toContain('33 in stock');
});

test('validation messages stand beside their fields, and neither input nor cart is lost', async () => {
  const tab = await openTab();
  await click(tab, 'button', 'Add to cart: Dome nut');
  await click(tab, 'link', /^Cart/);
  await submit(tab, 'Place order', { ...buyer, Email: 'not an address' });
  await shoot(tab, 'validation');
  expect(await noteOf(tab, 'Email')).toContain('Enter an email address');
  expect([await noteOf(tab, 'Name'), await tab.getByLabel('Name').inputValue()]).toEqual([
    null,
    'A buyer',
  ]);

  await submit(tab, 'Place order', buyer);
  expect((await rowsOf(tab))[0]).toBe('Dome nut, M8 1 €0.45');

  await tab.goto(`${shop.url}/parts/1`);
  await submit(tab, 'Save', { Price: '1.999', Stock: '' });
  expect(await noteOf(tab, 'Price')).toContain('Enter a price');
  expect(await noteOf(tab, 'Stock')).toContain('Enter a whole number');
});

test("the later of two editors sees the other's change beside their own, and can save again", async () => {
  const [first, second] = [await openTab('/parts/7'), await openTab('/parts/7')];
  await submit(first, 'Save', { Price: '30' });
  await submit(second, 'Save', { Price: '27,5' });
  await shoot(second, 'conflict');
  expect(await second.getByRole('alert').innerText()).toContain('changed while you were editing');
  expect(await noteOf(second, 'Price')).toBe('Now stored: 30.00');

  await click(second, 'button', 'Save');
  await first.reload();
  expect(await first.getByLabel('Price').inputValue()).toBe('27.50');
});

test("markup in a part's name is shown as text on every page", async () => {
  const name = `"><script>alert('x')</script>`;
  const tab = await openTab('/parts/3');
  const isText = async () => {
    expect(await tab.locator('main').innerText()).toContain(name);
    expect(await tab.locator('script').count()).toBe(0);
  };
  await submit(tab, 'Save', { Name: name });
  await isText();
  await click(tab, 'link', /^Catalogue/);
  await submit(tab, 'Search', { 'Name of a part': name });
  await isText();
  await click(tab, 'button', 'Add to cart');
  await click(tab, 'link', /^Cart/);
  await isText();
  await submit(tab, 'Place order', { ...buyer, Name: name });
  await isText();
});

test('Back after the first add keeps the cart', async () => {
  const tab = await openTab();
  await click(tab, 'button', 'Add to cart: Dome nut');
  await tab.goBack();
  expect(await tab.getByRole('link', { name: /^Cart/ }).innerText()).toContain('€0.45');
  await click(tab, 'button', 'Add to cart: Copper washer');
  expect(await tab.getByRole('link', { name: /^Cart/ }).innerText()).toContain('€0.65');
});

test('on a phone, the part that was added stays in view', async () => {
  const tab = await openTab();
  await tab.setViewportSize({ width: 340, height: 700 });
  const button = tab.getByRole('button', { name: 'Add to cart: Dome nut' });
  for (const count of [1, 2]) {
    await click(tab, 'button', 'Add to cart: Dome nut');
    for (const shown of [button, tab.getByText(`${count} in cart`)]) {
      const { y, height } = (await shown.boundingBox())!;
      expect([y >= 0, y + height <= 700]).toEqual([true, true]);
    }
  }
});

test('a German browser gets a German shop, which fits a phone', async () => {
  await visitor.close();
  visitor = await browser.newContext({ locale: 'de-DE', viewport: { width: 340, height: 700 } });
  const tab = await openTab();
  await click(tab, 'button', 'In den Korb: Dome nut');
  await click(tab, 'link', /^Warenkorb/);
  await submit(tab, 'Bestellen', { Name: 'Kundin', 'E-Mail': 'keine' });
  await shoot(tab, 'german');
  expect(await noteOf(tab, 'E-Mail')).toContain('Geben Sie eine E-Mail-Adresse an');
  expect(
    await tab.evaluate('document.documentElement.scrollWidth - innerWidth'),
  ).toBeLessThanOrEqual(0);
});

test('a phone needs no sideways scrolling', async () => {
  const tab = await openTab();
  await tab.setViewportSize({ width: 340, height: 700 });
  const overflow = () => tab.evaluate('document.documentElement.scrollWidth - innerWidth');
  await click(tab, 'button', 'Add to cart: Coil spring');
  expect(await overflow()).toBeLessThanOrEqual(0);
  await click(tab, 'link', /^Cart/);
  await shoot(tab, 'phone');
  expect(await overflow()).toBeLessThanOrEqual(0);
});
