import type { Level } from './level';

interface Undo {
  readonly number: number;
  readonly unit: string;
  readonly run: () => void;
}

/** The lengths of a page's lists at some moment. */
interface Mark {
  readonly entries: number;
  readonly inner: number;
}

interface Page {
  readonly entries: Undo[];
  /** The savepoints inside the level that have a page. */
  readonly inner: Level[];
  marks?: Map<string, Mark>;
}

const START: Mark = { entries: 0, inner: 0 };

/** What must be put right in memory when work is undone. A rollback reads only its own part. */
export class UndoLog {
  readonly #pages = new Map<Level, Page>();
  #added = 0;

  add(level: Level, unit: string, run: () => void): void {
    this.#pageOf(level).entries.push({ number: this.#added++, unit, run });
  }

  /** Names the present moment, for a savepoint that the application makes with SQL. */
  mark(level: Level, name: string): void {
    const page = this.#pageOf(level);
    const mark = { entries: page.entries.length, inner: page.inner.length };
    (page.marks ??= new Map()).set(name, mark);
  }

  /**
   * Takes out what `level` and its savepoints have added for those units, latest first. `since` is
   * the name of a mark.
   */
  take(level: Level, isUndone: (unit: string) => boolean, since?: string): (() => void)[] {
    const page = this.#pages.get(level);
    const mark = since === undefined ? START : page?.marks?.get(since);
    if (!page || !mark) return [];
    const found = page.entries.splice(mark.entries);
    for (let inner = page.inner.splice(mark.inner), next; (next = inner.pop());) {
      const { entries, inner: further } = this.#pages.get(next)!;
      this.#pages.delete(next);
      for (const entry of entries) found.push(entry);
      for (const deeper of further) inner.push(deeper);
    }
    for (const entry of found) if (!isUndone(entry.unit)) page.entries.push(entry);
    const taken = found.filter(({ unit }) => isUndone(unit));
    return taken.sort((a, b) => b.number - a.number).map(({ run }) => run);
  }

  #pageOf(level: Level): Page {
    let inner: Level | undefined;
    for (let link: Level | undefined = level; link; inner = link, link = link.parent) {
      const page = this.#pages.get(link);
      if (!page) this.#pages.set(link, { entries: [], inner: inner ? [inner] : [] });
      else if (inner) page.inner.push(inner);
      if (page) break;
    }
    return this.#pages.get(level)!;
  }
}
