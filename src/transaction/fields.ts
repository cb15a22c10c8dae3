/** Covers the async functions that a class keeps outside its prototype: in statics and in fields. */
import { types } from 'node:util';
import { constructorIn, openProxy, ownValue, prototypeChain, sourceOf } from '../base/class-source';
import { isAsyncMethod } from '../base/metadata';
import { warnOnce } from '../base/report';
import { className, classOptions, wrap, WRAPPED, type Method } from './wrap';

type Key = string | symbol;

/** `name = async`, or a compiler's `helper(this, 'name', async`. */
const ASYNC_FIELD =
  /(?:(?<!\b(?:const|let|var)\s+[\w$]+\s*)=|\(this,\s*["'][\w$]+["'],)\s*(?:\/\*.*?\*\/\s*)?(?:__name\()?async\b/;
/** What can tell an object from its proxy: a private member, a built-in, or `this` as a value. */
const KNOWS_ITSELF = /#[\w$]|\[native code\]|\bthis\b(?!\s*[.[])/;
/** Where compilers pass `this` to define a public field or to apply a decorator. */
const HARMLESS = /(?<![.\w$])_(?!\w*[pP]rivate)\w*(?:\((?:\w+, )*| = )this\b/g;

export function wrapStatics(type: object): void {
  const seen = new Set<Key>();
  for (const holder of prototypeChain(type)) {
    // What hangs on a plain function, as `once` does on `EventEmitter`, is no method.
    if (holder !== type && !sourceOf(holder).startsWith('class')) continue;
    for (const key of Reflect.ownKeys(holder)) {
      if (seen.has(key)) continue;
      seen.add(key);
      const value = ownValue(holder, key);
      if (!isUnwrapped(value) || !isAsyncMethod(value, holder, key)) continue;
      const { enumerable } = Object.getOwnPropertyDescriptor(holder, key)!;
      // A field may hold a function from elsewhere, which has brought its own name.
      if (enumerable && value.name !== '' && value.name !== key) continue;
      const wrapper = wrap(value, key, {}, type);
      const descriptor = { value: wrapper, enumerable, writable: true, configurable: true };
      if (!Reflect.defineProperty(type, key, descriptor)) warnOfField(type, key, 'it is frozen');
    }
  }
}

/** Wraps the fields that the class of `prototype`, or one that it extends, has written. */
export function wrapFields(
  instance: object,
  prototype: object,
  isExcepted: (key: Key, value: unknown) => boolean = () => false,
): void {
  const source = ClassSource.of(prototype);
  if (!source.mayHaveAsyncFields) return;
  const fields = Reflect.ownKeys(instance).flatMap((key) => {
    const value = ownValue(instance, key);
    return source.declares(value) && !isExcepted(key, value) ? [{ key, value }] : [];
  });
  for (const { key, value } of fields) {
    const wrapper = wrap(value, key, {}, undefined, instance);
    if (!Reflect.defineProperty(instance, key, { value: wrapper })) {
      warnOfField(instance, key, 'the object is frozen');
    } else if (source.handsOut(key, fields)) {
      // An `EventEmitter` that has the original removes it when it is given its `listener`.
      Object.defineProperty(value, 'listener', { value: wrapper, configurable: true });
      warnOfField(instance, key, 'the constructor hands it out before it can be covered');
    }
  }
}

/**
 * An undecorated subclass sets its fields after the decorated constructor has returned `instance`,
 * and only a proxy sees that happen. Gives the object that the subclass is to go on with.
 */
export function awaitSubclassFields(instance: object, decorated: object, subclass: object): object {
  const source = ClassSource.of(subclass);
  if (source.lateFieldsAfter !== decorated) return instance;
  if (source.knowsItself) {
    queueMicrotask(() => {
      wrapFields(instance, subclass, (key) => {
        warnOfField(instance, key, 'it is covered late unless its own class has the decorator');
        return false;
      });
    });
    return instance;
  }
  return openProxy(instance, {
    defineProperty(target, key, descriptor) {
      const value: unknown = descriptor.value;
      if (source.declares(value)) descriptor.value = wrap(value, key, {}, undefined, target);
      return Reflect.defineProperty(target, key, descriptor);
    },
  });
}

/** For whoever has made `instance`, and so knows that the last constructor has returned. */
export function wrapSubclassFields(instance: object): void {
  const prototype = Object.getPrototypeOf(instance) as object | null;
  if (prototype && ClassSource.of(prototype).lateFieldsAfter) wrapFields(instance, prototype);
}

export function hasAsyncFields(type: object): boolean {
  return prototypeChain(type).some((link) => ASYNC_FIELD.test(sourceOf(link)));
}

/** The text of a class and its ancestors, which tells their functions from those they were given. */
class ClassSource {
  static readonly #known = new WeakMap<object, ClassSource>();
  readonly mayHaveAsyncFields: boolean;
  readonly knowsItself: boolean;
  /** The nearest decorated prototype, if a class below it may have async fields. */
  readonly lateFieldsAfter: object | undefined;
  readonly #texts: string[];
  readonly #declared = new Set<string>();
  readonly #handedOut = new Map<Key, boolean>();

  static of(prototype: object): ClassSource {
    const source = ClassSource.#known.get(prototype) ?? new ClassSource(prototype);
    ClassSource.#known.set(prototype, source);
    return source;
  }

  constructor(prototype: object) {
    const chain = prototypeChain(prototype);
    const texts = (this.#texts = chain.map((link) => sourceOf(ownValue(link, 'constructor'))));
    const nearest = chain.findIndex((link) => classOptions.has(link));
    const isLate = texts.some((text, index) => index < nearest && ASYNC_FIELD.test(text));
    this.lateFieldsAfter = isLate ? chain[nearest] : undefined;
    this.mayHaveAsyncFields = texts.some((text) => /\basync\b/.test(text));
    this.knowsItself = texts.some((text) => KNOWS_ITSELF.test(text.replace(HARMLESS, '')));
  }

  declares(value: unknown): value is Method {
    if (!isUnwrapped(value) || !types.isAsyncFunction(value)) return false;
    const own = sourceOf(value);
    if (!this.#declared.has(own) && !this.#texts.some((text) => text.includes(own))) return false;
    this.#declared.add(own);
    return true;
  }

  /** Whether a constructor reads the field without calling it, other than inside one of `fields`. */
  handsOut(key: Key, fields: readonly { value: Method }[]): boolean {
    if (!this.#handedOut.has(key)) {
      let text = this.#texts.map(constructorIn).join();
      for (const { value } of fields) text = text.replace(sourceOf(value), '');
      const uses = [...text.matchAll(/\bthis\.([\w$]+)\s*([(=]?)/g)];
      this.#handedOut.set(
        key,
        uses.some(([, name, next]) => name === key && !next),
      );
    }
    return this.#handedOut.get(key)!;
  }
}

function isUnwrapped(value: unknown): value is Method {
  if (typeof value !== 'function' || types.isProxy(value)) return false;
  return !(WRAPPED in value) && !types.isGeneratorFunction(value);
}

function warnOfField(holder: object, key: Key, reason: string): void {
  const field = `${className(holder)}.${String(key)}`;
  warnOnce(
    'TYPEORM_UNITS_UNCOVERED_FIELD',
    `${field} may run without a transaction: ${reason}. Make it a method.`,
    field,
  );
}
