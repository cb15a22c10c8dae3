import { runInThisContext } from 'node:vm';
import { transformSync } from '@swc/core';
import * as typeorm from 'typeorm';
import * as library from 'typeorm-units';
import {
  currentTransaction,
  Disposes,
  Inject,
  PostConstruct,
  PreDestroy,
  Produces,
  Scoped,
  token,
  Transactional,
  Unit,
} from 'typeorm-units';
import { fieldsOf, onInjectionPoint, parametersOf } from '../../src/container/injection-points';
import { arrange } from '../../src/container/order';
import { Runtime } from '../../src/container/runtime';
import { failureOf, nextTurn } from '../support/timing';
import { inMemory, problemsOf, start } from './support';

const { EntityManager } = typeorm;
const Port = token<number>('Port');
class Clock {
  now = () => 1;
}

describe('injection', () => {
  it('awaits async producers and @PostConstruct methods before it injects', async () => {
    class Settings {
      base = 0;
      @PostConstruct() async load() {
        this.base = await nextTurn(8000);
      }
      @Produces(Port) async port(@Inject(Clock) clock: Clock) {
        return this.base + clock.now();
      }
      @Produces(Port, { qualifier: 'admin' }) static admin = 9;
    }
    class Server {
      @Inject(Port, 'admin') admin!: number;
      constructor(@Inject(Port) readonly port: number) {}
    }
    const { app } = await start([Server, Settings]);
    expect({ ...app.get(Server) }).toEqual({ port: 8001, admin: 9 });
  });

  it('uses the producers of a class that is only injected', async () => {
    const special = new Clock();
    class Clocks {
      @Produces(Clock) clock = special;
    }
    class User {
      @Inject(Clock) clock!: Clock;
      @Inject(Clocks) clocks!: Clocks;
    }
    expect((await start([User])).app.get(User).clock).toBe(special);
  });

  it.each(['application', 'request'] as const)(
    'closes a cycle of fields in the %s',
    async (scope) => {
      @Scoped(scope)
      class Hen {
        @Inject(() => Egg) egg: any;
        isLinked = false;
        @PostConstruct() check() {
          this.isLinked = this.egg.hen === this;
        }
      }
      @Scoped(scope)
      class Egg {
        constructor(@Inject(Hen) readonly hen: Hen) {}
      }
      const { app } = await start([Egg]);
      expect(await app.runInRequest(() => app.get(Egg).hen.isLinked)).toBe(true);
    },
  );

  it('serves what a subclass inherits, with @Transactional above or below', async () => {
    const log: string[] = [];
    @Transactional()
    @Scoped('request')
    @Unit('b')
    class Above {
      @Unit() manager: unknown;
      constructor(@Inject(Clock) readonly clock: Clock) {}
      @PostConstruct() start() {
        log.push('start');
      }
      @PreDestroy() stop() {
        log.push('stop');
      }
      isTransactional() {
        return currentTransaction() !== undefined;
      }
    }
    @Scoped('request')
    @Transactional()
    class Below extends Above {
      @PostConstruct() startSub() {
        log.push('start sub');
      }
      @PreDestroy() stopSub() {
        log.push('stop sub');
      }
    }
    class Heir extends Below {}
    const { app } = await start([Above, Below, Heir], {}, { units: { a: inMemory, b: inMemory } });
    for (const type of [Above, Below, Heir]) {
      log.length = 0;
      expect(() => app.get(type)).toThrow('is request-scoped');
      const bean = await app.runInRequest(() => app.get(type));
      expect([bean.constructor.name, bean.isTransactional()]).toEqual([type.name, true]);
      expect(bean.clock).toBe(app.get(Clock));
      expect(bean.manager).toBe(app.get(EntityManager, 'b'));
    }
    expect(log).toEqual(['start', 'start sub', 'stop sub', 'stop']);
  });

  it.each([true, false])('reads emitted types, useDefineForClassFields: %s', async (isDefine) => {
    const source = `
      class Clock { now() {} }
      @Transactional() class Good {
        @Inject() field!: Clock;
        @Unit() manager!: EntityManager;
        @Inject() @Unit('main') source!: DataSource;
        constructor(readonly parameter: Clock) {}
      }
      class Bad { @Unit() source!: DataSource; @Inject() name!: string; }
      result = { Clock, Good, Bad };`;
    const transform = { legacyDecorator: true, decoratorMetadata: true };
    const { code } = transformSync(source, {
      jsc: {
        target: 'es2022',
        parser: { syntax: 'typescript', decorators: true },
        transform: { ...transform, useDefineForClassFields: isDefine },
      },
    });
    const names = 'Inject, Unit, Transactional, EntityManager, DataSource, Reflect';
    const load = runInThisContext(`({ ${names} }) => { let result; ${code}; return result; }`);
    const { Clock, Good, Bad } = load({ ...typeorm, ...library, Reflect });
    const { app } = await start([Good]);
    const good: any = app.get(Good);
    expect(good.field).toBeInstanceOf(Clock);
    expect(good.parameter).toBe(good.field);
    expect(good.manager).toBe(good.source.manager);
    expect(await problemsOf([Bad])).toEqual([
      'Bad.source: @Unit alone injects an EntityManager. Add @Inject(DataSource) beside it.',
      expect.stringContaining('Bad.name: @Inject has no type.'),
    ]);
  });

  it('starts a chain of 20 000 beans', async () => {
    let last: any = Clock;
    for (let n = 0; n < 20_000; n++) {
      class Link {
        constructor(@Inject(last) readonly next: unknown) {}
      }
      last = Link;
    }
    let length = 0;
    for (let link: any = (await start([last])).app.get(last); link.next; link = link.next) length++;
    expect(length).toBe(20_000);
  });

  it('refuses a producer that gives nothing', async () => {
    class Forgetful {
      @Produces(Port) port() {}
    }
    await expect(start([Forgetful])).rejects.toThrow('Port from Forgetful.port is undefined');
  });

  it('shows injection points to other containers', () => {
    const heard: unknown[] = [];
    onInjectionPoint(({ member }) => heard.length < 2 && heard.push(member));
    class Service {
      @Unit('a') field: unknown;
      constructor(@Inject(Port, 'b') readonly port: number) {}
    }
    expect(heard).toEqual(['field', undefined]);
    expect(fieldsOf(Service)).toMatchObject([{ member: 'field', unit: { qualifier: 'a' } }]);
    expect(parametersOf(Service)).toMatchObject([{ index: 0, inject: { qualifier: 'b' } }]);
  });
});

describe('closing', () => {
  it('disposes in reverse order, goes on after a failure or a hang, and tells of each', async () => {
    const log: string[] = [];
    const boom = new Error('boom');
    class First {
      @Produces(Port) port = 1;
      @Disposes(Port) release(port: number, @Inject(Clock) clock: Clock) {
        log.push(`port ${port} at ${clock.now()}`);
        return new Promise(() => {});
      }
      @PreDestroy() stop() {
        log.push('first');
      }
    }
    class Last {
      @Inject(Port) port!: number;
      @PreDestroy() stop() {
        log.push('last');
        throw boom;
      }
    }
    const { app } = await start([Last, First], {}, { waitTimeoutMs: 50 });
    const source = app.get(typeorm.DataSource);
    const { errors } = await failureOf(app.close());
    expect(errors).toEqual([boom, expect.objectContaining({ code: 'WAIT_TIMEOUT' })]);
    expect(errors[1].message).toContain('First.release had not finished');
    expect([log, source.isInitialized]).toEqual([['last', 'port 1 at 1', 'first'], false]);
  });
});

describe('a supplier', () => {
  @Unit('a')
  abstract class Partial {
    @Inject(Clock) clock!: Clock;
    isStarted = false;
    port?: number;
    constructor(@Inject(Port, 'b') readonly other: number) {}
    @PostConstruct() start() {
      this.isStarted = true;
    }
  }
  class Ports {
    @Produces(Port, { qualifier: 'a' }) a = 1;
    @Produces(Port, { qualifier: 'b' }) b = 2;
  }
  const platform: any = {
    builtIns: () => [],
    defaultQualifier: () => undefined,
    noDefaultHint: () => '',
    impliesTransactions: () => false,
    verify() {},
    suppliers: [
      {
        claims: (type) => type === Partial,
        recipe(type, qualifier, refuse) {
          if (qualifier === 'c') refuse('Not c.');
          return {
            needs: [{ place: type.name, type: Port, qualifier }],
            make: ([port], args) => Object.assign(new type(...args), { port }),
          };
        },
      },
    ],
  };

  it('makes one full bean for each qualifier, also after the start', async () => {
    const host = { waitTimeoutMs: 100, onError: undefined };
    const refuse = jest.fn();
    const runtime = new Runtime({ beans: [Partial, Ports] }, platform, host, refuse);
    await runtime.injector.start(arrange(runtime.graph.beans, refuse));
    expect(refuse).not.toHaveBeenCalled();
    const clock = runtime.get(Clock);
    expect({ ...runtime.get(Partial) }).toEqual({ port: 1, other: 2, isStarted: true, clock });
    expect(runtime.get(Partial)).toBe(runtime.get(Partial, 'a'));
    for (let n = 0; n < 2; n++) expect(() => runtime.get(Partial, 'c')).toThrow('Not c.');
    expect(runtime.get(Partial, 'b').port).toBe(2);
  });
});
