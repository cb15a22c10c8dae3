import {
  Alternative,
  currentTransaction,
  Inject,
  interceptorBinding,
  PostConstruct,
  Scoped,
  token,
  Transactional,
  type Invocation,
} from 'typeorm-units';
import { problemsOf, start } from './support';

class Log {
  lines: string[] = [];
}
class Tracer {
  @Inject(Log) log!: Log;
  around({ options, method, proceed }: Invocation<string>) {
    this.log.lines.push(`${options} ${String(method)}${currentTransaction() ? ' inside' : ''}`);
    return proceed();
  }
}
const Traced = interceptorBinding(Tracer);

@Scoped('request')
class User {
  isAdmin = false;
}
class AdminCheck {
  @Inject(User) user!: User;
  around(invocation: Invocation) {
    if (!this.user.isAdmin) throw new Error('forbidden');
    return invocation.proceed();
  }
}
const Admin = interceptorBinding(AdminCheck);

describe('interceptors', () => {
  it(`run as written, the class's first, and outside @Transactional wherever that stands`, async () => {
    const Timed = interceptorBinding(class extends Tracer {});
    @Timed('class')
    class Service {
      #secret = 'inside';
      @PostConstruct() start() {}
      @Traced('first')
      @Transactional()
      @Traced('second')
      async work() {
        return currentTransaction() && this.#secret;
      }
      @Timed('own') sync() {
        return 1;
      }
    }
    const { app } = await start([Service]);
    expect([await app.get(Service).work(), app.get(Service).sync()]).toEqual(['inside', 1]);
    expect(app.get(Log).lines).toEqual(['class work', 'first work', 'second work', 'own sync']);
  });

  class Parts {
    @Admin() async remove() {
      return 'removed';
    }
    @Admin() @Transactional() async purge() {}
    removeAll() {
      return this.remove();
    }
  }

  it('guard calls to this and overriding methods, with beans of their own', async () => {
    class Special extends Parts {
      override async remove() {
        return 'special';
      }
    }
    const { app } = await start([Special]);
    await app.runInRequest(async () => {
      await expect(app.get(Parts).removeAll()).rejects.toThrow('forbidden');
      await expect(app.get(Parts).purge()).rejects.toThrow('forbidden');
      app.get(User).isAdmin = true;
      expect(await app.get(Parts).removeAll()).toBe('special');
    });
  });

  it('can be replaced by an alternative', async () => {
    @Alternative(AdminCheck)
    class Anybody extends AdminCheck {
      override around({ proceed }: Invocation) {
        return proceed();
      }
    }
    expect(await (await start([Parts, Anybody])).app.get(Parts).remove()).toBe('removed');
  });

  it('can change the arguments and try again, each time in a new transaction', async () => {
    class Retrier {
      async around(invocation: Invocation) {
        await (invocation.proceed() as Promise<void>).catch(() => (invocation.args = [2]));
        return invocation.proceed();
      }
    }
    const Retried = interceptorBinding(Retrier);
    const transactions = new Set();
    class Service {
      @Transactional() @Retried() async work(n: number) {
        transactions.add(currentTransaction());
        return n === 1 ? Promise.reject(new Error('odd')) : n;
      }
    }
    expect(await (await start([Service])).app.get(Service).work(1)).toBe(2);
    expect(transactions.size).toBe(2);
  });

  it('are never left out in silence', async () => {
    const Guarded = interceptorBinding(token<AdminCheck>('Guard'));
    class Service {
      @Guarded() work() {}
    }
    expect(await problemsOf([Service])).toEqual([
      expect.stringContaining('The interceptor on Service.work: no bean provides Guard.'),
    ]);
    const descriptor = { value() {} };
    expect(() => (Admin as any)(Service.prototype, 'work', descriptor)).toThrow('parentheses');
    expect(() => Admin()(Service, 'work', descriptor)).toThrow('not static');
  });
});
