/** The work that every contender is given. */
import type { Connected } from '../suite';

export const PAGE_SIZE = 20;

/** Dates and prices that a contender nests in JSON may come as text and as numbers. */
interface Dated {
  id: number;
  created: Date | string;
  updated: Date | string;
}

export interface CustomerData extends Dated {
  name: string;
  tags: string[];
  settings: { language: string; newsletter: boolean };
  version: number;
}

export interface ProductData extends Dated {
  name: string;
  price: string | number;
}

export interface OrderData extends Dated {
  region: number;
  customer: CustomerData;
}

export interface FullOrder extends OrderData {
  lines: { id: number; quantity: number; product: ProductData }[];
}

export interface OrderPage {
  items: OrderData[];
  total: number;
}

export interface Basket {
  readonly region: number;
  readonly customerId: number;
  readonly lines: readonly { readonly productId: number; readonly quantity: number }[];
}

export interface Placed extends Dated {
  lines: { id: number }[];
}

/** Each method is one transaction. */
export interface Store {
  /** With its customer, its lines and their products. */
  show(id: number): Promise<FullOrder | undefined>;
  /** The second page of a region's orders, newest first. */
  page(region: number): Promise<OrderPage>;
  /** Gives what the database has generated. */
  place(basket: Basket): Promise<Placed>;
  /** Loads the customer, and saves the name with a new version. */
  edit(id: number, name: string): Promise<CustomerData>;
}

export interface Contender extends Connected {
  readonly store: Store;
}
