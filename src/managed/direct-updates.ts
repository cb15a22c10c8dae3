import { andThen, type MaybePromise } from '../base/maybe-promise';
import { savesAsShipped } from '../query/as-shipped';
import type { PlannedUpdate } from '../query/fast-save';
import { Saver } from '../query/saver';
import { runInFrame, type Frame } from '../transaction/context';
import type { Attachment } from './attachment';
import type { Entry, State } from './entry';
import type { Rows } from './rows';
import { NO_SCOPE, withScope } from './scope';

/** Bounds the size of one message, and the time for which nothing else runs on SQLite. */
const MAX_UPDATES = 500;

interface Pending {
  readonly entry: Entry;
  readonly planned: PlannedUpdate;
  /** What is stored once it has succeeded. The application may change the object meanwhile. */
  readonly next: State;
}

/** Changes of plain columns that have the same UPDATE, and so can share a round trip. */
export class DirectUpdates {
  readonly #all: Pending[] = [];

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
      entity,
      properties.map(({ column }) => column!),
    );
    if (!planned || planned.compiled !== (this.#all[0]?.planned ?? planned).compiled) return false;
    const { dataSource } = rows.unit;
    if (this.isEmpty && !savesAsShipped(dataSource, dataSource.manager)) return false;
    this.#all.push({ entry, planned, next: entry.storedWith(properties) });
    return true;
  }

  /** Gives the entries whose rows it has missed. A save of those says why. */
  send(): MaybePromise<Entry[]> {
    const { attachment, rows, frame } = this;
    const all = this.#all;
    const sent = runInFrame(withScope(frame, { ...NO_SCOPE, attachment, within: 'write' }), () =>
      all[0]!.planned.compiled.runEach(all.map(({ planned }) => planned.values)),
    );
    return andThen(sent, (results) => {
      const onRollback = attachment.onRollback(frame, rows.unit);
      const missed: Entry[] = [];
      all.forEach(({ entry, planned, next }, at) => {
        if (results[at]!.affected === 0) return void missed.push(entry);
        planned.complete(frame, results[at]!);
        rows.learn(entry, { stored: entry.storedWith(entry.layout.generated, next) }, onRollback);
      });
      return missed;
    });
  }
}
