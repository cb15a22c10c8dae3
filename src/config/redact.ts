import { inspect } from 'node:util';
import { isObject } from '../base/objects';

/** Every password in a unit's options, as typed and as decoded. */
function secretsIn(options: unknown, depth = 0): string[] {
  if (!isObject(options) || depth > 3) return [];
  return Object.entries(options).flatMap(([key, value]: [string, unknown]) => {
    if (typeof value !== 'string') return key === 'entities' ? [] : secretsIn(value, depth + 1);
    if (['password', 'passphrase', 'key'].includes(key)) return [value];
    const inUrl = [/^[\w+]+:\/\/[^:/]*:(.*)@/s, /[?&]password=([^&]*)/].map(
      (form) => form.exec(value)?.[1],
    );
    return inUrl.flatMap((typed) => (typed ? [typed, decoded(typed)] : []));
  });
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function redact(text: string, options: unknown): string {
  const secrets = secretsIn(options).filter(Boolean);
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, '***'), text);
}

/** The error, unless logging it would show a password. */
export function safeCause(error: unknown, options: unknown): { cause: unknown } | undefined {
  const shown = inspect(error, { depth: 8, maxStringLength: null });
  return redact(shown, options) === shown ? { cause: error } : undefined;
}
