/** Writes the changes of one context in one unit. */
import { TransactionStateError } from '../base/errors';
import { attempt, type MaybePromise } from '../base/maybe-promise';
import { warnOnce } from '../base/report';
import { relatedTo, writesOtherRows } from '../entity/relations';
import { Saver } from '../query/saver';
import { runInFrame, type Frame } from '../transaction/context';
import { runWrite } from '../transaction/write';
import type { Attachment } from './attachment';
import { Change } from './change';
import { DirectUpdates } from './direct-updates';
import type { Entry } from './entry';
import type { Property } from './layout';
import type { Rows } from './rows';
import { NO_SCOPE, withScope } from './scope';
import { Write } from './write';

/** Listeners may change other entities, whose listeners may too, but not forever. */
const MAX_ROUNDS = 100;

export interface FlushOptions {
  /** No `save()` can follow, so a link to a new entity does not wait for one. */
  readonly isLast?: boolean;
  /** These are about to be saved or removed. Neither they nor links to them are written. */
  readonly awaited?: ReadonlySet<object>;
  /** How many flushes have led to this one. */
  readonly round?: number;
  /** Default: all. */
  readonly among?: readonly Entry[];
}

/** Gives nothing if there is nothing to write. */
export function flush(
  attachment: Attachment,
  rows: Rows,
  frame: Frame,
  options: FlushOptions,
): Promise<void> | undefined {
  const due = dueIn(rows, options);
  if (due.length === 0) return undefined;
  // It writes for the call that has brought the context in, whatever the calls below that have ruled out.
  const { unitLimits } = attachment.frame;
  const free = { ...frame, unitLimits, readOnlyCall: undefined };
  const run = (): Promise<void> => new Flush(attachment, rows, options).run(due);
  return runWrite(`The write of managed entities to unit '${rows.unit.name}'`, run, free);
}

/** Runs `send`, which makes the call that `write` follows. */
export function perform<T>(
  attachment: Attachment,
  frame: Frame,
  write: Write,
  send: () => MaybePromise<T>,
): MaybePromise<T> {
  return attempt(
    () => runInFrame(withScope(frame, { ...NO_SCOPE, attachment, within: 'write', write }), send),
    (result) => {
      write.end();
      write.succeeded();
      return result;
    },
    (error) => {
      write.end();
      throw error;
    },
  );
}

/** What the saves of one round share. */
interface Saves {
  readonly moved: ReadonlySet<object>;
  readonly begun: Set<Entry>;
}

class Flush {
  readonly #frame: Frame;

  constructor(
    private readonly attachment: Attachment,
    private readonly rows: Rows,
    private readonly options: FlushOptions,
  ) {
    this.#frame = rows.unit.frame();
  }

  async run(first: Entry[]): Promise<void> {
    let { round = 1 } = this.options;
    for (let due = first; due.length > 0; due = dueIn(this.rows, this.options)) {
      if (round++ > MAX_ROUNDS) {
        throw new TransactionStateError(
          `A managed ${due[0]!.layout.metadata.name} has changed again after each of ${MAX_ROUNDS} ` +
            `writes. Look for a listener that changes it after its update, or a getter that does.`,
        );
      }
      let saves: Saves | undefined;
      // In one order for all, two flushes cannot each hold a row that the other waits for.
      due.sort((a, b) => (a.key < b.key ? -1 : 1));
      for (let at = 0; at < due.length;) {
        const updates = new DirectUpdates(this.attachment, this.rows, this.#frame);
        while (at < due.length && updates.add(due[at]!)) at++;
        const rest = updates.isEmpty ? [due[at++]!] : await updates.send();
        for (const entry of rest) {
          // No direct update has moved a child, so this comes in time.
          saves ??= { moved: new Set(due.flatMap(movedBy)), begun: new Set() };
          await this.#write(entry, saves);
        }
      }
    }
  }

  async #write(entry: Entry, saves: Saves): Promise<void> {
    const { attachment, rows, options } = this;
    const { entity, layout } = entry;
    if (saves.begun.has(entry) || !rows.entries.has(entity)) return;
    saves.begun.add(entry);
    for (const property of layout.relations) {
      if (!writesOtherRows(property.relation!) || !entry.hasChanged(property)) continue;
      // An orphan may be deleted, and its own change would then find no row.
      for (const orphan of entry.removed(property))
        if (rows.entries.has(orphan)) await this.#write(rows.entries.get(orphan)!, saves);
    }
    const properties = changesOf(entry, options);
    if (properties.length === 0) return;
    assertSameRow(entry);
    if (options.isLast) warnOfUnsaved(entry, properties);

    const { metadata } = layout;
    const { manager } = rows.unit.dataSource;
    const change = new Change(rows, entry, properties, saves.moved);
    const onRollback = attachment.onRollback(this.#frame, rows.unit);
    const write = new Write(rows, 'save', [{ metadata, entity, filled: [] }], [change], onRollback);
    await perform(attachment, this.#frame, write, () =>
      // The fast save calls these listeners itself, where the write would not hear them.
      metadata.afterUpdateListeners.length > 0
        ? manager.save(metadata.target, entity, {})
        : Saver.of(rows.unit, metadata).save(manager, entity),
    );
  }
}

function dueIn({ entries }: Rows, options: FlushOptions): Entry[] {
  const due: Entry[] = [];
  for (const entry of options.among ?? entries.values()) {
    if (!entry.hasChanges() || !entries.has(entry.entity)) continue;
    if (changesOf(entry, options).length > 0) due.push(entry);
  }
  return due;
}

function changesOf(entry: Entry, { isLast, awaited }: FlushOptions): Property[] {
  if (awaited?.has(entry.entity)) return [];
  return entry.changes().filter((one) => isLast || !leadsToUnsaved(entry, one, awaited));
}

function leadsToUnsaved(entry: Entry, property: Property, awaited?: ReadonlySet<object>): boolean {
  const { relation } = property;
  if (!relation || relation.isCascadeInsert) return false;
  const related = relation.inverseEntityMetadata;
  return entry.added(property).some((other) => !related.hasId(other) || awaited?.has(other));
}

function warnOfUnsaved(entry: Entry, properties: readonly Property[]): void {
  for (const property of properties) {
    if (!leadsToUnsaved(entry, property)) continue;
    const place = `${entry.layout.metadata.name}.${property.relation!.propertyPath}`;
    const message = `${place} holds a new entity that is not stored: it needs save(), or a cascade.`;
    warnOnce('TYPEORM_UNITS_UNSAVED_ENTITY', message, place);
  }
}

/** The children that this change gives a new parent. */
function movedBy(entry: Entry): object[] {
  const { entity, layout } = entry;
  return layout.links.flatMap((property) => {
    if (!entry.hasChanged(property)) return [];
    const { relation, column } = property;
    if (relation?.isOneToMany) return entry.added(property);
    if (relation?.isManyToOne) return relatedTo(entity, relation).length > 0 ? [entity] : [];
    return column?.relationMetadata && property.get(entity) !== null ? [entity] : [];
  });
}

function assertSameRow({ entity, layout, key }: Entry): void {
  if (layout.keyOf(entity) === key) return;
  throw new TransactionStateError(
    `The key of a managed ${layout.metadata.name} has been changed, so the object would stand for ` +
      `another row. Change a key with update(), and make a copy with save().`,
  );
}
