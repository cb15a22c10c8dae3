import { ConflictException, Inject, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { DataSource, EntityManager, Repository } from 'typeorm';
import { CrudRepository, Transactional, Unit, Units } from 'typeorm-units';
import { Entry, Order } from './entities.js';

@Injectable()
export class Shop {
  readonly currency = 'EUR';
  /** Awaited between the two writes of an order, so that a test can hold one there. */
  pause: () => unknown = () => {};
}

@Unit('ledger')
export abstract class Entries extends CrudRepository(Entry) {
  constructor(private readonly shop: Shop) {
    super();
  }

  abstract findByAmountGreaterThan(amount: number): Promise<Entry[]>;

  book({ id, total }: Order): Promise<Entry> {
    return this.save({ id, amount: total, currency: this.shop.currency });
  }
}

export class Orders extends CrudRepository(Order, ['countByTotal']) {}

@Injectable()
export class Checkout {
  constructor(
    @InjectRepository(Order) private readonly orders: Repository<Order>,
    private readonly entries: Entries,
    private readonly shop: Shop,
  ) {}

  @Transactional()
  async place(order: Order): Promise<Order> {
    await this.orders.save(order);
    await this.shop.pause();
    await this.entries.book(order);
    if (order.total > 1000) throw new ConflictException('Over the limit');
    return order;
  }
}

/** Each way to ask, where the compiler has emitted the types. */
@Unit('ledger')
@Injectable()
export class Injected {
  @Unit() bare!: EntityManager;
  @Unit('default') orders!: Orders;
  @Inject() @Unit('default') source!: DataSource;

  constructor(
    readonly units: Units,
    @Unit('default') readonly manager: EntityManager,
    @Unit() readonly ledgerSource: DataSource,
    @Unit('ledger') readonly entries: Entries,
  ) {}
}

@Injectable()
@Transactional()
export class OpeningHours {
  constructor(private readonly checkout: Checkout) {}

  async onModuleInit(): Promise<void> {
    await this.checkout.place({ id: 'opened', total: 1 });
  }

  async onApplicationShutdown(): Promise<void> {
    await this.checkout.place({ id: 'closed', total: 1 });
  }
}
