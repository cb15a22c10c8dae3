/** typeorm-transactional's outcomes where ours are stricter, each with a warning of what ours would be. */
import { callSite } from '../../base/call-site';
import { warnOnce } from '../../base/report';
import { observeConflicts } from '../../entity/versions';
import { runInFrame, type Frame, type TransactionLevel } from '../../transaction/context';
import { admit } from '../../transaction/join';
import type { ManagedTransaction } from '../../transaction/managed-transaction';
import type { CallOptions } from '../../transaction/options';
import type { Unit } from '../../unit/unit';
import { settings } from './settings';

/** On SQLite's one connection nothing is independent in typeorm-transactional either. */
export function isLenientAboutConnections(unit: Unit): boolean {
  return settings.lenient === true && !unit.dialect.isShared;
}

/**
 * Runs a joined call as a plain function: the commit neither waits for it nor minds its error. Its
 * statements count as ever, so one that fails still stops the commit.
 */
export async function joinLeniently<T>(
  options: CallOptions,
  frame: Frame,
  { transaction, root }: TransactionLevel,
  body: () => T,
): Promise<Awaited<T>> {
  admit(options, transaction);
  const site = callSite() ?? options.name;
  const call = `'${options.name}', which joined ${root.label},`;
  let end: 'returned' | 'threw' | undefined;
  transaction.useHooks().addAfter(root, (outcome) => {
    if (outcome !== 'committed' || end === 'returned') return;
    if (end === 'threw') {
      const strictly = 'rolled the transaction back, with TransactionRolledBackError';
      return warn('CAUGHT', `${call} threw, and the transaction committed`, strictly, site);
    }
    const strictly = 'made the commit wait for it, and rolled back if it threw';
    warn('UNAWAITED', `${call} was not awaited`, strictly, site);
  });
  try {
    const value = await runInFrame({ ...frame, isOwner: false }, async () => await body());
    if (!root.hasBodyReturned) end = 'returned';
    return value;
  } catch (error) {
    if (!root.hasBodyReturned) end = 'threw';
    throw error;
  }
}

export function warnOfNested(name: string): void {
  const strictly = 'made it a savepoint, which the outer rollback undoes';
  warn('NESTED', `'${name}' is NESTED, and commits on its own`, strictly, callSite() ?? name);
}

export function warnOfRunner({ root }: ManagedTransaction): void {
  const strictly = 'made it join, so that a rollback undoes its work';
  warn(
    'RUNNER',
    `A query runner works apart from ${root.label}`,
    strictly,
    callSite() ?? root.name,
  );
}

/** Gives a function that makes the unit check versions again. */
export function allowStaleVersions(unit: Unit): () => void {
  return observeConflicts(unit, ({ entity }) => {
    const what = `A stale version of ${entity} was written`;
    warn('VERSION', what, 'thrown OptimisticLockError', callSite() ?? entity);
  });
}

function warn(kind: string, what: string, strictly: string, site: string): void {
  const message = `${what}. Without lenient: true, compat would have ${strictly}. It came from ${site}`;
  warnOnce(`TYPEORM_UNITS_LENIENT_${kind}`, message, site);
}
