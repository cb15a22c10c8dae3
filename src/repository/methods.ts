/** The functions that stand on a repository for its methods. */
import type { EntityManager, ObjectLiteral } from 'typeorm';
import type { MaybePromise } from '../base/maybe-promise';
import { markAsync } from '../base/metadata';
import type { LockMode } from '../dialect/query-sql';
import { toCaller } from '../seam/execute';
import { followingItsClass } from '../transaction/transactional';
import { bindingOf, type Binding, type Declaration } from './binding';
import { deriveFindOne, type Crud } from './crud';
import { derive } from './derive';
import { isWrite, splitName } from './grammar';
import { write } from './write';

export type Method = (this: unknown, ...args: unknown[]) => unknown;
type Work = (binding: Binding, args: unknown[], label: string) => unknown;
type BuiltIn = (
  crud: Crud,
  manager: EntityManager,
  args: unknown[],
  label: string,
) => MaybePromise<unknown>;

const READS: Record<string, BuiltIn> = {
  findById: (crud, manager, args, label) => crud.findById(manager, args, label),
  getById: (crud, manager, args, label) => crud.getById(manager, args, label),
  existsById: (crud, manager, args, label) => crud.existsById(manager, args, label),
  findAllById: (crud, manager, args, label) => crud.findAllById(manager, args, label),
  findAll: (crud, manager, args, label) => crud.findAll(manager, args, label),
  count: (crud, manager, args, label) => crud.count(manager, args, label),
  findPage: (crud, manager, args, label) => crud.findPage(manager, args, label),
};

const WRITES: Record<string, BuiltIn> = {
  save: (crud, manager, args, label) => crud.save(manager, args[0], label),
  saveAll: (crud, manager, [entities], label) => crud.saveAll(manager, entities, label),
  remove: (crud, manager, [entity], label) => crud.remove(manager, entity, label),
  deleteById: (crud, manager, args, label) => crud.deleteById(manager, args, label),
};

export function builtInMethods(): [string, Method][] {
  return Object.entries({ ...READS, ...WRITES }).map(([name, builtIn]) => {
    const method = toMethod(name, name in WRITES ? 'write' : 'read', (binding, args, label) =>
      builtIn(binding.plans.crud, binding.manager, args, label),
    );
    return [name, followingItsClass(method, name)];
  });
}

/** Not built in, since a class may have a method of its own by this name, with any signature. */
const FIND_ONE = 'findOne';

export function derivedDeclaration(name: string, lock?: LockMode): Declaration {
  const verb = splitName(name)?.verb;
  const kind = verb === 'stream' ? verb : isWrite(verb) ? 'write' : 'read';
  const plan: Declaration['plan'] = (table, label) =>
    name === FIND_ONE ? deriveFindOne(table, label, lock) : derive(table, name, label, lock);
  return { name, kind, plan };
}

export function declaredMethod(declaration: Declaration): Method {
  return toMethod(declaration.name, declaration.kind, (binding, args) =>
    binding.plans.runOf(declaration)(binding.manager, args),
  );
}

const derived = new Map<string, Method>();

/** One function serves every repository that is asked for a name. Absent outside the grammar. */
export function derivedMethod(name: string | symbol): Method | undefined {
  if (typeof name !== 'string') return undefined;
  if (!derived.has(name) && (name === FIND_ONE || splitName(name))) {
    const declaration = derivedDeclaration(name);
    const method = declaredMethod(declaration);
    // A stream is read after its call has returned, in the reader's transaction.
    derived.set(name, declaration.kind === 'stream' ? method : followingItsClass(method, name));
  }
  return derived.get(name);
}

/** The method never throws: it rejects, or its stream does. */
function toMethod(name: string, kind: Declaration['kind'], work: Work): Method {
  const method: Method = function (...args) {
    if (kind === 'stream') return flatten(() => work(bindingOf(this), args, name));
    try {
      const binding = bindingOf(this);
      const label = binding.type.label(name);
      if (kind === 'read') return toCaller(() => work(binding, args, label));
      return write(label, binding.manager, () => work(binding, args, label));
    } catch (error) {
      return Promise.reject(error);
    }
  };
  if (kind !== 'stream') markAsync(method);
  return Object.defineProperty(method, 'name', { value: name });
}

async function* flatten(open: () => unknown): AsyncGenerator<ObjectLiteral> {
  for await (const batch of open() as AsyncIterable<ObjectLiteral[]>) {
    for (const entity of batch) yield entity;
  }
}
