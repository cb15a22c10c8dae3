// npm start
import assert from 'node:assert/strict';
import { EntityValidationError, OptimisticLockError, type Container } from 'typeorm-units';
import config from '../../ormconfig';
import { Caller, NotAdminError } from './admin';
import { Books } from './books';
import { Checkout, CheckoutRefused } from './checkout';
import { euros } from './language';
import { Ledger } from './ledger';
import { Mailer } from './mailer';
import { Orders } from './orders';
import { Catalogue, Parts } from './parts';
import { openShop } from './shop';

async function tour(app: Container): Promise<void> {
  const [parts, catalogue, checkout] = [app.get(Parts), app.get(Catalogue), app.get(Checkout)];
  const buyer = { customer: 'Tour customer', email: 'tour@example.com' };
  app.get(Caller).name = 'tour';

  console.log('\n1. Stock a part');
  const known = await parts.findOneBySku('GEAR-12');
  const fields = { sku: 'GEAR-12', name: 'Pinion gear, 12 teeth', priceCents: 750, stock: 5 };
  const { id } = await parts.save({ ...known, ...fields });
  const part = await parts.getById(id);
  console.log(`  ${part.name}: ${euros(part.priceCents)}, ${part.stock} in stock`);

  console.log('\n2. An order commits in both units, and a job then confirms it');
  const mail = app.get(Mailer).nextMail();
  const placed = await checkout.place(buyer, [{ part, quantity: 2 }]);
  await mail;
  const order = await app.get(Orders).getById(placed.id, { relations: { lines: true } });
  for (const { quantity, name } of order.lines) {
    console.log(
      `  orders: order ${order.id}, ${quantity} × ${name}, created by ${order.createdBy}`,
    );
  }
  for (const entry of await app.get(Ledger).findByOrderIdOrderByAccount(order.id)) {
    console.log(`  ledger: ${entry.account} ${euros(entry.amountCents)}`);
  }

  console.log('\n3. An order that fails after writing to both leaves no trace, and sends no mail');
  const state = async () =>
    `orders ${await app.get(Orders).count()}, ledger entries ${await app.get(Ledger).count()}, ` +
    `stock ${(await parts.getById(id)).stock}`;
  const before = await state();
  console.log(`  before: ${before}`);
  await refused(CheckoutRefused, checkout.place(buyer, [{ part, quantity: 4 }]));
  const after = await state();
  console.log(`  after:  ${after}`);
  assert.equal(after, before);

  console.log('\n4. Validation, optimistic locking and an interceptor each refuse a write');
  const typo = { ...buyer, email: 'tour.example.com' };
  await refused(EntityValidationError, checkout.place(typo, [{ part, quantity: 1 }]));
  await refused(OptimisticLockError, catalogue.update(id, part.version, { stock: 100 }));
  await refused(NotAdminError, catalogue.remove(id));

  console.log('\n5. Audit');
  const { isBalanced, summary } = await app.get(Books).audit();
  console.log(`  ${summary}`);
  if (!isBalanced) process.exitCode = 1;
}

async function refused(type: new (...args: never[]) => Error, work: Promise<unknown>) {
  await assert.rejects(work, (error) => {
    if (!(error instanceof type)) throw error;
    console.log(`  ${type.name}: ${error.message.replaceAll('\n-', '')}`);
    return true;
  });
}

async function main(): Promise<void> {
  await using app = await openShop(config);
  const databases = process.env.ORDERS_URL ? 'PostgreSQL databases' : 'SQLite files';
  console.log(`A shop on two ${databases}, orders and ledger, with strategy '${config.strategy}'.`);
  await app.runInRequest(() => tour(app));
}

void main();
