/** Properties by their dotted paths. */

export const getAt = (object: any, path: string) =>
  path.split('.').reduce((inner, step) => inner?.[step], object);

export function setAt(object: any, path: string, value: unknown) {
  const steps = path.split('.');
  const last = steps.pop()!;
  steps.reduce((inner, step) => (inner[step] ??= {}), object)[last] = value;
}

export function nested(entries: (readonly [string, unknown])[]): any {
  const object = {};
  for (const [path, value] of entries) setAt(object, path, value);
  return object;
}
