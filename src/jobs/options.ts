/** The options of jobs, and the checks of all that a caller hands over. */
import { types } from 'node:util';
import {
  aCount,
  aDuration,
  aNumber,
  aString,
  checkedOptions,
  must,
  type Check,
} from '../base/checks';
import { ConfigurationError, messageOf } from '../base/errors';
import { RESERVED } from '../dialect/job-table';

export interface EnqueueOptions {
  /** If a job of this name and key is waiting for its first attempt, nothing is added. */
  readonly key?: string;
  /** How long the job waits before it is due. Default 0. */
  readonly delayMs?: number;
  /** The unit that stores it. Default: one that the transaction writes to, or else the default unit. */
  readonly unit?: string;
}

export interface HandleOptions {
  /** How often a job may run, the first time included. Default 20. */
  readonly attempts?: number;
  /** How long a job stays with a process that has died. Default 30 000. */
  readonly leaseMs?: number;
  /** How many jobs of this name this process runs at once. Default 1. */
  readonly concurrency?: number;
}

export interface ScheduleOptions extends Pick<HandleOptions, 'attempts' | 'leaseMs'> {
  /** Such as `'Europe/Berlin'`. Default `'UTC'`. */
  readonly timezone?: string;
  /** The unit that stores the schedule. Default: the default unit. */
  readonly unit?: string;
}

export const HANDLE_DEFAULTS = { attempts: 20, leaseMs: 30_000, concurrency: 1 };
const MAX_PAYLOAD_BYTES = 2 ** 20;
const MAX_NAME_BYTES = 200;
/** A hundred years. */
const MAX_DELAY_MS = 100 * 365 * 86_400_000;

const SHORT_TEXT = `a string of 1 to ${MAX_NAME_BYTES} bytes of Unicode, without NUL`;
const aLease: Check = (value, refuse) => Math.ceil(aDuration(value, refuse) as number);

export const ENQUEUE_CHECKS: Record<keyof EnqueueOptions, Check> = {
  key: must(SHORT_TEXT, isShortText),
  delayMs: aNumber(
    'a number of milliseconds from 0 to a hundred years',
    (ms) => typeof ms === 'number' && ms >= 0 && ms <= MAX_DELAY_MS,
  ),
  unit: aString,
};
export const HANDLE_CHECKS: Record<keyof HandleOptions, Check> = {
  attempts: aCount,
  leaseMs: aLease,
  concurrency: aCount,
};
export const SCHEDULE_CHECKS: Record<keyof ScheduleOptions, Check> = {
  attempts: aCount,
  leaseMs: aLease,
  timezone: aString,
  unit: aString,
};

/** Gives the options without those that are `undefined`, or throws. */
export function checkCall<Options>(
  method: string,
  name: unknown,
  options: Options | undefined,
  checks: Record<keyof Options, Check>,
): Options {
  if (!isShortText(name) || name.startsWith(RESERVED)) {
    throw new ConfigurationError(
      `jobs.${method}() needs a name first: ${SHORT_TEXT}, that does not begin with '${RESERVED}'.`,
    );
  }
  return checkedOptions(options ?? {}, checks, `jobs.${method}('${name}')`) as Options;
}

/** Refuses what JSON would drop or empty without a word. */
export function toJson(name: string, payload: unknown): string {
  const place = `jobs.enqueue('${name}'): the payload`;
  let json: string | undefined;
  try {
    json = JSON.stringify(
      payload ?? null,
      function (this: Record<string, unknown>, key, value: unknown) {
        const lost = value === null && types.isDate(this[key]) ? 'an invalid Date' : lostAs(value);
        if (lost) throw new Error(`${key ? `'${key}'` : 'it'} is ${lost}`);
        return value;
      },
    );
  } catch (cause) {
    throw new TypeError(`${place} is not JSON: ${messageOf(cause)}.`, { cause });
  }
  const bytes = Buffer.byteLength((json ??= 'null'));
  if (bytes <= MAX_PAYLOAD_BYTES) return json;
  throw new RangeError(
    `${place} has ${bytes} bytes as JSON, and the limit is ${MAX_PAYLOAD_BYTES}. Store the data ` +
      `elsewhere, and send its id.`,
  );
}

function lostAs(value: unknown): string | undefined {
  const type = typeof value;
  if (type === 'function' || type === 'symbol' || type === 'bigint') return `a ${type}`;
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : String(value);
  if (type !== 'object' || value === null) return undefined;
  const { isMap, isSet, isPromise, isRegExp, isNativeError } = types;
  if ([isMap, isSet, isPromise, isRegExp, isNativeError].some((is) => is(value))) {
    return `an instance of ${(value as object).constructor.name}`;
  }
  // Other built-in classes, such as ArrayBuffer, have a tag and keep their content out of sight.
  const { [Symbol.toStringTag]: tag } = value as { [Symbol.toStringTag]?: string };
  return tag && Object.keys(value as object).length === 0 ? `an instance of ${tag}` : undefined;
}

/** A lone surrogate would be stored as another character, and two keys would become one. */
function isShortText(value: unknown): value is string {
  const isText = typeof value === 'string' && /^[^\0\p{Surrogate}]+$/u.test(value);
  return isText && Buffer.byteLength(value) <= MAX_NAME_BYTES;
}
