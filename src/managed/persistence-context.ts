import type { ObjectLiteral } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import { isObject } from '../base/objects';
import { NoResultError } from '../query/errors';
import { currentFrame } from '../transaction/context';
import { CONTEXT } from '../transaction/contexts';
import { activeTransaction, runInTransaction } from '../transaction/current';
import { Adoption } from './adoption';
import { Context } from './attachment';
import { manageCalls } from './calls';
import { Coordinator } from './coordinator';
import type { Entry } from './entry';
import type { Rows } from './rows';
import { unmanaged } from './scope';

// The main entry loads this file, so `managed` works before any unit is open.
manageCalls();

/**
 * Managed entities that outlive a transaction. Read-only transactions load into it, and the next
 * that may write stores all its changes or none. It holds no connection in between.
 *
 * @example
 * const context = new PersistenceContext();
 * const part = await runInTransaction(() => parts.getById(7), { managed: context, readOnly: true });
 * part.name = 'Bolt';
 * await context.flush();
 */
export class PersistenceContext {
  readonly #context = new Context('extended');

  /** @internal */
  get [CONTEXT](): Context {
    return this.#context;
  }

  /** Writes the changes now: in the current transaction, or in one of its own. */
  async flush(): Promise<void> {
    const write = (): unknown => {
      const attachment = this.#context.attachment!;
      const frame = currentFrame();
      if (attachment.writers === 0 || frame.readOnlyCall !== undefined) {
        throw new TransactionStateError(
          `flush() was called in '${frame.readOnlyCall ?? attachment.transaction.name}', which is ` +
            `read-only. Call it outside, or set readOnly: false.`,
        );
      }
      return Coordinator.of(attachment.transaction).finish(attachment, frame, false);
    };
    await runInTransaction(write, { managed: this, name: 'PersistenceContext.flush' });
  }

  /** Reads the entity again, with the relations that it has, and drops its changes. */
  async refresh(entity: object): Promise<void> {
    const context = this.#context;
    const found = entriesOf(context, entity, 'refresh');
    if (found.length === 0)
      throw new TransactionStateError(
        'refresh() was given an object that this context does not hold.',
      );
    context.attachmentIn(activeTransaction(), 'refresh()');
    for (const [rows, entry] of found) {
      const options = { managed: false, name: 'PersistenceContext.refresh' };
      // In a transaction, so that no replica answers.
      if (await runInTransaction(() => refresh(context, rows, entry), options)) continue;
      rows.remove(entry);
      throw new NoResultError(
        `refresh() found no ${entry.layout.metadata.name} in unit '${rows.unit.name}': it has been deleted.`,
      );
    }
  }

  /** Forgets the entity, and its changes that are not yet written. */
  detach(entity: object): void {
    for (const [rows, entry] of entriesOf(this.#context, entity, 'detach')) rows.remove(entry);
  }

  contains(entity: object): boolean {
    return [...this.#context.rows.values()].some(({ entries }) => entries.has(entity));
  }

  /** Detaches all entities. */
  clear(): void {
    for (const rows of this.#context.rows.values()) rows.clear();
    this.#context.attachment?.forgetUndos();
  }
}

function entriesOf({ rows }: Context, entity: object, method: string): [Rows, Entry][] {
  if (!isObject(entity) || entity instanceof Promise)
    throw new TypeError(`${method}() needs an entity.`);
  return [...rows.values()].flatMap((one): [Rows, Entry][] => {
    const entry = one.entries.get(entity);
    return entry ? [[one, entry]] : [];
  });
}

/** Gives false if the row is gone. */
async function refresh(context: Context, rows: Rows, entry: Entry): Promise<boolean> {
  const { unit } = rows;
  const { layout, known } = entry;
  const { metadata } = layout;
  const frame = currentFrame();
  const onRollback = context
    .attachmentIn(activeTransaction(), 'refresh()')
    ?.onRollback(frame, unit);
  if (layout.keyOf(entry.entity) !== entry.key) entry.restore(known.stored);
  const id = metadata.getEntityIdMap(entry.entity)!;
  const builder = unit.dataSource
    .createQueryBuilder<ObjectLiteral>(metadata.target, 'e')
    .whereInIds(id);
  for (const { column, relation, at } of layout.properties) {
    if (known.stored[at] === undefined) continue;
    if (relation) builder.leftJoinAndSelect(`e.${relation.propertyPath}`, `r${at}`);
    else if (!column!.isSelect) builder.addSelect(`e.${column!.propertyPath}`);
    else if (column!.isDeleteDate && known.stored[at] !== null) builder.withDeleted();
  }
  const adoption = new Adoption(rows, { isCached: false, isLocking: true }, onRollback);
  const load = (): Promise<ObjectLiteral[]> => builder.cache(false).getMany();
  const [fresh] = await unmanaged(frame, load);
  if (!fresh) return false;
  entry.restore(entry.known.stored);
  adoption.adoptRelated(layout, fresh);
  adoption.merge(entry, fresh);
  return true;
}
