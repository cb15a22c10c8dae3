import {
  Conversation,
  Inject,
  OutcomeUnknownError,
  PartialCommitError,
  Scoped,
} from 'typeorm-units';
import { Checkout, CheckoutRefused, totalOf, type Buyer, type Item } from '../checkout';
import { t } from '../language';
import type { Order } from '../orders';
import { Parts } from '../parts';

/** The orders that this visitor may look at, from any of their tabs. */
@Scoped('session')
export class Receipts {
  /** By the `cid` of the cart that each came from. */
  readonly orderIds = new Map<string, number>();
}

/** One for each browser tab: the tab's links and forms carry the conversation's `cid`. */
@Scoped('conversation')
export class Cart {
  @Inject(Conversation) private readonly conversation!: Conversation;
  @Inject(Parts) private readonly parts!: Parts;
  @Inject(Checkout) private readonly checkout!: Checkout;
  @Inject(Receipts) private readonly receipts!: Receipts;
  /** By the id of the part. */
  readonly #quantities = new Map<number, number>();
  #order: Promise<Order> | undefined;

  add(partId: number): void {
    this.#quantities.set(partId, (this.#quantities.get(partId) ?? 0) + 1);
  }

  remove(partId: number): void {
    this.#quantities.delete(partId);
  }

  /** At today's prices, and without the parts that have been deleted. */
  async items(): Promise<Item[]> {
    const parts = await this.parts.findAllById(this.#quantities.keys());
    return [...this.#quantities].flatMap(([id, quantity]) =>
      parts.filter((part) => part.id === id).map((part) => ({ part, quantity })),
    );
  }

  /** Resolves once the order has committed. A click that comes meanwhile gets the same one. */
  buy(buyer: Buyer, shownCents: number): Promise<Order> {
    return (this.#order ??= this.#place(buyer, shownCents).catch((error: unknown) => {
      // An order that may exist must not be placed again.
      const mayExist = error instanceof OutcomeUnknownError || error instanceof PartialCommitError;
      if (!mayExist) this.#order = undefined;
      throw error;
    }));
  }

  async #place(buyer: Buyer, shownCents: number): Promise<Order> {
    const cid = this.conversation.id!;
    const items = await this.items();
    if (totalOf(items) !== shownCents) {
      throw new CheckoutRefused(
        t('The total has changed since you saw it. Please check it again.'),
      );
    }
    const order = await this.checkout.place(buyer, items);
    this.receipts.orderIds.set(cid, order.id);
    this.conversation.end();
    return order;
  }
}
