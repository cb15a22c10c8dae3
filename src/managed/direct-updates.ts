import { andThen, type MaybePromise } from '../base/maybe-promise';
import type { PlannedUpdate } from '../query/fast-save';
import { Saver } from '../query/saver';
import { runInFrame, type Frame } from '../transaction/context';
import type { Attachment } from './attachment';
import { Change } from './change';
import type { Entry } from './entry';
import type { Rows } from './rows';
import { withScope } from './scope';

/** Bounds the size of one message, and the time for which nothing else runs on SQLite. */
const MAX_UPDATES = 500;

/** Changes of plain columns that have the same UPDATE, and so can share a round trip. */
export class DirectUpdates {
  readonly #all: [PlannedUpdate, Change][] = [];

  constructor(
    private readonly attachment: Attachment,
    private readonly rows: Rows,
    private readonly frame: Frame,
  ) {}

  get isEmpty(): boolean {
    return this.#all.length === 0;
  }

  /** Gives false for a change that cannot go with the others. */
  add(entry: Entry): boolean {
    const { rows } = this;
    const { entity, layout } = entry;
    // That of a stale object has to be compared with its row.
    if (this.#all.length >= MAX_UPDATES || rows.isStale(entry) || !rows.entries.has(entity))
      return false;
    const properties = entry.changes();
    if (properties.length === 0 || properties.some(({ isLink }) => isLink)) return false;
    const planned = Saver.of(rows.unit, layout.metadata).planByKey(
      rows.unit.dataSource.manager,
      entity,
      properties.map(({ column }) => column!),
    );
    if (!planned || planned.compiled !== (this.#all[0]?.[0] ?? planned).compiled) return false;
    this.#all.push([planned, new Change(rows, entry, properties)]);
    return true;
  }

  /** Gives the entries whose rows it has missed. A save of those says why. */
  send(): MaybePromise<Entry[]> {
    const { attachment, frame } = this;
    const all = this.#all;
    const sent = runInFrame(withScope(frame, { attachment, within: 'write' }), () =>
      all[0]![0].compiled.runEach(all.map(([{ values }]) => values)),
    );
    return andThen(sent, (results) => {
      const onRollback = attachment.onRollback(frame, this.rows.unit);
      const missed: Entry[] = [];
      all.forEach(([planned, change], at) => {
        if (results[at]!.affected === 0) return void missed.push(change.entry);
        planned.complete(frame, results[at]!);
        change.stored('save', onRollback);
      });
      return missed;
    });
  }
}
