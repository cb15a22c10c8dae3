import { EntityManager } from 'typeorm';
import { createContainer, CrudRepository, Inject, Transactional } from 'typeorm-units';
import type { Variant } from '../../contenders/units';
import type { Urls } from '../../suite';
import { Customer, Order, typeormOptions } from '../entities';
import { PAGE_SIZE, type Basket, type Contender, type OrderPage, type Store } from '../store';
import { newOrder, storeOn } from '../with-manager';

class Orders extends CrudRepository(Order, ['findPageByRegion']) {}
class Customers extends CrudRepository(Customer) {}

class RepositoryStore implements Store {
  @Inject(Orders) private readonly orders!: Orders;
  @Inject(Customers) private readonly customers!: Customers;

  @Transactional()
  async show(id: number): Promise<Order> {
    return this.orders.getById(id, { relations: { customer: true, lines: { product: true } } });
  }

  @Transactional()
  async page(region: number): Promise<OrderPage> {
    return this.orders.findPageByRegion(
      region,
      { page: 1, size: PAGE_SIZE, sort: { created: 'DESC' } },
      { relations: { customer: true } },
    );
  }

  @Transactional()
  async place(basket: Basket): Promise<Order> {
    return this.orders.save(newOrder(basket));
  }

  @Transactional()
  async edit(id: number, name: string): Promise<Customer> {
    const customer = await this.customers.getById(id);
    customer.name = name;
    return this.customers.save(customer);
  }
}

export default async function open([url]: Urls, variant: Variant): Promise<Contender> {
  const config = { units: { only: typeormOptions(url) } };
  const app = await createContainer(config, { beans: [RepositoryStore] });
  const manager = app.get(EntityManager);
  return {
    store: variant.manager ? storeOn(manager) : app.get(RepositoryStore),
    query: async (sql) => [await manager.query(sql)],
    close: () => app.close(),
  };
}
