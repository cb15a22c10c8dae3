/** Says so when a transaction cannot cover what its author expects it to. */
import { types } from 'node:util';
import { behindProxy, ownValue } from '../base/class-source';
import { isObject } from '../base/objects';
import { warnOnce } from '../base/report';
import { shared, sharedByAllVersions } from '../base/shared';
import type { CallOptions } from './options';

/** Those that are open as a unit. */
export const unitDataSources = sharedByAllVersions('unit data sources', () => new WeakSet());
/** Those that become a unit before a transaction needs them. */
export const promisedDataSources = shared('promised data sources', () => new WeakSet());

const state = shared('no unit', () => ({ mayWarn: true }));
const inspected = new WeakSet<object>();

export function unitsAreOpening(): void {
  state.mayWarn = false;
}

/** For the end of a transaction that no unit took part in. */
export function warnIfNoUnit(name: string): void {
  if (!state.mayWarn || process.env.NODE_ENV === 'test') return;
  state.mayWarn = false;
  warnOnce(
    'TYPEORM_UNITS_NO_UNIT',
    `Transaction '${name}' has ended, but this process has opened no unit, so each statement in ` +
      `it committed on its own. Pass the DataSource to openUnits() or createContainer() first.`,
  );
}

/**
 * Gives a check for each call of one method. It looks at every object once, and again now and
 * then, since a field may be set or its data source initialised later.
 */
export function holderCheck(): (self: unknown, options: CallOptions) => void {
  let calls = 0;
  return (self, { name, propagation }) => {
    if (!hasProperties(self) || propagation === 'NOT_SUPPORTED' || propagation === 'NEVER') return;
    if (++calls > 8 && calls % 1024 !== 0 && inspected.has(self)) return;
    inspected.add(self);
    const holder = behindProxy(self);
    if (types.isProxy(holder)) return;
    for (const key of Reflect.ownKeys(holder)) {
      if (!isOutsideUnits(ownValue(holder, key))) continue;
      const type: unknown = typeof holder === 'function' ? holder : holder.constructor;
      const field = `${String(ownValue(type, 'name'))}.${String(key)}`;
      state.mayWarn = false; // This one says the same, and says where.
      warnOnce(
        'TYPEORM_UNITS_NOT_A_UNIT',
        `'${name}' is transactional, but the DataSource behind ${field} is no unit, so each ` +
          `statement on it commits on its own. Give that DataSource to openUnits(), or list it under units in the config.`,
        field,
      );
    }
  };
}

/** Whether `value` is a live data source that is no unit, or a manager or repository of one. */
function isOutsideUnits(value: unknown): boolean {
  const manager = ownValue(value, 'target') ? ownValue(value, 'manager') : value;
  // `connection` is the name in TypeORM 0.3.
  const source = isTypeOrm(manager, 'EntityManager')
    ? (ownValue(manager, 'dataSource') ?? ownValue(manager, 'connection'))
    : value;
  if (!isTypeOrm(source, 'DataSource') || ownValue(source, 'isInitialized') !== true) return false;
  return !unitDataSources.has(source) && !promisedDataSources.has(source);
}

function isTypeOrm(value: unknown, type: string): value is object {
  return ownValue(value, '@instanceof') === Symbol.for(type);
}

export function warnIfObservable(value: unknown, name: string): void {
  if (!hasProperties(value) || types.isProxy(value) || !('subscribe' in value)) return;
  const { observable = '@@observable' } = Symbol as { observable?: symbol };
  if (!(observable in value || '@@observable' in value)) return;
  warnOnce(
    'TYPEORM_UNITS_OBSERVABLE',
    `'${name}' returned an Observable, and its transaction does not wait for the work that a ` +
      `subscription starts. Await lastValueFrom() inside it, or call a transactional method from ` +
      `the Observable.`,
    name,
  );
}

function hasProperties(value: unknown): value is object {
  return typeof value === 'function' || isObject(value);
}
