import type { Level } from './level';

interface Undo {
  readonly number: number;
  readonly unit: string;
  readonly run: () => void;
}

interface Page {
  entries: Undo[];
  /** The savepoints inside the level that have a page. */
  inner: Level[];
}

/** What must be put right in memory when work is undone. A rollback reads only its own part. */
export class UndoLog {
  readonly #pages = new Map<Level, Page>();
  #added = 0;

  add(level: Level, unit: string, run: () => void): void {
    let inner: Level | undefined;
    for (let link: Level | undefined = level; link; inner = link, link = link.parent) {
      const page = this.#pages.get(link);
      if (!page) this.#pages.set(link, { entries: [], inner: inner ? [inner] : [] });
      else if (inner) page.inner.push(inner);
      if (page) break;
    }
    this.#pages.get(level)!.entries.push({ number: this.#added++, unit, run });
  }

  /** Takes out what `level` and its savepoints have added for those units, latest first. */
  take(level: Level, isUndone: (unit: string) => boolean): (() => void)[] {
    const page = this.#pages.get(level);
    if (!page) return [];
    for (let inner; (inner = page.inner.pop());) {
      const { entries, inner: further } = this.#pages.get(inner)!;
      this.#pages.delete(inner);
      for (const entry of entries) page.entries.push(entry);
      for (const next of further) page.inner.push(next);
    }
    const taken = page.entries.filter(({ unit }) => isUndone(unit));
    page.entries = page.entries.filter(({ unit }) => !isUndone(unit));
    return taken.sort((a, b) => b.number - a.number).map(({ run }) => run);
  }
}
