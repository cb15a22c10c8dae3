/** A value with all that is inside it, so that a change in place can be seen and taken back. */
import { types } from 'node:util';
import { isObject, isPlain } from '../base/objects';

export type Shot = string | number | bigint | boolean | symbol | null | undefined | Contents;

type Contents = { readonly value: object } & (
  | { readonly kind: 'time'; readonly time: number }
  | { readonly kind: 'bytes'; readonly bytes: Buffer }
  | { readonly kind: 'list'; readonly items: readonly Shot[] }
  | { readonly kind: 'same' }
  | {
      readonly kind: 'converted';
      readonly inner: Shot;
      readonly to: Convert;
      readonly result: Shot;
    }
  | {
      readonly kind: 'record';
      readonly members: ReadonlyMap<string, Shot>;
      /** A decimal or a moment may keep caches in its fields, or its value in private ones. */
      readonly json: string | undefined;
    }
);

type Convert = (value: unknown) => unknown;
type List = unknown[] | Set<unknown> | Map<unknown, unknown>;
type Members = Record<string, unknown>;

export function shoot(value: unknown, above: readonly object[] = []): Shot {
  if (typeof value === 'function') return { kind: 'same', value };
  if (!isObject(value)) return value as Shot;
  if (types.isDate(value)) return { kind: 'time', value, time: value.getTime() };
  if (types.isUint8Array(value)) return { kind: 'bytes', value, bytes: Buffer.from(value) };
  if (above.includes(value)) return { kind: 'same', value };
  const path = [...above, value];
  if (isList(value))
    return { kind: 'list', value, items: itemsOf(value).map((item) => shoot(item, path)) };
  const members = new Map(Object.keys(value).map((key) => [key, shoot(value[key], path)]));
  return { kind: 'record', value, members, json: jsonOf(value) };
}

/** For a column with a transformer, which may be the only one that can see inside the value. */
export function shootThrough(convert: Convert, value: unknown): Shot {
  const inner = shoot(value);
  if (!isObject(value)) return inner;
  const result = shoot(convert(value));
  if (matches(result, convert(value)))
    return { kind: 'converted', value, inner, to: convert, result };
  // It gives another result each time, as a cipher does. So another instance counts as another value.
  if (isPlain(value) || types.isDate(value) || types.isUint8Array(value)) return inner;
  const to: Convert = (other) => other === value && matches(inner, other);
  return { kind: 'converted', value, inner, to, result: true };
}

/** For a relation: which objects it holds, and not what they hold. */
export function shootLinks(value: unknown): Shot {
  if (Array.isArray(value)) return { kind: 'list', value, items: value.map(shootLinks) };
  return isObject(value) ? { kind: 'same', value } : (value as Shot);
}

/** The objects that a relation held. */
export function linksIn(shot: Shot): object[] {
  if (!isObject(shot)) return [];
  return shot.kind === 'list' ? shot.items.flatMap(linksIn) : [shot.value];
}

export function matches(shot: Shot, value: unknown): boolean {
  if (!isObject(shot)) return shot === value || Object.is(shot, value);
  if (shot.kind === 'same') return shot.value === value;
  if (shot.kind === 'converted') return isObject(value) && matches(shot.result, shot.to(value));
  if (shot.kind === 'time') return types.isDate(value) && Object.is(shot.time, value.getTime());
  if (shot.kind === 'bytes') return types.isUint8Array(value) && shot.bytes.equals(value);
  if (!isObject(value) || isList(value) !== (shot.kind === 'list')) return false;
  if (shot.kind === 'list') {
    const items = itemsOf(value as List);
    return items.length === shot.items.length && shot.items.every((s, at) => matches(s, items[at]));
  }
  const json = jsonOf(value);
  if ((json ?? shot.json) !== undefined) return json === shot.json;
  const keys = Object.keys(value);
  return (
    keys.length === shot.members.size &&
    keys.every((key) => shot.members.has(key) && matches(shot.members.get(key), value[key]))
  );
}

/** Gives the very object that was shot, with what it held then. */
export function restored(shot: Shot): unknown {
  if (!isObject(shot)) return shot;
  const { value } = shot;
  if (shot.kind === 'converted') return restored(shot.inner);
  if (matches(shot, value)) return value;
  if (shot.kind === 'time') (value as Date).setTime(shot.time);
  if (shot.kind === 'bytes') (value as Uint8Array).set(shot.bytes);
  if (shot.kind === 'list') refill(value as List, shot.items.map(restored));
  if (shot.kind === 'record') {
    for (const key of Object.keys(value))
      if (!shot.members.has(key)) delete (value as Members)[key];
    for (const [key, member] of shot.members) Reflect.set(value, key, restored(member));
  }
  return value;
}

/** In place, for those who hold the list. */
export function refill(list: List, items: readonly unknown[]): void {
  if (Array.isArray(list)) list.length = 0;
  else list.clear();
  for (const item of items) {
    if (Array.isArray(list)) list.push(item);
    else if ('add' in list) list.add(item);
    else list.set(...(item as [unknown, unknown]));
  }
}

function isList(value: object): value is List {
  return Array.isArray(value) || types.isSet(value) || types.isMap(value);
}

function itemsOf(list: List): unknown[] {
  return Array.isArray(list) ? list : [...list];
}

function jsonOf(value: Members): string | undefined {
  return typeof value.toJSON === 'function' ? JSON.stringify(value) : undefined;
}
