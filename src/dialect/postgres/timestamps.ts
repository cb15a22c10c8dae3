/** pg's parser of timestamps is the largest single cost of reading an ordinary row. */
import type { Parser } from './exchange';

/** How pg's own begins. An application may have set another. */
const DEFAULT_PARSER = /^function parseDate \(isoDate\) \{\s+if \(INFINITY\.test/;
const ZERO = 48;
const SCALES = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];

const parsers = new WeakMap<Parser, Parser>();

/** Gives a parser with the same results, which leaves every unusual form to `parse`. */
export function quickened(parse: Parser): Parser {
  let quick = parsers.get(parse);
  if (quick) return quick;
  quick = DEFAULT_PARSER.test(String(parse)) ? (text) => usual(text) ?? parse(text) : parse;
  parsers.set(parse, quick);
  return quick;
}

/** `2024-01-31 23:59:59`, perhaps with a fraction, and with an offset in whole hours. */
function usual(text: string): Date | undefined {
  if (text[0] === '0' || text[4] !== '-' || text[13] !== ':') return undefined;
  const sign = text.length > 21 ? text[text.length - 3] : undefined;
  const hasOffset = sign === '+' || sign === '-';
  const end = hasOffset ? text.length - 3 : text.length;
  if (end > 19 && text[19] !== '.') return undefined;
  // In this order of steps, since pg's rounding decides the last digit.
  const ms = end > 19 ? 1000 * (digits(text, 20, end) / SCALES[end - 20]!) : 0;
  if (Number.isNaN(ms)) return undefined;
  const year = digits(text, 0, 4);
  const month = digits(text, 5, 7) - 1;
  const day = digits(text, 8, 10);
  const hour = digits(text, 11, 13);
  const minute = digits(text, 14, 16);
  const second = digits(text, 17, 19);
  if (!hasOffset) return new Date(year, month, day, hour, minute, second, ms);
  const offset = digits(text, end + 1, end + 3) * (sign === '-' ? -1 : 1);
  return new Date(Date.UTC(year, month, day, hour - offset, minute, second, ms));
}

function digits(text: string, from: number, to: number): number {
  let value = 0;
  for (let at = from; at < to; at++) {
    const digit = text.charCodeAt(at) - ZERO;
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : NaN;
  }
  return value;
}
