// What a request holds may be of any type, or missing.
import type { Request } from 'express';
import { HttpError, notFound } from './problems';

/** Few enough digits to fit an integer column. */
const WHOLE = /^\d{1,9}$/;

export function text(value: unknown): string {
  return typeof value === 'string' ? value.trim() : '';
}

export function wholeNumber(value: unknown, name: string): number {
  if (WHOLE.test(typeof value === 'number' ? `${value}` : text(value))) return Number(value);
  throw new HttpError(400, `The ${name} must be a whole number.`);
}

export function idOf({ params }: Request): number {
  return WHOLE.test(text(params.id)) ? Number(params.id) : notFound();
}
