import { Events, Inject, Transactional } from 'typeorm-units';
import { language, t } from './language';
import { Ledger } from './ledger';
import { Orders, type Order } from './orders';
import { Parts, type Part } from './parts';

export interface Item {
  readonly part: Part;
  readonly quantity: number;
}

export type Buyer = Pick<Order, 'customer' | 'email'>;

/** Its message is for the buyer. */
export class CheckoutRefused extends Error {}

/** It is stored as JSON, and its observer runs outside the buyer's request. */
export class OrderPlaced {
  readonly language = language();

  constructor(readonly order: Pick<Order, 'id' | 'email' | 'totalCents'>) {}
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
    if (items.length === 0) throw new CheckoutRefused(t('There is nothing to order.'));
    const totalCents = totalOf(items);
    const lines = items.map(({ part: { sku, name, priceCents }, quantity }) => {
      return { sku, name, priceCents, quantity };
    });
    const order = await this.orders.save({ customer, email, totalCents, lines });
    await this.ledger.saveAll([
      { orderId: order.id, account: 'receivable', amountCents: totalCents },
      { orderId: order.id, account: 'sales', amountCents: -totalCents },
    ]);
    await this.events.fire(new OrderPlaced({ id: order.id, email, totalCents }));

    // Buyers compete for these rows, so they are locked last, and always in the same order.
    for (const { part, quantity } of items.toSorted((a, b) => a.part.id - b.part.id)) {
      const taken = await this.parts.takeFromStock({ id: part.id, quantity });
      if (taken === 0)
        throw new CheckoutRefused(t('We have too few of “{{name}}” in stock.', part));
    }
    return order;
  }
}
