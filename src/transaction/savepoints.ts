import { throwToCaller, WaitTimeoutError } from '../base/errors';
import { toPromise, type MaybePromise } from '../base/maybe-promise';
import { clearTimeout, setTimeout } from '../base/timers';
import type { Level } from './level';

interface Waiter {
  mayGo(): boolean;
  go(): void;
}

/**
 * The savepoints that are open in one transaction. Rolling back to one undoes all that ran since,
 * so from a savepoint's first statement to its end, its parent and siblings wait. The turn covers
 * all units at once; otherwise two siblings could each hold a unit that the other needs.
 */
export class Savepoints {
  /** Outermost first. Replaced on change, so a queued statement can keep the one it saw. */
  open: readonly Level[] = [];
  readonly #waiters = new Set<Waiter>();

  /** Calls `send` when it is `level`'s turn, with the savepoints that must be open around it. */
  inTurn<T>(
    level: Level,
    unit: string,
    send: (open: readonly Level[]) => MaybePromise<T>,
  ): MaybePromise<T> {
    const enter = (): MaybePromise<T> => {
      level.assertActive('A statement');
      this.#push(level);
      return send(this.open.filter((open) => open.covers(unit)));
    };
    return this.#when(level, () => level.ended !== undefined || this.#admits(level, unit), enter);
  }

  /** Calls `end` once no other level's savepoint lies inside `level`'s. */
  whenInnermost(level: Level, end: () => MaybePromise<void>): MaybePromise<void> {
    const isInnermost = (): boolean => {
      const index = this.open.indexOf(level);
      const isApart = (inner: Level): boolean => !inner.covers(level.runnerUnit);
      return index < 0 || this.open.slice(index).every((o) => o.isWithin(level) || isApart(o));
    };
    return this.#when(level, isInnermost, end);
  }

  close(level: Level): void {
    this.open = this.open.filter((open) => !open.isWithin(level));
    for (const waiter of this.#waiters) if (waiter.mayGo()) waiter.go();
  }

  #admits(level: Level, unit: string): boolean {
    // A manual savepoint cannot tell the code between its start and its end from parallel code.
    // Making that code wait would hang it, so it runs inside, and a rollback then fails the parent.
    // Its end waits for the savepoints that have begun inside it, so those go on even then.
    const mayPass = (open: Level, index: number): boolean =>
      open.runnerUnit !== undefined &&
      !this.#opensManual(level) &&
      (open.state === 'active' || this.open.slice(index).some((inner) => level.isWithin(inner)));
    return this.open.every(
      (open, index) => level.isWithin(open) || !open.covers(unit) || mayPass(open, index),
    );
  }

  #opensManual(level: Level): boolean {
    if (!level.parent || this.open.includes(level)) return false;
    return level.runnerUnit !== undefined || this.#opensManual(level.parent);
  }

  #push(level: Level): void {
    if (!level.parent || this.open.includes(level)) return;
    this.#push(level.parent);
    this.open = [...this.open, level];
  }

  /** `action` runs in the very tick in which `mayGo` holds: a later one may be too late. */
  #when<T>(level: Level, mayGo: () => boolean, action: () => MaybePromise<T>): MaybePromise<T> {
    if (mayGo()) return action();
    const { waitTimeoutMs } = level.transaction;
    return new Promise<() => Promise<T>>((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#waiters.delete(waiter);
        reject(this.#timeout(level, waitTimeoutMs));
      }, waitTimeoutMs);
      const waiter: Waiter = {
        mayGo,
        go: () => {
          clearTimeout(timer);
          this.#waiters.delete(waiter);
          const result = toPromise(action);
          resolve(() => result);
        },
      };
      this.#waiters.add(waiter);
    }).then((result) => result(), throwToCaller);
  }

  #timeout(level: Level, ms: number): WaitTimeoutError {
    return new WaitTimeoutError(
      `Work of ${level.label} waited ${ms} ms for savepoint '${this.open.at(-1)?.name}' to end. ` +
        `A savepoint has the connection to itself, so a NESTED call must not await work that its ` +
        `parent or a sibling has started. Await that work first, or raise waitTimeoutMs.`,
    );
  }
}
