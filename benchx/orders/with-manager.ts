import type { EntityManager } from 'typeorm';
import { Customer, Line, Order } from './entities';
import { PAGE_SIZE, type Basket, type Store } from './store';

export function newOrder({ region, customerId, lines }: Basket): Order {
  return Object.assign(new Order(), {
    region,
    customer: { id: customerId },
    lines: lines.map(({ productId, quantity }) =>
      Object.assign(new Line(), { product: { id: productId }, quantity }),
    ),
  });
}

/** The workloads as TypeORM's docs would write them. Plain TypeORM and a unit both run this. */
export function storeOn(source: Pick<EntityManager, 'transaction'>): Store {
  return {
    show: (id) =>
      source.transaction((manager) =>
        manager.findOneOrFail(Order, {
          where: { id },
          relations: { customer: true, lines: { product: true } },
        }),
      ),
    page: (region) =>
      source.transaction(async (manager) => {
        const [items, total] = await manager.findAndCount(Order, {
          where: { region },
          relations: { customer: true },
          order: { created: 'DESC' },
          skip: PAGE_SIZE,
          take: PAGE_SIZE,
        });
        return { items, total };
      }),
    place: (basket) => source.transaction((manager) => manager.save(newOrder(basket))),
    edit: (id, name) =>
      source.transaction(async (manager) => {
        const customer = await manager.findOneByOrFail(Customer, { id });
        customer.name = name;
        return manager.save(customer);
      }),
  };
}
