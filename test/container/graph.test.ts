import { DataSource, EntityManager } from 'typeorm';
import {
  Alternative,
  Disposes,
  Inject,
  Observes,
  PostConstruct,
  Produces,
  Scoped,
  token,
  Unit,
} from 'typeorm-units';
import { inMemory, problemsOf, start } from './support';

const Port = token<number>('Port');
const has = expect.stringContaining;
const twoUnits = { units: { orders: inMemory, ledger: inMemory } };

abstract class Mailer {
  abstract send(): string;
}
class Smtp extends Mailer {
  send() {
    return 'smtp';
  }
}
class Signup {
  @Inject(Mailer) mailer!: Mailer;
}

describe('the check at start-up', () => {
  it('reports mistakes in config and beans together, before any connection is opened', async () => {
    const prepareDatabase = jest.fn();
    class Checkout {
      @Unit('ordrs') orders!: EntityManager;
      @Unit() bare!: EntityManager;
      constructor(@Inject(Port) readonly port: number) {}
    }
    const units = { orders: { ...inMemory, prepareDatabase }, ledger: inMemory };
    expect(await problemsOf([Checkout], {}, { units, strategy: 'jtaa' as any })).toEqual([
      has(`Did you mean 'jta'?`),
      `Parameter 1 of Checkout's constructor: no bean provides Port. List in beans a class that has a @Produces(Port).`,
      `Checkout.orders: no bean provides EntityManager 'ordrs'. Did you mean 'orders'? Its qualifiers are 'orders', 'ledger'.`,
      `Checkout.bare: no bean provides EntityManager without a qualifier. Name one of 'orders', 'ledger', or set defaultUnit in the config.`,
    ]);
    expect(prepareDatabase).not.toHaveBeenCalled();
  });

  it('refuses an abstract class that nothing implements', async () => {
    expect(await problemsOf([Signup])).toEqual([has('Signup.mailer: no bean provides Mailer.')]);
  });

  it('names the beans between which an injection is ambiguous', async () => {
    class Sms extends Smtp {}
    expect(await problemsOf([Signup, Smtp, Sms])).toEqual([
      has(`Signup.mailer: Mailer is ambiguous between 'Smtp', 'Sms'.`),
    ]);
  });

  it('refuses two producers, or two disposers, of one thing', async () => {
    class Twice {
      @Produces(Port) http = 80;
      @Produces(Port) https = 443;
      @Disposes(Port) one() {}
      @Disposes(Port) two() {}
    }
    expect(await problemsOf([Twice])).toEqual([
      has('has a disposer already, Twice.one'),
      has(`ambiguous between 'Port from Twice.http', 'Port from Twice.https'`),
    ]);
  });

  it('gives the path of a constructor cycle', async () => {
    class A {
      constructor(@Inject(() => B) readonly b: unknown) {}
    }
    class B {
      constructor(@Inject(() => C) readonly c: unknown) {}
    }
    class C {
      constructor(@Inject(A) readonly a: unknown) {}
    }
    expect(await problemsOf([A])).toEqual([
      has('A -> B -> C -> A. Inject one of them into a field'),
    ]);
  });

  it('refuses a cycle of dependent beans, which would have no end', async () => {
    @Scoped('dependent')
    class Loop {
      @Inject(() => Loop) next: unknown;
    }
    expect(await problemsOf([Loop])).toEqual([has('Loop -> Loop. Give one of them a scope')]);
  });

  it('refuses a disposer with no producer', async () => {
    class Closer {
      @Disposes(EntityManager, { qualifier: 'ledgr' }) close() {}
    }
    expect(await problemsOf([Closer], {}, twoUnits)).toEqual([
      has(`Closer.close: there is no producer of EntityManager 'ledgr'. Did you mean 'ledger'?`),
    ]);
  });

  it('refuses async work in a narrower scope, and members that outlive their class', async () => {
    @Scoped('transaction')
    class Narrow {
      @PostConstruct() async start() {}
      @Produces(Port, { scope: 'transaction' }) async port() {}
      @Produces(Port, { qualifier: 'wide' }) wide = 1;
      @Disposes(DataSource) close() {}
      @Observes(Date, { during: 'after-commit' }) hear() {}
    }
    const problems = await problemsOf([Narrow]);
    expect(problems).toHaveLength(5);
    expect(problems).toEqual(
      expect.arrayContaining([
        has(`@PostConstruct on Narrow.start is async, but its scope is 'transaction'`),
        has(`@Produces on Narrow.port is async, but its scope is 'transaction'`),
        has(`Narrow.wide: its scope is 'application', which outlives`),
        has(`DataSource 'main' outlives the 'transaction' scope of Narrow`),
        has(`Narrow.hear: a transaction-scoped bean cannot be reached 'after-commit'`),
      ]),
    );
  });

  it('names a circular import as the likely cause of an undefined type', async () => {
    class Importer {
      @Inject(undefined) other: unknown;
      @Produces(undefined as any) thing = 1;
      constructor(readonly bare: unknown) {}
    }
    expect(await problemsOf([Importer, undefined])).toEqual([
      'beans[1] is undefined. The likely cause is a circular import.',
      has(`Parameter 1 of Importer's constructor: nothing says what to inject.`),
      expect.stringMatching(/^Importer.other: @Inject has no type.*circular import/),
      has('Importer.thing: its type is undefined. The likely cause is a circular import.'),
    ]);
  });

  it('checks its options', async () => {
    const options: any = { overides: [], sessions: { max: 0 }, overrides: [{ type: Port }] };
    expect(await problemsOf([], options)).toEqual([
      `overides is not an option. Did you mean 'overrides'?`,
      'overrides[0].value is missing.',
      'sessions.max must be a whole number above 0.',
    ]);
  });

  it('refuses a decorator that is misspelt or misplaced, where it is written', () => {
    const method = [Smtp.prototype, 'send', { value() {} }] as const;
    expect(() => Scoped('reqest' as any)(Smtp)).toThrow(`Did you mean 'request'?`);
    expect(() => Produces(Port, { qualifer: 'x' } as any)(...method)).toThrow(`mean 'qualifier'?`);
    expect(() => PostConstruct()(Smtp.prototype, 'x', undefined as any)).toThrow('on a method');
    expect(() => (Unit('a') as any)(...method)).toThrow('belongs on a parameter or on a field');
    for (const bare of [Inject, Unit, PostConstruct, Produces] as any[]) {
      expect(() => bare(...method)).toThrow('needs its parentheses');
    }
  });

  it('refuses get() of what it does not know', async () => {
    const { app } = await start([], {}, twoUnits);
    expect(() => app.get(Smtp)).toThrow('get(): no bean provides Smtp. List it in beans');
    expect(() => app.get(EntityManager, 'order')).toThrow(`Did you mean 'orders'?`);
    expect(app.get(EntityManager, 'orders')).toBeInstanceOf(EntityManager);
  });
});

describe('replacing a bean', () => {
  @Alternative(Mailer)
  class Fake {
    send() {
      return 'fake';
    }
  }

  it('injects a listed alternative, and never makes the original', async () => {
    class Connecting extends Smtp {
      @PostConstruct() connect() {
        throw new Error('made');
      }
    }
    const { app } = await start([Signup, Connecting, Fake]);
    expect(app.get(Signup).mailer.send()).toBe('fake');
    expect(app.get(Fake)).toBe(app.get(Mailer));
    expect((await start([Signup, Smtp])).app.get(Signup).mailer.send()).toBe('smtp');
  });

  it('refuses two alternatives of one bean', async () => {
    class Other extends Fake {}
    expect(await problemsOf([Fake, Other])).toEqual([has(`ambiguous between 'Fake', 'Other'`)]);
  });

  it('injects an override as it is, in place of a class, an alternative or a product', async () => {
    const called = jest.fn();
    class Ports {
      @Unit() manager!: EntityManager;
      @Produces(Port) open() {
        return called();
      }
      @Disposes(Port) close() {
        called();
      }
    }
    const [mailer, manager] = [{ send: jest.fn() }, {}];
    const overrides = [
      { type: Mailer, value: mailer },
      { type: Port, value: 0 },
      { type: EntityManager, value: manager },
    ];
    const { app } = await start([Signup, Smtp, Fake, Ports], { overrides });
    expect(app.get(Signup).mailer).toBe(mailer);
    expect(app.get(Port)).toBe(0);
    expect(app.get(Ports).manager).toBe(manager);
    expect(app.get(EntityManager, 'main')).toBe(manager);
    await app.close();
    expect(called).not.toHaveBeenCalled();
  });
});
