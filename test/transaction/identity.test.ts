import { currentTransaction, Transactional } from 'typeorm-units';

const name = () => currentTransaction()?.name;
let emit: jest.SpyInstance;
const codes = () => emit.mock.calls.map(([, { code }]) => code);
beforeEach(() => void (emit = jest.spyOn(process, 'emitWarning').mockImplementation(() => {})));
afterEach(() => emit.mockRestore());

describe('keepIdentity', () => {
  const registry = new Set<unknown>();
  const Register = (type) => void registry.add(type);

  @Transactional({ keepIdentity: true })
  @Register
  class Base {
    async inherited() {
      return name();
    }
  }

  it('leaves the class that a registry has seen, and makes it transactional', async () => {
    expect([registry.has(Base), new Base().constructor]).toEqual([true, Base]);
    expect(await new Base().inherited()).toBe('Base.inherited');
  });

  it('covers a subclass that is decorated, or whose instance is awaited', async () => {
    @Transactional({ keepIdentity: true })
    class Decorated extends Base {
      async added() {
        return name();
      }
    }
    class Awaited extends Base {
      field = async () => name();
      async added() {
        return name();
      }
    }
    const awaited = await new Awaited();
    expect(await new Decorated().added()).toBe('Decorated.added');
    expect([await awaited.added(), await awaited.field()]).toEqual([
      'Awaited.added',
      'Awaited.field',
    ]);
    expect(codes()).toEqual([]);
  });

  it('warns of a subclass that it meets late, and of async fields', async () => {
    class Late extends Base {
      async added() {
        return name();
      }
    }
    const late = new Late();
    expect([await late.inherited(), await late.added()]).toEqual(['Late.inherited', 'Late.added']);
    Transactional({ keepIdentity: true })(
      class WithField {
        field = async () => {};
      },
    );
    expect(codes()).toEqual(['TYPEORM_UNITS_UNCOVERED_SUBCLASS', 'TYPEORM_UNITS_UNCOVERED_FIELD']);
  });

  it('is refused on a method, and with a value that is no boolean', () => {
    const onMethod = () => Transactional({ keepIdentity: true })({}, 'run', { value() {} });
    expect(onMethod).toThrow(/keepIdentity is not an option/);
    expect(() => Transactional({ keepIdentity: 1 as any })(class {})).toThrow(/true or false/);
  });
});
