// Money is a whole number of cents everywhere. Only people see euros.
const format = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR' });

export function euros(cents: number): string {
  return format.format(cents / 100);
}

/** Reads `12`, `12.5` or `12,50`, and gives `NaN` for anything else. */
export function toCents(text: string): number {
  const [, whole, fraction = ''] = /^(\d{1,9})(?:[.,](\d{1,2}))?$/.exec(text.trim()) ?? [];
  return Number(whole) * 100 + Number(fraction.padEnd(2, '0'));
}
