import { Events, Inject, Observes, Transactional } from 'typeorm-units';
import { Ledger } from './ledger';
import { euros } from './money';
import { Orders, type Order } from './orders';
import { Parts, type Part } from './parts';

export interface Item {
  readonly part: Part;
  readonly quantity: number;
}

export type Buyer = Pick<Order, 'customer' | 'email'>;

/** Its message is for the buyer. */
export class CheckoutRefused extends Error {}

class OrderPlaced {
  constructor(readonly order: Order) {}
}

export function totalOf(items: readonly Item[]): number {
  return items.reduce((sum, { part, quantity }) => sum + part.priceCents * quantity, 0);
}

export class Checkout {
  @Inject(Parts) private readonly parts!: Parts;
  @Inject(Orders) private readonly orders!: Orders;
  @Inject(Ledger) private readonly ledger!: Ledger;
  @Inject(Events) private readonly events!: Events;

  /** Writes to both databases, or to neither. */
  @Transactional()
  async place({ customer, email }: Buyer, items: readonly Item[]): Promise<Order> {
    if (items.length === 0) throw new CheckoutRefused('There is nothing to order.');
    const totalCents = totalOf(items);
    const lines = items.map(({ part: { sku, name, priceCents }, quantity }) => {
      return { sku, name, priceCents, quantity };
    });
    const order = await this.orders.save({ customer, email, totalCents, lines });
    await this.ledger.saveAll([
      { orderId: order.id, account: 'receivable', amountCents: totalCents },
      { orderId: order.id, account: 'sales', amountCents: -totalCents },
    ]);
    await this.events.fire(new OrderPlaced(order));

    // Buyers compete for these rows, so they are locked last, and always in the same order.
    for (const { part, quantity } of items.toSorted((a, b) => a.part.id - b.part.id)) {
      const taken = await this.parts.takeFromStock({ id: part.id, quantity });
      if (taken === 0) throw new CheckoutRefused(`We have too few of “${part.name}” in stock.`);
    }
    return order;
  }
}

/** Prints what a real shop would send. */
export class Mailer {
  @Observes(OrderPlaced, { during: 'after-commit' })
  confirm({ order }: OrderPlaced): void {
    console.log(
      `  mail to ${order.email}: order ${order.id} is confirmed, ${euros(order.totalCents)}`,
    );
  }
}
