import { inspect } from 'node:util';
import {
  currentTransaction,
  Disposes,
  Inject,
  PostConstruct,
  PreDestroy,
  Produces,
  runInTransaction,
  Scoped,
  token,
} from 'typeorm-units';
import { gate, nextTurn } from '../support/timing';
import { start } from './support';

const boom = new Error('boom');

function counting(scope: any) {
  const ended: number[] = [];
  @Scoped(scope)
  class Counter {
    #count = 0;
    label = 'new';
    readonly madeIn = currentTransaction();
    next() {
      return ++this.#count;
    }
    get count() {
      return this.#count;
    }
    @PreDestroy() end() {
      ended.push(this.#count);
    }
  }
  class Holder {
    @Inject(Counter) counter!: Counter;
  }
  return { Counter, Holder, ended };
}

describe('the request scope', () => {
  it('disposes of each instance once, after success and after failure', async () => {
    const { Holder, ended } = counting('request');
    const { app } = await start([Holder]);
    const { counter } = app.get(Holder);
    expect(await app.runInRequest(() => counter.next() + counter.next())).toBe(3);
    const failing = () => (counter.next(), Promise.reject(boom));
    await expect(app.runInRequest(failing)).rejects.toBe(boom);
    await app.runInRequest(() => 'uses nothing');
    await app.close();
    expect(ended).toEqual([2, 1]);
  });

  it('names bean and scope when it is used before or after a request', async () => {
    const { Holder } = counting('request');
    const { app } = await start([Holder]);
    const { counter } = app.get(Holder);
    expect(() => counter.next()).toThrow('Counter is request-scoped, but no request is active');
    const go = gate();
    const [late] = await app.runInRequest(() => [go.then(() => counter.next())]);
    go.open();
    await expect(late).rejects.toThrow('Counter is request-scoped, but the request has ended');
  });

  it(`makes a bean outside the caller's transaction`, async () => {
    const { Counter } = counting('request');
    const { app } = await start([Counter]);
    const counter = await app.runInRequest(() => runInTransaction(() => app.get(Counter)));
    expect(counter.madeIn).toBeUndefined();
  });

  it('reports a failing disposer without failing the work that is done', async () => {
    @Scoped('request')
    class Fragile {
      @PreDestroy() end() {
        throw boom;
      }
    }
    const { app, errors } = await start([Fragile]);
    expect(await app.runInRequest(() => (app.get(Fragile), 'done'))).toBe('done');
    expect(errors).toEqual([boom]);
  });

  it('keeps no bean whose @PostConstruct has failed', async () => {
    let attempts = 0;
    @Scoped('request')
    class Flaky {
      @PostConstruct() start() {
        if (++attempts === 1) throw boom;
      }
    }
    const { app } = await start([Flaky]);
    await app.runInRequest(() => {
      expect(() => app.get(Flaky)).toThrow(boom);
      app.get(Flaky);
    });
    expect(attempts).toBe(2);
  });

  it('refuses a promise from a producer, and disposes of what it gives', async () => {
    const Socket = token<object>('Socket');
    const disposed: unknown[] = [];
    class Sockets {
      @Produces(Socket, { scope: 'request' }) open() {
        return Promise.resolve('socket');
      }
      @Disposes(Socket) close(socket: unknown) {
        disposed.push(socket);
      }
    }
    const { app } = await start([Sockets]);
    await expect(app.runInRequest(() => app.get(Socket))).rejects.toThrow('is async, but its');
    await nextTurn();
    expect(disposed).toEqual(['socket']);
  });

  it('is ended by close() if the request outlasts waitTimeoutMs', async () => {
    const { Counter, ended } = counting('request');
    const { app, errors } = await start([Counter], {}, { waitTimeoutMs: 30 });
    const go = gate();
    const request = app.runInRequest(() => (app.get(Counter).next(), go));
    await app.close();
    expect([ended, errors]).toEqual([[1], [expect.objectContaining({ code: 'WAIT_TIMEOUT' })]]);
    go.open();
    await request;
    expect(ended).toEqual([1]);
  });

  it('does not make close() wait for the request that calls it', async () => {
    const { app, errors } = await start([], {}, { waitTimeoutMs: 30 });
    await app.runInRequest(() => app.close());
    expect(errors).toEqual([]);
  });
});

describe('the transaction scope', () => {
  it('has one instance for each transaction, made in it and ended with it', async () => {
    const { Holder, ended } = counting('transaction');
    const { counter } = (await start([Holder])).app.get(Holder);
    const failing = runInTransaction(async () => {
      counter.next();
      expect(counter.madeIn).toBe(currentTransaction());
      await runInTransaction(() => counter.next(), { propagation: 'NESTED' });
      await runInTransaction(() => counter.next(), { propagation: 'REQUIRES_NEW' });
      throw boom;
    });
    await expect(failing).rejects.toBe(boom);
    expect(ended).toEqual([1, 2]);
    expect(() => counter.next()).toThrow('Counter is transaction-scoped, but no transaction');
  });
});

describe('the dependent scope', () => {
  it('gives each owner an instance that ends with it', async () => {
    const { Counter, Holder, ended } = counting('dependent');
    @Scoped('request')
    class Brief extends Holder {}
    const { app } = await start([Holder, Brief]);
    app.get(Holder).counter.next();
    await app.runInRequest(() => expect(app.get(Brief).counter).not.toBe(app.get(Counter)));
    expect(ended).toEqual([0, 0]);
    await app.close();
    expect(ended).toEqual([0, 0, 1]);
  });
});

describe('a proxy', () => {
  it('acts as the current instance', async () => {
    const { Counter, Holder } = counting('request');
    const { app } = await start([Holder]);
    const { counter } = app.get(Holder);
    await app.runInRequest(() => {
      counter.label = 'set';
      const spy = jest.spyOn(counter, 'next');
      expect([counter.next(), counter.count, app.get(Counter).label]).toEqual([1, 1, 'set']);
      expect(spy).toHaveBeenCalledTimes(1);
      expect({ ...counter }).toMatchObject({ label: 'set' });
    });
    expect(await app.runInRequest(() => counter.label)).toBe('new');
  });

  it('can be awaited, printed and tested for its class outside its scope', async () => {
    const { Counter, Holder } = counting('request');
    const holder = (await start([Holder])).app.get(Holder);
    expect(await holder.counter).toBe(holder.counter);
    expect(holder.counter).toBeInstanceOf(Counter);
    expect(inspect(holder)).toContain('[Counter, request-scoped]');
    expect(JSON.stringify(holder)).toBe('{"counter":{}}');
    expect(() => expect(holder).toBeNull()).toThrow('{"counter": {}}');
  });

  it('says that it cannot stand for a string', async () => {
    const Name = token<string>('Name');
    class Names {
      @Inject(Name) injected!: string;
      @Produces(Name, { scope: 'request' }) name = 'x';
    }
    const { app } = await start([Names]);
    for (const use of [(name: string) => name.length, (name: string) => `${name}`]) {
      const request = app.runInRequest(() => use(app.get(Names).injected));
      await expect(request).rejects.toThrow('is a string, so no proxy can stand for it');
    }
  });
});
