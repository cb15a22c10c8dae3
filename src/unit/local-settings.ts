/** Asks the config's `settings` for one unit, and checks the answer. */
import { ConfigurationError } from '../base/errors';
import { ignore, isThenable } from '../base/maybe-promise';
import type { UnitsConfig } from '../config/config';
import type { Dialect } from '../dialect/dialect';
import type { LocalSettings } from '../dialect/session';

const NAME = /^[A-Za-z_\x80-\uffff][\w$\x80-\uffff]*(?:\.[A-Za-z_\x80-\uffff][\w$\x80-\uffff]*)*$/;

/** Gives a function that gives the caller's settings, or `undefined` if there are none. */
export function settingsReader(
  unit: string,
  dialect: Dialect,
  ask: NonNullable<UnitsConfig['settings']>,
): () => LocalSettings | undefined {
  const refuse = (problem: string): never => {
    throw new ConfigurationError(`settings('${unit}') ${problem}`);
  };
  // One that sends a query of its own would be asked again for that query, without end.
  let state: 'ready' | 'asking' | 'async' = 'ready';
  const answer = (): unknown => {
    if (state === 'ready') {
      state = 'asking';
      let given: unknown;
      try {
        given = ask(unit);
      } finally {
        state = isThenable(given) ? 'async' : 'ready';
      }
      if (!isThenable(given)) return given;
      given.then(ignore, ignore);
    }
    return refuse('must answer at once, with no promise and no query. Look the values up before.');
  };

  return () => {
    const given = answer();
    if (given === undefined || given === null) return undefined;
    if (Object.prototype.toString.call(given) !== '[object Object]') {
      refuse(`must give an object such as { 'app.tenant': id }, or undefined.`);
    }

    const settings = new Map<string, string>();
    for (const [name, value] of Object.entries(given) as [string, unknown][]) {
      if (!NAME.test(name)) refuse(`gave ${JSON.stringify(name)}, which is no setting's name.`);
      if (value === undefined || value === null) continue;
      const text =
        textOf(value) ??
        refuse(`must give '${name}' as a string without NUL, a finite number or a boolean.`);
      settings.set(name, text);
    }
    if (settings.size === 0) return undefined;
    if (dialect.hasLocalSettings) return settings;
    return refuse(
      `gave values, but only a unit of type 'postgres' can take them. Give undefined for this unit.`,
    );
  };
}

function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value.includes('\0') ? undefined : value;
  if (typeof value === 'number') return Number.isFinite(value) ? String(value) : undefined;
  return typeof value === 'bigint' || typeof value === 'boolean' ? String(value) : undefined;
}
