import type { Level } from './level';

export interface Waiter {
  mayGo(): boolean;
  go(): void;
}

interface Ticket {
  readonly number: number;
  /** Unset once it has gone or given up. */
  waiter: Waiter | undefined;
}

interface Line {
  readonly tickets: Ticket[];
  first: number;
}

/**
 * The statements that wait for a savepoint to end. Those under one open level get the same answer
 * if they agree in their unit and in whether they would open a manual savepoint. So they stand in
 * one line, and only the first of each line is asked, however many wait.
 */
export class SavepointQueue {
  readonly #lines = new WeakMap<Level, Map<string, Line>>();
  #issued = 0;
  #size = 0;

  get isEmpty(): boolean {
    return this.#size === 0;
  }

  /** `unopened` leads from `level` outwards. Gives a function that takes the waiter out again. */
  add(waiter: Waiter, level: Level, unit: string, unopened: readonly Level[]): () => void {
    const ticket: Ticket = { number: this.#issued++, waiter };
    let opensManual = false;
    // Another statement may open any of these first, so it stands in line under each.
    for (const under of [...unopened, unopened.at(-1)?.parent ?? level]) {
      this.#line(under, `${opensManual} ${unit}`).tickets.push(ticket);
      opensManual ||= under.runnerUnit !== undefined;
    }
    this.#size++;
    return () => {
      ticket.waiter = undefined;
      this.#size--;
    };
  }

  /** Of those under `levels` that may go, the one that came first. */
  next(levels: readonly Level[]): Waiter | undefined {
    let next: Ticket | undefined;
    for (const level of levels) {
      for (const line of this.#lines.get(level)?.values() ?? []) {
        const first = firstOf(line);
        if (first && (!next || first.number < next.number) && first.waiter!.mayGo()) next = first;
      }
    }
    return next?.waiter;
  }

  /** Lets all that wait under a level go, to learn that it has ended. */
  dismiss(level: Level): void {
    for (let waiter; (waiter = this.next([level]));) waiter.go();
  }

  #line(level: Level, key: string): Line {
    const lines = this.#lines.get(level) ?? new Map<string, Line>();
    const line = lines.get(key) ?? { tickets: [], first: 0 };
    this.#lines.set(level, lines.set(key, line));
    return line;
  }
}

function firstOf(line: Line): Ticket | undefined {
  const { tickets } = line;
  while (line.first < tickets.length && !tickets[line.first]!.waiter) line.first++;
  if (line.first === tickets.length) tickets.length = line.first = 0;
  return tickets[line.first];
}
