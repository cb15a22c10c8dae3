import { throwToCaller, WaitTimeoutError } from '../base/errors';
import { toPromise, type MaybePromise } from '../base/maybe-promise';
import { clearTimeout, setTimeout } from '../base/timers';
import type { Level } from './level';
import { SavepointQueue, type Waiter } from './savepoint-queue';

/** The top of a stack that never changes, so that a queued statement can keep the one it saw. */
export interface OpenSavepoint {
  readonly level: Level;
  readonly below: OpenSavepoint | undefined;
  /** The first one below that is not reached by going from parent to parent. */
  readonly belowAncestors: OpenSavepoint | undefined;
}

/**
 * The savepoints that are open in one transaction. Rolling back to one undoes all that ran since,
 * so from a savepoint's first statement to its end, its parent and siblings wait. The turn covers
 * all units at once; otherwise two siblings could each hold a unit that the other needs.
 */
export class Savepoints {
  #top: OpenSavepoint | undefined;
  readonly #open = new Set<Level>();
  readonly #statements = new SavepointQueue();
  readonly #ends = new Set<Waiter>();

  /** Calls `send` when it is `level`'s turn, with the savepoints that must be open around it. */
  inTurn<T>(
    level: Level,
    unit: string,
    mayChange: boolean,
    send: (open: OpenSavepoint | undefined) => MaybePromise<T>,
  ): MaybePromise<T> {
    const mayGo = (): boolean => level.ended !== undefined || this.#admits(level, unit);
    const enter = (): MaybePromise<T> => {
      level.assertActive('A statement');
      for (const unopened of this.#unopened(level).reverse()) this.#push(unopened);
      if (mayChange) this.#noteWrite(level, unit);
      return send(this.#top);
    };
    if (mayGo()) return enter();
    return this.#wait(level, mayGo, enter, (waiter) =>
      this.#statements.add(waiter, level, unit, this.#unopened(level)),
    );
  }

  /** Whether `level` may go on, whatever the savepoints of query runners. */
  isTurnOf(level: Level): boolean {
    return this.#admits(level, '');
  }

  /** Calls `end` once no other level's savepoint lies inside `level`'s. */
  whenInnermost(level: Level, end: () => MaybePromise<void>): MaybePromise<void> {
    const isInnermost = (): boolean =>
      this.#from(level).every((open) => open.isWithin(level) || !open.covers(level.runnerUnit));
    if (isInnermost()) return end();
    return this.#wait(level, isInnermost, end, (waiter) => {
      this.#ends.add(waiter);
      return () => this.#ends.delete(waiter);
    });
  }

  close(level: Level): void {
    const popped = this.#from(level);
    for (const open of popped) {
      this.#open.delete(open);
      this.#top = this.#top!.below;
    }
    const closed = [level];
    for (const open of popped.reverse()) {
      if (open.isWithin(level)) closed.push(open);
      else this.#push(open);
    }
    for (const waiter of this.#ends) if (waiter.mayGo()) waiter.go();
    for (const ended of closed) this.#statements.dismiss(ended);
    while (!this.#statements.isEmpty) {
      const next = this.#statements.next(this.#enterable(level.root));
      if (!next) break;
      next.go();
    }
  }

  /** The open ones from the top down to `level`; none if it is a savepoint that is not open. */
  #from(level: Level): Level[] {
    const levels: Level[] = [];
    if (level.parent && !this.#open.has(level)) return levels;
    for (let open = this.#top; open && levels.at(-1) !== level; open = open.below) {
      levels.push(open.level);
    }
    return levels;
  }

  /** The levels whose work may have its turn: nothing passes a savepoint that is not manual. */
  #enterable(root: Level): Level[] {
    const levels: Level[] = [];
    for (let open = this.#top; open; open = open.below) {
      levels.push(open.level);
      if (open.level.runnerUnit === undefined) return levels;
    }
    return [...levels, root];
  }

  #admits(level: Level, unit: string): boolean {
    // A manual savepoint cannot tell the code between its start and its end from parallel code.
    // Making that code wait would hang it, so it runs inside, and a rollback then fails the parent.
    // Its end waits for the savepoints that have begun inside it, so those go on even then.
    let hasBegunInside = false;
    let opensManual: boolean | undefined;
    for (let open = this.#top; open;) {
      const other = open.level;
      const isOwn = level.isWithin(other);
      open = isOwn ? open.belowAncestors : open.below;
      hasBegunInside ||= isOwn;
      if (isOwn || !other.covers(unit)) continue;
      if (other.runnerUnit === undefined) return false;
      opensManual ??= this.#unopened(level).some(({ runnerUnit }) => runnerUnit !== undefined);
      if (opensManual || (other.state !== 'active' && !hasBegunInside)) return false;
    }
    return true;
  }

  #noteWrite(level: Level, unit: string): void {
    for (let open = this.#top; open;) {
      const isOwn = level.isWithin(open.level);
      if (!isOwn && open.level.covers(unit)) open.level.foreignWriteRan();
      open = isOwn ? open.belowAncestors : open.below;
    }
  }

  /** The savepoints that a statement of `level` would open, innermost first. */
  #unopened(level: Level): Level[] {
    const levels: Level[] = [];
    for (let link = level; link.parent && !this.#open.has(link); link = link.parent) {
      levels.push(link);
    }
    return levels;
  }

  #push(level: Level): void {
    const below = this.#top;
    const belowAncestors = below && below.level === level.parent ? below.belowAncestors : below;
    this.#top = { level, below, belowAncestors };
    this.#open.add(level);
  }

  /**
   * `action` runs in the very tick in which `mayGo` holds: a later one may be too late. `enqueue`
   * gives a function that takes the waiter out again.
   */
  #wait<T>(
    level: Level,
    mayGo: () => boolean,
    action: () => MaybePromise<T>,
    enqueue: (waiter: Waiter) => () => void,
  ): Promise<T> {
    const { waitTimeoutMs } = level.transaction;
    return new Promise<() => Promise<T>>((resolve, reject) => {
      const timer = setTimeout(() => {
        leave();
        reject(this.#timeout(level, waitTimeoutMs));
      }, waitTimeoutMs);
      const leave = enqueue({
        mayGo,
        go: () => {
          clearTimeout(timer);
          leave();
          const result = toPromise(action);
          resolve(() => result);
        },
      });
    }).then((result) => result(), throwToCaller);
  }

  #timeout(level: Level, ms: number): WaitTimeoutError {
    return new WaitTimeoutError(
      `Work of ${level.label} waited ${ms} ms for savepoint '${this.#top?.level.name}' to end. ` +
        `A savepoint has the connection to itself, so a NESTED call must not await work that its ` +
        `parent or a sibling has started. Await that work first, or raise waitTimeoutMs.`,
    );
  }
}
