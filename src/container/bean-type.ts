import { prototypeChain } from '../base/class-source';

/** A class, abstract or not. */
export type Class<T = unknown> = abstract new (...args: never[]) => T;

/** Stands for a type that has no class at run time, such as an interface or a string. */
export class Token<T> {
  declare protected readonly value: T;

  constructor(readonly name: string) {}
}

/** What a bean is found by, together with its qualifier. */
export type BeanType<T = unknown> = Class<T> | SealedClass<T> | Token<T>;

/** A class whose constructor is not public, which only a producer can provide. */
interface SealedClass<T> {
  readonly prototype: T;
  readonly name: string;
}

/**
 * Makes a type to produce and inject by. The name appears in messages.
 *
 * @example
 * const Clock = token<{ now(): Date }>('Clock');
 */
export function token<T>(name = 'an unnamed token'): Token<T> {
  return new Token(name);
}

export function isClass(value: unknown): value is Class {
  return typeof value === 'function' && value.prototype !== undefined;
}

export function isBeanType(value: unknown): value is BeanType {
  return value instanceof Token || isClass(value);
}

/** A class decorator may swap a class for a proxy of it. The two share their prototype. */
export function keyOf(type: BeanType): object {
  return type instanceof Token ? type : (type.prototype as object);
}

/** The key of the type and those of the classes that it extends, nearest first. */
export function lineageOf(type: BeanType): object[] {
  if (type instanceof Token) return [type];
  const key = keyOf(type);
  return [key, ...prototypeChain(Object.getPrototypeOf(key) as object | null)];
}

export function labelOf(type: BeanType, qualifier: string | undefined): string {
  return qualifier === undefined ? type.name : `${type.name} '${qualifier}'`;
}

/** Why `value` is no type, as the end of a sentence. */
export function notAType(value: unknown): string {
  return value === undefined
    ? 'is undefined. The likely cause is a circular import.'
    : `must be a class or a token(), not ${value === null ? 'null' : `a value of type ${typeof value}`}.`;
}
