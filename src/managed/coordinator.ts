import { throwToCaller, WaitTimeoutError } from '../base/errors';
import { andThen, inTurn, toPromise, type MaybePromise } from '../base/maybe-promise';
import { clearInterval, setInterval } from '../base/timers';
import { Turns } from '../base/turns';
import type { Statement } from '../dialect/statement';
import { runInFrame, type Frame, type TransactionLevel } from '../transaction/context';
import type { Contexts } from '../transaction/contexts';
import type { ManagedTransaction } from '../transaction/managed-transaction';
import type { Unit } from '../unit/unit';
import type { Attachment } from './attachment';
import { flush, type FlushOptions } from './flush';
import { refuseAnyChange, refuseChanges } from './read-only';
import type { Rows } from './rows';
import { NO_SCOPE, scopeOf, withScope } from './scope';
import { mayOutdate, maySee, namesIn } from './statements';

/** The contexts of one transaction: when they write, and when their objects are put back. */
export class Coordinator implements Contexts<Frame> {
  readonly attachments = new Set<Attachment>();
  scope = NO_SCOPE;
  /** A write holds it, so that nothing else writes the same changes, or reads half of them. */
  readonly #turns = new Turns();
  #progress = 0;

  constructor(private readonly transaction: ManagedTransaction) {}

  static of(transaction: ManagedTransaction): Coordinator {
    return (transaction.contexts ??= new Coordinator(transaction)) as Coordinator;
  }

  /**
   * Runs `work` when no write and no savepoint of other code is under way. Until then, the objects
   * may hold changes that are yet to be undone.
   */
  inTurn<T>(frame: Frame, work: () => MaybePromise<T>): MaybePromise<T> {
    const { transaction } = this;
    if (this.#isFree) {
      frame.level!.assertActive('Work on managed entities');
      this.#progress++;
      return this.#turns.run(() => runInFrame(frame, work));
    }
    const step = (): MaybePromise<[T] | undefined> => {
      const level = frame.level!.effective;
      level.assertActive('Work on managed entities');
      this.#progress++;
      if (transaction.savepoints?.isTurnOf(level) === false) return undefined;
      return andThen(runInFrame(frame, work), (result): [T] => [result]);
    };
    const queued = (): MaybePromise<[T] | undefined> =>
      this.#turns.isBusy ? this.#bounded(step) : this.#turns.run(step);
    const { savepoints } = transaction;
    const done = savepoints
      ? savepoints.inTurn(frame.level!.effective, '', false, queued)
      : queued();
    return andThen(done, (result) => (result ? result[0] : this.inTurn(frame, work)));
  }

  /** Needs the turn. */
  flushUnit(unit: Unit, frame: Frame, options: FlushOptions = {}): MaybePromise<void> {
    refuseChanges(frame);
    return inTurn([...this.attachments], (attachment) => {
      const rows = attachment.context.rows.get(unit);
      if (!rows || attachment.writers === 0) return undefined;
      const run = (): MaybePromise<void> => this.#flush(attachment, rows, frame, options);
      // A lazy relation takes the value of the promise that it was given a moment later.
      return rows.hasLazyRelations ? Promise.resolve().then(run) : run();
    });
  }

  /** Writes all that the context may. Gives nothing if there was nothing to do. */
  finish(attachment: Attachment, frame: Frame, isLast: boolean): MaybePromise<void> {
    const { context, writers } = attachment;
    if (writers === 0 && (context.kind === 'extended' || !isLast)) return undefined;
    if (writers === 0) return refuseAnyChange(attachment);
    // A commit asks until there is nothing left, so this is the usual answer.
    if (this.#isFree && !frame.level!.ended && !context.hasChanges) return undefined;
    const flushAll = (round = 1): MaybePromise<void> => {
      const all = [...context.rows.values()].sort((a, b) => (a.unit.name < b.unit.name ? -1 : 1));
      const written = inTurn(all, (rows) =>
        this.#flush(attachment, rows, frame, { isLast, round }),
      );
      // A listener in one unit may have changed an entity of another.
      return written?.then(() => (context.rows.size > 1 ? flushAll(round + 1) : undefined));
    };
    return scopeOf(frame)?.within ? flushAll() : this.inTurn(frame, () => flushAll());
  }

  holds(unit: Unit, entity: object): boolean {
    return [...this.attachments].some(({ context }) => context.rows.get(unit)?.entries.has(entity));
  }

  dropChanges(unit: Unit, entity: object): void {
    for (const { context } of this.attachments) {
      const entry = context.rows.get(unit)?.entries.get(entity);
      if (!entry) continue;
      entry.restore(entry.known.stored);
      entry.distrust();
    }
  }

  beforeEnd(frame: Frame): MaybePromise<void> {
    if (scopeOf(frame)?.within) return undefined;
    const isLast = !frame.level!.parent;
    return inTurn([...this.attachments], (attachment) => this.finish(attachment, frame, isLast));
  }

  beforeStatement(unit: Unit, frame: Frame, statement: Statement): MaybePromise<void> {
    this.#progress++;
    const { failure, blocked } = frame.level!.effective;
    if (scopeOf(frame)!.within || failure || blocked || !maySee(statement)) return undefined;
    return this.inTurn(frame, () => this.flushUnit(unit, frame));
  }

  afterStatement(unit: Unit, frame: Frame, statement: Statement): void {
    const within = scopeOf(frame)?.within;
    const isFollowed = within === 'write' || (within === 'read' && !statement.mayWrite);
    const { syntax } = unit.dialect.querySql;
    if (!isFollowed && mayOutdate(statement, syntax))
      this.outdate(unit, undefined, namesIn(statement, syntax));
    const [verb] = statement.first;
    // A savepoint outlives a rollback to it.
    if (verb === 'savepoint' || verb === 'rollback')
      this.savepointMade(frame.level!.effective, unit.name);
  }

  /** Something has written to the unit that no context, or only `writer`, has followed. */
  outdate(unit: Unit, writer?: Attachment, names?: ReadonlySet<string>): void {
    for (const attachment of this.attachments)
      if (attachment !== writer) attachment.context.rows.get(unit)?.foreignWriteRan(names);
  }

  /** `sqlUnit` is given for one that the application has made with SQL. */
  savepointMade(level: TransactionLevel, sqlUnit?: string): void {
    // When the whole transaction fails, the application may want to see what it has tried to store.
    const applies = (): boolean =>
      level.root.state === 'active' && (sqlUnit !== undefined || level.state === 'rolled-back');
    for (const attachment of this.attachments) {
      attachment.hasSqlSavepoints ||= sqlUnit !== undefined;
      attachment.mark(level, applies, sqlUnit);
    }
  }

  tellListeners(frame: Frame, entity: unknown, tell: () => void): void {
    const scope = scopeOf(frame);
    if (scope?.within !== 'write') return tell();
    const inside = withScope(frame, { ...scope, within: 'listener' });
    const told = (): void => runInFrame(inside, tell);
    if (scope.write) scope.write.hear(entity, told);
    else told();
  }

  get #isFree(): boolean {
    return !this.transaction.savepoints && !this.#turns.isBusy;
  }

  #flush(
    attachment: Attachment,
    rows: Rows,
    frame: Frame,
    options: FlushOptions,
  ): Promise<void> | undefined {
    const flushed = flush(attachment, rows, frame, options);
    if (flushed) this.outdate(rows.unit, attachment);
    return flushed;
  }

  /** The write ahead may have a listener that awaits this very work. */
  #bounded<T>(step: () => MaybePromise<T>): Promise<T> {
    const { waitTimeoutMs, root } = this.transaction;
    let seen = this.#progress;
    let hasGivenUp = false;
    return new Promise<() => MaybePromise<T>>((resolve, reject) => {
      const timer = setInterval(() => {
        if (seen !== (seen = this.#progress)) return;
        hasGivenUp = true;
        clearInterval(timer);
        reject(stuck(root.label, waitTimeoutMs));
      }, waitTimeoutMs);
      const go = (): Promise<unknown> | undefined => {
        clearInterval(timer);
        if (hasGivenUp) return undefined;
        const result = toPromise(step);
        resolve(() => result);
        return Promise.allSettled([result]);
      };
      void this.#turns.run(go);
    }).then((result) => result(), throwToCaller);
  }
}

function stuck(label: string, ms: number): WaitTimeoutError {
  return new WaitTimeoutError(
    `Work of ${label} waited ${ms} ms for a write of its managed entities to end. A listener must ` +
      `not await work that was started outside it. If the write waits for a lock, raise waitTimeoutMs.`,
  );
}
