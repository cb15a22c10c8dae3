import { EventEmitter } from 'node:events';
import { transformSync } from '@swc/core';
import { transformSync as esbuild } from 'esbuild';
import { EntityManager } from 'typeorm';
import { createContainer, currentTransaction, Inject, Transactional, Unit } from 'typeorm-units';
import ts from 'typescript';
import { KINDS } from '../support/databases';
import { Note, useNotes } from '../support/notes';
import { failureOf } from '../support/timing';

const boom = new Error('boom');
const name = () => currentTransaction()?.name;

let warnings: jest.SpyInstance;
beforeEach(() => void (warnings = jest.spyOn(process, 'emitWarning').mockImplementation()));
afterEach(() => jest.restoreAllMocks());

describe.each(KINDS)('@Transactional on a class, on %s', (kind) => {
  const { open, config, stored } = useNotes(kind);

  it('rolls back an async static method and an async arrow field', async () => {
    const { add } = await open();
    const fail = (id) => add(id).then(() => Promise.reject(boom));
    @Transactional()
    class Shop {
      static async restock() {
        await fail('static');
      }
      sell = async () => fail('arrow');
    }
    expect(await failureOf(Shop.restock())).toBe(boom);
    expect(await failureOf(new Shop().sell())).toBe(boom);
    expect(await stored()).toEqual([]);
  });

  it('is matched by implicitTransactions, which covers arrow fields too', async () => {
    class Shop {
      @Inject(EntityManager) @Unit('a') manager!: EntityManager;
      sell = async () => {
        await this.manager.insert(Note, { id: 'arrow' });
        throw boom;
      };
    }
    const app = await createContainer(await config({ implicitTransactions: true }), {
      beans: [Shop],
    });
    expect(await failureOf(app.get(Shop).sell())).toBe(boom);
    expect(await stored()).toEqual([]);
  });

  it("covers a bean's arrow field at once, though only its base class is decorated", async () => {
    @Transactional()
    class Base {
      #secret = 1;
      secret() {
        return this.#secret;
      }
    }
    class Bean extends Base {
      arrow = async () => name();
    }
    const app = await createContainer(await config(), { beans: [Bean] });
    expect([await app.get(Bean).arrow(), app.get(Bean).secret()]).toEqual(['Bean.arrow', 1]);
    expect(warnings).not.toHaveBeenCalled();
  });
});

describe('the members that a decorated class covers', () => {
  const source = `
    class Root {
      static async inherited() { return name(); }
      first = async () => name();
    }
    @Transactional()
    class Base extends Root {
      static async method() { return name(); }
      static field = async () => name();
      static foreign = foreign;
      static sync() { return name(); }
      second = async () => name();
      syncArrow = () => name();
      @Transactional() async marked() {}
    }
    class Plain extends Base {
      static async own() { return name(); }
      third = async () => name();
    }
    @Transactional({ name: 'renamed' })
    class Marked extends Base {
      fourth = async () => name();
    }
    Object.assign(result, { Root, Base, Plain, Marked });`;
  const tsc = (compilerOptions) => () =>
    ts.transpileModule(source, { compilerOptions: { target: 'es2022', ...compilerOptions } })
      .outputText;
  const swc = (transform) => () =>
    transformSync(source, {
      jsc: { target: 'es2022', parser: { syntax: 'typescript', decorators: true }, transform },
    }).code;
  const viaEsbuild = (experimentalDecorators) => () =>
    esbuild(source, {
      ...{ loader: 'ts', target: 'es2022', keepNames: true },
      tsconfigRaw: { compilerOptions: { experimentalDecorators } },
    }).code;

  it.each([
    ['tsc', tsc({ experimentalDecorators: true })],
    ['tsc for ES2021', tsc({ experimentalDecorators: true, target: 'es2021' })],
    ['tsc with standard decorators', tsc({})],
    ['swc', swc({ legacyDecorator: true })],
    ['swc with standard decorators', swc({ decoratorVersion: '2022-03' })],
    ['esbuild', viaEsbuild(true)],
    ['esbuild with standard decorators', viaEsbuild(false)],
  ])('are the same when compiled by %s', async (_, compile) => {
    const result: any = {};
    const elsewhere = async () => name();
    const run = new Function('Transactional', 'name', 'foreign', 'result', compile());
    run(Transactional, name, elsewhere, result);
    const { Root, Base, Plain, Marked } = result;
    const { second } = new Base();
    const covered = [
      ...[Base.inherited(), Base.method(), Base.field(), new Base().first(), second()],
      ...[new Plain().third(), new Plain().second(), Plain.method(), Plain.own()],
      ...[new Marked().fourth(), new Marked().second(), Marked.method()],
    ];
    expect(await Promise.all(covered)).toEqual([
      ...['Base.inherited', 'Base.method', 'Base.field', 'Base.first', 'Base.second'],
      ...['Plain.third', 'Plain.second', 'Plain.method', 'Plain.own'],
      ...['renamed', 'renamed', 'renamed'],
    ]);
    const left = [Root.inherited(), new Root().first(), Base.sync(), new Base().syncArrow()];
    expect(await Promise.all(left)).toEqual([undefined, undefined, undefined, undefined]);
    expect(Base.foreign).toBe(elsewhere);
    expect(warnings).not.toHaveBeenCalled();
  });

  it('leave out what the class was given', () => {
    const given = { send: async () => 'sent', type: class {}, mock: jest.fn(async () => {}) };
    const passed = async () => name();
    @Transactional()
    class Service extends EventEmitter {
      send = given.send;
      type = given.type;
      mock = given.mock;
      own = async () => name();
      constructor(readonly callback) {
        super();
      }
      static async *pages() {}
    }
    const { send, type, mock, callback } = new Service(passed);
    expect([send, type, mock, callback]).toEqual([given.send, given.type, given.mock, passed]);
    expect(Service.once).toBe(EventEmitter.once);
  });

  it("take the class's options, which a static method's own override", async () => {
    @Transactional({ propagation: 'MANDATORY', name: 'jobs' })
    class Jobs {
      static async plain() {}
      @Transactional({ propagation: 'REQUIRED' })
      static async own() {
        return name();
      }
      arrow = async () => {};
    }
    for (const call of [Jobs.plain(), new Jobs().arrow()])
      expect((await failureOf(call)).message).toContain('MANDATORY');
    expect(await Jobs.own()).toBe('jobs');
  });

  it('warn of a field that the constructor hands to an emitter, which can still be taken off', async () => {
    const emitter = new EventEmitter();
    @Transactional()
    class Listener {
      handle = async () => name();
      forwarded = async () => name();
      constructor() {
        emitter.on('order', this.handle);
        emitter.on('other', () => this.forwarded());
      }
    }
    for (const listener of [new Listener(), new Listener()]) {
      expect(await listener.handle()).toBe('Listener.handle');
      emitter.off('order', listener.handle);
    }
    expect(emitter.listenerCount('order')).toBe(0);
    expect(warnings.mock.calls).toEqual([
      [expect.stringContaining('Listener.handle'), { code: 'TYPEORM_UNITS_UNCOVERED_FIELD' }],
    ]);
  });

  it('warn of a field of an undecorated subclass that can only be covered late', async () => {
    @Transactional()
    class Base {
      #count = 0;
      next() {
        return ++this.#count;
      }
    }
    class Late extends Base {
      arrow = async () => [name(), this.next()];
    }
    const late = await Promise.resolve(new Late());
    expect(await late.arrow()).toEqual(['Late.arrow', 1]);
    expect(warnings.mock.calls).toEqual([
      [expect.stringContaining('Late.arrow'), { code: 'TYPEORM_UNITS_UNCOVERED_FIELD' }],
    ]);
  });

  it('warn of a field of an object that has frozen itself', async () => {
    @Transactional()
    class Frozen {
      arrow = async () => 'ran';
      constructor() {
        Object.freeze(this);
      }
    }
    expect(await new Frozen().arrow()).toBe('ran');
    expect(warnings.mock.calls[0][0]).toContain('Frozen.arrow');
  });
});
