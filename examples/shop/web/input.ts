// What a request holds may be of any type, or missing.
import type { Request } from 'express';
import { t } from '../language';
import { HttpError, notFound } from './problems';

/** Few enough digits to fit an integer column. */
const WHOLE = /^\d{1,9}$/;

export function text(value: unknown): string {
  return typeof value === 'string' ? value.trim() : '';
}

export function wholeNumber(value: unknown, name: string): number {
  if (WHOLE.test(typeof value === 'number' ? `${value}` : text(value))) return Number(value);
  throw new HttpError(400, t('The {{name}} must be a whole number.', { name }));
}

/** Reads `12`, `12.5` or `12,50`, and gives `NaN` for anything else. */
function toCents(euros: string): number {
  const [, whole, fraction = ''] = /^(\d{1,9})(?:[.,](\d{1,2}))?$/.exec(euros) ?? [];
  return Number(whole) * 100 + Number(fraction.padEnd(2, '0'));
}

export function idOf({ params }: Request): number {
  return WHOLE.test(text(params.id)) ? Number(params.id) : notFound();
}

/** As it was typed, so that it can be shown again. */
export interface PartForm {
  readonly name: string;
  readonly priceCents: string;
  readonly stock: string;
  readonly version: number;
}

export function partFormOf({ body }: Request): PartForm {
  return {
    name: text(body.name),
    priceCents: text(body.priceCents),
    stock: text(body.stock),
    version: wholeNumber(body.version, 'version'),
  };
}

/** What is no number becomes `NaN`, which the entity's constraints refuse. */
export function fieldsOf({ name, priceCents, stock }: PartForm) {
  return {
    name,
    priceCents: toCents(priceCents),
    stock: /^\d+$/.test(stock) ? Number(stock) : NaN,
  };
}
