import { transformSync } from '@swc/core';
import {
  ConfigurationError,
  currentTransaction,
  runInTransaction,
  Transactional,
  TransactionRolledBackError,
  TransactionStateError,
} from 'typeorm-units';
import { failureOf, nextTurn } from '../support/timing';

const boom = new Error('boom');
const name = () => currentTransaction()?.name;

describe('@Transactional without a database', () => {
  it('works on a class made by new, with mocks', async () => {
    class Checkout {
      constructor(private readonly orders) {}

      @Transactional()
      async place(order, quantity) {
        await this.orders.save(order, quantity);
        currentTransaction()!.afterCommit(this.orders.announce);
        return name();
      }
    }
    const orders = { save: jest.fn(), announce: jest.fn() };
    expect(await new Checkout(orders).place('order', 2)).toBe('Checkout.place');
    expect(orders.save).toHaveBeenCalledWith('order', 2);
    expect(orders.announce).toHaveBeenCalledTimes(1);
    expect([Checkout.prototype.place.name, Checkout.prototype.place.length]).toEqual(['place', 2]);
  });

  it('covers a promise from a method that is not async, and a lazy thenable', async () => {
    class Service {
      @Transactional()
      plain() {
        return nextTurn().then(name);
      }

      @Transactional()
      lazy() {
        return { then: (resolve) => resolve(name()) };
      }
    }
    expect(await new Service().plain()).toBe('Service.plain');
    expect(await new Service().lazy()).toBe('Service.lazy');
  });

  it('keeps a synchronous method synchronous', () => {
    @Transactional()
    class Service {
      value() {
        return name();
      }
      fails() {
        throw boom;
      }
      swallows() {
        expect(() => this.fails()).toThrow(boom);
      }
    }
    expect(new Service().value()).toBe('Service.value');
    expect(() => new Service().fails()).toThrow(boom);
    expect(() => new Service().swallows()).toThrow(TransactionRolledBackError);
  });

  it("keeps other decorators' metadata, in either order", () => {
    const Tag = (target, _key?, descriptor?) =>
      void Reflect.defineMetadata('tag', 'kept', descriptor?.value ?? target);
    @Tag
    @Transactional()
    class Outer {
      @Tag @Transactional() async above() {}
      @Transactional() @Tag async below() {}
      @Tag async byClass() {}
    }
    @Transactional()
    @Tag
    class Inner {}
    const { above, below, byClass } = Outer.prototype;
    for (const target of [Outer, Inner, above, below, byClass]) {
      expect(Reflect.getOwnMetadata('tag', target)).toBe('kept');
    }
    expect([Inner.name, new Inner().constructor]).toEqual(['Inner', Inner]);
  });

  it("merges a method's options over its class's, and passes both to subclasses", async () => {
    @Transactional({ propagation: 'MANDATORY', name: 'base' })
    class Base {
      async inherited() {
        return name();
      }
      @Transactional({ name: 'own' })
      async renamed() {}
      @Transactional({ propagation: 'REQUIRED' })
      async required() {
        return name();
      }
      get property() {
        return name();
      }
    }
    class Plain extends Base {
      async added() {}
    }
    @Transactional({ propagation: 'REQUIRED' })
    class Relaxed extends Base {}

    const plain = new Plain();
    for (const call of [plain.inherited(), plain.renamed(), plain.added()]) {
      expect(await failureOf(call)).toBeInstanceOf(TransactionStateError);
    }
    expect([await plain.required(), plain.property]).toEqual(['base', undefined]);
    expect(await new Relaxed().inherited()).toBe('base');
  });

  it('works on a static method', async () => {
    class Jobs {
      @Transactional()
      static async run() {
        return name();
      }
    }
    expect(await Jobs.run()).toBe('Jobs.run');
  });

  it('works as a standard decorator', async () => {
    const source = `
      @Transactional({ propagation: 'MANDATORY' })
      class Service {
        @Transactional({ propagation: 'REQUIRED' }) async begins() { return this.joins(); }
        async joins() { return name(); }
      }
      result.service = new Service();`;
    const { code } = transformSync(source, {
      jsc: {
        target: 'es2022',
        parser: { syntax: 'ecmascript', decorators: true },
        transform: { decoratorVersion: '2022-03' },
      },
    });
    const result: any = {};
    new Function('Transactional', 'name', 'result', code)(Transactional, name, result);
    expect(await result.service.begins()).toBe('Service.begins');
    expect(await failureOf(result.service.joins())).toBeInstanceOf(TransactionStateError);
  });

  it("keeps the callers in the stack of the body's error and of ours", async () => {
    class Service {
      @Transactional()
      async throws() {
        await nextTurn();
        throw new Error('from the body');
      }
      @Transactional()
      async swallows() {
        await this.throws().catch(() => {});
      }
      @Transactional({ timeoutMs: 1 })
      hangs() {
        return new Promise(() => {});
      }
    }
    async function usersCaller(method) {
      await new Service()[method]();
    }
    for (const method of ['throws', 'swallows', 'hangs']) {
      expect((await failureOf(usersCaller(method))).stack).toContain('usersCaller');
    }
  });
});

describe('mistakes', () => {
  const decorate = (decorator, value) => () => decorator(class Shop {}.prototype, 'sell', value);
  const method = { value() {} };

  it.each([
    ['a generator', { value: function* () {} }, /Shop.sell: a generator/],
    ['an async generator', { value: async function* () {} }, /Shop.sell: a generator/],
    ['a field', undefined, /only a method or a class/],
    ['a getter', { get() {} }, /only a method or a class/],
  ])('refuses %s', (_, descriptor, message) => {
    expect(decorate(Transactional(), descriptor)).toThrow(message);
  });

  it('asks for the parentheses', () => {
    expect(decorate(Transactional, method)).toThrow(/write @Transactional\(\)/);
  });

  it.each([
    [{ propagation: 'REQUIRE_NEW' }, /Did you mean 'REQUIRES_NEW'/],
    [{ readonly: true }, /Did you mean 'readOnly'/],
    [{ timeoutMs: 0 }, /timeoutMs must be/],
    [{ timeoutMs: 2 ** 31 }, /timeoutMs must be/],
    [{ retry: 3 }, /retry must be \{ attempts/],
    [{ retry: { attempts: 0 } }, /1 or more/],
    [{ units: 'orders' }, /array of unit names/],
    [{ noRollbackFor: [undefined] }, /array of error classes/],
    [{ strategy: 'xa' }, /strategy must be one of/],
    ['REQUIRED', /must be an object/],
  ])('refuses the options %j', async (options: any, message) => {
    expect(decorate(Transactional(options), method)).toThrow(message);
    const body = jest.fn();
    expect(await failureOf(runInTransaction(body, options))).toBeInstanceOf(ConfigurationError);
    expect(body).not.toHaveBeenCalled();
  });
});
