// These come first: their classes are decorated before typeorm-units/nest is loaded.
import { OrdersController, placedControllers } from './controllers.js';
import { Entry, Order } from './entities.js';
import { Checkout, Entries, Injected, OpeningHours, Orders, Shop } from './services.js';

import { forwardRef, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { UnitsModule } from 'typeorm-units/nest';

const database = { type: 'postgres', synchronize: true, dropSchema: true } as const;

@Module({
  imports: [
    TypeOrmModule.forFeature([Order]),
    UnitsModule.forFeature([Orders, Entries], { imports: [forwardRef(() => ShopModule)] }),
  ],
  controllers: [OrdersController, ...placedControllers],
  providers: [Shop, Checkout, Injected, OpeningHours],
  exports: [Shop],
})
class ShopModule {}

@Module({
  imports: [
    ShopModule,
    UnitsModule.forRootAsync({
      takeOver: ['default'],
      useFactory: () => ({
        units: { ledger: { ...database, url: process.env.SECOND_URL, entities: [Entry] } },
        strategy: 'jta',
      }),
    }),
    TypeOrmModule.forRoot({ ...database, url: process.env.FIRST_URL, autoLoadEntities: true }),
  ],
})
export class AppModule {}
