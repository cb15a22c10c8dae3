/** What a caller can see of a result, a line for each value. */
import { types } from 'node:util';

/** Is given each list, and where it is in the result. Gives its items in the order to compare. */
export type Arrange = (items: any[], place: string) => any[];

/** The place of an entity: the relations and the labels that lead to it. */
export const placeOf = (above: string, label: unknown) => `${above}(${label})`;

export function pictureOf(
  result: unknown,
  arrange: Arrange = (items) => items,
  keys: 'as they are' | 'sorted' = 'as they are',
): string[] {
  const lines: string[] = [];
  const seen = new Map<object, string>();
  function draw(value: any, place: string): unknown {
    const note = (text: string) => lines.push(`${place}: ${text}`);
    if (value === null) return note('null');
    if (typeof value !== 'object') return note(`${typeof value} ${String(value)}`);
    if (types.isDate(value)) return note(`Date ${value.getTime()}`);
    if (types.isUint8Array(value)) return note(`${value.constructor.name} ${[...value]}`);
    if (seen.has(value)) return note(`the same object as ${seen.get(value)}`);
    seen.set(value, place);
    if (Array.isArray(value)) {
      note(`list of ${value.length}`);
      return arrange(value, place).forEach((item) => draw(item, place));
    }
    note(value.constructor?.name);
    const own = 'label' in value ? placeOf(place, value.label) : place;
    const names = Reflect.ownKeys(value);
    if (keys === 'sorted') names.sort();
    for (const name of names) {
      const { enumerable, get } = Object.getOwnPropertyDescriptor(value, name)!;
      // A lazy relation is a getter, and keeps what it has loaded under `__name__`.
      const inner = `${own}.${String(name).replaceAll('__', '')}`;
      if (!enumerable) lines.push(`${inner}: not enumerable`);
      if (get) lines.push(`${inner}: getter`);
      else draw(value[name], inner);
    }
  }
  draw(result, '');
  return lines;
}
