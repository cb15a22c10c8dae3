import { classifyError, EntityValidationError, OptimisticLockError } from 'typeorm-units';
import { httpStatusOf } from 'typeorm-units/http';
import { NotAdminError } from '../admin';
import { CheckoutRefused } from '../checkout';
import { t } from '../language';

/** What a visitor is told of an error. */
export interface Problem {
  readonly status: number;
  readonly detail: string;
  /** A message for each property that is at fault. */
  readonly errors?: Record<string, string>;
}

export class HttpError extends Error {
  constructor(
    readonly status: number,
    message = detailOf(status),
  ) {
    super(message);
  }
}

export function notFound(): never {
  throw new HttpError(404);
}

const DETAILS: Record<number, string> = {
  400: 'Some of what you sent is not valid.',
  404: 'There is nothing here.',
  409: 'Someone else got there first. Please try again.',
  410: 'This cart has been checked out, or was left alone for too long.',
  413: 'That is more than we can take in one request.',
  500: 'Something went wrong here.',
  503: 'We are busy. Please try again in a moment.',
};

function detailOf(status: number): string {
  return t(DETAILS[status] ?? DETAILS[status < 500 ? 400 : 500]!);
}

export function problemOf(error: unknown): Problem {
  if (error instanceof HttpError) return { status: error.status, detail: error.message };
  if (error instanceof NotAdminError) return { status: 401, detail: error.message };
  if (error instanceof CheckoutRefused) return { status: 409, detail: error.message };

  // Express's own errors, such as for malformed JSON, carry a status.
  const status = httpStatusOf(error) ?? (error as { status?: number }).status ?? 500;
  if (status >= 500) console.error(error);
  const detail = detailOf(status);
  if (error instanceof EntityValidationError) {
    const errors = Object.fromEntries(error.violations.map((v) => [v.property, v.message]));
    return { status, detail, errors };
  }
  if (error instanceof OptimisticLockError) {
    return { status, detail: t('This part has changed since you read that version.') };
  }
  if (classifyError(error) === 'unique') return { status, detail: t('Another part has that SKU.') };
  return { status, detail };
}
