import 'reflect-metadata';
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ApolloDriver } from '@nestjs/apollo';
import { Module, Scope, Injectable } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Args,
  Field,
  GraphQLModule,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { currentTransaction, Transactional } from 'typeorm-units';

const name = (): string => currentTransaction()?.name ?? 'none';

@ObjectType()
class Post {
  @Field() id!: string;
}

@Resolver(() => Post)
@Transactional()
class Above {
  @Query(() => Post) async post(@Args('id') id: string) {
    return { id: `${id} ${name()}` };
  }
  @ResolveField(() => String) async above() {
    return name();
  }
}

@Transactional()
@Resolver(() => Post)
class Below {
  @Mutation(() => String) async change(@Args('id') id: string) {
    return `${id} ${await this.field()}`;
  }
  @ResolveField(() => String) async below() {
    return name();
  }
  field = async () => name();
}

@Transactional()
@Resolver(() => Post, { isAbstract: true })
abstract class DecoratedBase {
  @Query(() => String) async inherited() {
    return name();
  }
}

@Resolver(() => Post)
class PlainChild extends DecoratedBase {
  @Query(() => String) async added() {
    return name();
  }
}

@Resolver(() => Post, { isAbstract: true })
abstract class PlainBase {
  @Query(() => String) async fromPlain() {
    return name();
  }
  @ResolveField(() => String) async plainField() {
    return name();
  }
}

@Transactional()
@Resolver(() => Post)
class DecoratedChild extends PlainBase {}

@Resolver()
@Transactional()
@Injectable({ scope: Scope.REQUEST })
class PerRequest {
  @Query(() => String) async perRequest() {
    return name();
  }
}

@Module({
  imports: [GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true })],
  providers: [Above, Below, PlainChild, DecoratedChild, PerRequest],
})
class AppModule {}

test('a resolver is transactional in either order of decorators, and through inheritance', async (t) => {
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  t.after(() => app.close());
  await app.listen(0, '127.0.0.1');
  const ask = async (query: string): Promise<unknown> => {
    const headers = { 'content-type': 'application/json' };
    const request = { method: 'POST', headers, body: JSON.stringify({ query }) };
    return (await fetch(`${await app.getUrl()}/graphql`, request)).json();
  };
  assert.deepEqual(
    await ask(
      '{ added inherited fromPlain perRequest post(id: "1") { id above below plainField } }',
    ),
    {
      data: {
        added: 'PlainChild.added',
        inherited: 'PlainChild.inherited',
        fromPlain: 'DecoratedChild.fromPlain',
        perRequest: 'PerRequest.perRequest',
        post: {
          id: '1 Above.post',
          above: 'Above.above',
          below: 'Below.below',
          plainField: 'DecoratedChild.plainField',
        },
      },
    },
  );
  assert.deepEqual(await ask('mutation { change(id: "2") }'), {
    data: { change: '2 Below.change' },
  });
});
