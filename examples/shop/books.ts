import { Inject, Scheduled } from 'typeorm-units';
import { euros } from './language';
import { Ledger } from './ledger';
import { Orders } from './orders';

export class Books {
  @Inject(Orders) private readonly orders!: Orders;
  @Inject(Ledger) private readonly ledger!: Ledger;

  /** In one of the shop's processes. An order that commits meanwhile makes it fail, and try again. */
  @Scheduled('0 3 * * *', {
    name: 'nightly-audit',
    unit: 'orders',
    timezone: 'Europe/Berlin',
    attempts: 5,
  })
  async auditNightly(): Promise<void> {
    const { isBalanced, summary } = await this.audit();
    if (!isBalanced) throw new Error(summary);
    console.log(`  nightly audit: ${summary}`);
  }

  /** Compares the two databases, order by order. They share no snapshot, so ask in a quiet moment. */
  async audit(): Promise<{ isBalanced: boolean; summary: string }> {
    const [orders, entries] = [await this.orders.totals(), await this.ledger.findAll()];
    const booked = new Map(entries.map((e) => [`${e.account} ${e.orderId}`, e.amountCents]));
    const isBalanced =
      entries.length === 2 * orders.length &&
      orders.every(
        ({ id, cents }) =>
          booked.get(`receivable ${id}`) === cents && booked.get(`sales ${id}`) === -cents,
      );

    const sold = orders.reduce((sum, { cents }) => sum + cents, 0);
    const owed = entries.reduce((sum, e) => sum + (e.account === 'sales' ? 0 : e.amountCents), 0);
    const summary =
      `orders: ${orders.length}, worth ${euros(sold)}; ledger entries: ${entries.length}, ` +
      `${euros(owed)} receivable. The books ${isBalanced ? 'balance' : 'DO NOT balance'}.`;
    return { isBalanced, summary };
  }
}
