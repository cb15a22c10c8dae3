import { AsyncLocalStorage } from 'node:async_hooks';
import { createInstance } from 'i18next';
import { german } from './german';

export const LANGUAGES = ['en', 'de'];

const current = new AsyncLocalStorage<string>();
const i18n = createInstance();
void i18n.init({
  resources: { de: { translation: german } },
  // The English text is the key, so English needs no catalogue.
  keySeparator: false,
  nsSeparator: false,
  fallbackLng: false,
  // The views escape what they print.
  interpolation: { escapeValue: false },
  initAsync: false,
});
i18n.services.formatter!.add('euros', (cents: number) => euros(cents));

export function language(): string {
  return current.getStore() ?? 'en';
}

export function inLanguage<T>(code: string, work: () => T): T {
  return current.run(code, work);
}

/** `text` must be the shop's own. What a visitor has written goes into `values`. */
export function t(text: string, values: object = {}): string {
  return i18n.t(text, { lng: language(), replace: values });
}

/** Money is a whole number of cents everywhere. Only people see euros. */
export function euros(cents: number): string {
  return (cents / 100).toLocaleString(language(), { style: 'currency', currency: 'EUR' });
}
