import {
  ClsPluginTransactional,
  Propagation,
  Transactional,
  TransactionHost,
} from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClsModule } from 'nestjs-cls';
import { DataSource } from 'typeorm';
import { Account, emptyAccount, onDataSource, typeormOptions, type Contender } from '../bank';
import type { Urls } from '../suite';
import { managedBank } from './managed-bank';

export default async function open([url]: Urls): Promise<Contender> {
  const source = await new DataSource(typeormOptions(url)).initialize();

  @Module({ providers: [{ provide: DataSource, useValue: source }], exports: [DataSource] })
  class DatabaseModule {}

  const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
  const plugins = [new ClsPluginTransactional({ imports: [DatabaseModule], adapter })];
  @Module({ imports: [ClsModule.forRoot({ plugins })] })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
  const host = app.get<TransactionHost<TransactionalAdapterTypeOrm>>(TransactionHost);
  return onDataSource(
    source,
    managedBank(Transactional, () => host.tx),
    {
      run: (work) => host.withTransaction(work),
      runNew: (work) => host.withTransaction(Propagation.RequiresNew, work),
      insert: (id) => host.tx.insert(Account, emptyAccount(id)),
    },
  );
}
