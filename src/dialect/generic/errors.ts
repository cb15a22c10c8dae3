import type { DriverError, ErrorKind } from '../error-kind';

const MESSAGES: [ErrorKind, RegExp][] = [
  ['unique', /^(?:UNIQUE constraint failed|ORA-00001)/],
  ['foreign-key', /^(?:FOREIGN KEY constraint failed|ORA-0229[12])/],
  ['not-null', /^(?:NOT NULL constraint failed|ORA-0140[07])/],
  ['check', /^(?:CHECK constraint failed|ORA-02290)/],
  ['deadlock', /^ORA-00060/],
  ['serialization', /^ORA-08177/],
];

/** For sql.js, sqlite3 and Oracle. The first has no codes, the second one for all constraints. */
export function classifyByMessage({ message }: DriverError): ErrorKind | undefined {
  if (typeof message !== 'string') return undefined;
  const text = message.replace(/^SQLITE_CONSTRAINT: /, '');
  return MESSAGES.find(([, pattern]) => pattern.test(text))?.[0];
}
