/** Checks for objects of options that people write by hand. */
import { ConfigurationError } from './errors';
import { isObject } from './objects';
import { didYouMean, notOneOf, spelled } from './suggest';
import { MAX_TIMER_MS } from './timers';

export type Refuse = (problem: string) => void;

/** Gives the value as it should be spelled, or calls `refuse` with the end of a sentence. */
export type Check = (value: unknown, refuse: Refuse) => unknown;

export function isDuration(value: unknown): value is number {
  return typeof value === 'number' && value > 0 && value <= MAX_TIMER_MS;
}

export function oneOf(choices: readonly string[]): Check {
  return (value, refuse) => spelled(value, choices) ?? refuse(notOneOf(value, choices));
}

export function must(be: string, holds: (value: unknown) => boolean): Check {
  return (value, refuse) => {
    if (holds(value)) return value;
    const isUnset = Number.isNaN(value) || value === '';
    refuse(
      `must be ${be}.${isUnset ? ' The likely cause is an environment variable that is not set.' : ''}`,
    );
    return undefined;
  };
}

/** Also takes the number as a string, as it comes from the environment. */
export function aNumber(be: string, holds: (value: unknown) => boolean): Check {
  const check = must(be, holds);
  return (value, refuse) =>
    check(typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value, refuse);
}

export function anArrayOf(type: 'string' | 'function', be: string): Check {
  return must(be, (value) => Array.isArray(value) && value.every((item) => typeof item === type));
}

export const asGiven: Check = (value) => value;
export const anArray = must('an array', Array.isArray);
export const aBoolean = must('true or false', (value) => typeof value === 'boolean');
export const aString = must('a string', (value) => typeof value === 'string');
export const aFunction = must('a function', (value) => typeof value === 'function');
export const aDuration = aNumber(`a number of milliseconds from 1 to ${MAX_TIMER_MS}`, isDuration);
export const aCount = aNumber(
  'a whole number above 0',
  (n) => Number.isInteger(n) && Number(n) > 0,
);

/** Leaves out keys that are `undefined` or refused, so that the result can be spread over defaults. */
export function checkKeys(
  options: object,
  checks: Readonly<Record<string, Check>>,
  refuse: Refuse,
): Record<string, unknown> {
  const checked: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(options)) {
    if (!Object.hasOwn(checks, key)) {
      refuse(`${key} is not an option.${didYouMean(key, Object.keys(checks))}`);
    } else if (value !== undefined) {
      const result = checks[key]!(value, (problem) => refuse(`${key} ${problem}`));
      if (result !== undefined) checked[key] = result;
    }
  }
  return checked;
}

/**
 * `checkKeys` for the options of one call. Throws all problems at once, each beginning with `place`.
 * `notAnObject` is the problem of options that are something else.
 */
export function checkedOptions(
  options: unknown,
  checks: Readonly<Record<string, Check>>,
  place: string,
  notAnObject = 'the options must be an object.',
): Record<string, unknown> {
  if (!isObject(options)) throw new ConfigurationError(`${place}: ${notAnObject}`);
  const problems: string[] = [];
  const checked = checkKeys(options, checks, (problem) => problems.push(`${place}: ${problem}`));
  if (problems.length > 0) throw new ConfigurationError(problems);
  return checked;
}
