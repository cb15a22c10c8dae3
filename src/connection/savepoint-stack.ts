import { andThen, isThenable, type MaybePromise } from '../base/maybe-promise';
import type { Session } from '../dialect/session';
import type { Level } from '../transaction/level';
import type { OpenSavepoint } from '../transaction/savepoints';

/** The savepoints that exist on one branch's connection. Each is made by the first statement in it. */
export class SavepointStack {
  /** Outermost first. */
  readonly #levels: Level[] = [];
  readonly #names = new Map<Level, string>();
  #made = 0;

  get innermost(): string | undefined {
    return this.#names.get(this.#levels.at(-1)!);
  }

  has(level: Level): boolean {
    return this.#names.has(level);
  }

  /** Those that a statement on `unit` needs and that do not exist yet, innermost first. */
  missing(innermost: OpenSavepoint, unit: string): Level[] {
    const missing: Level[] = [];
    let open: OpenSavepoint | undefined = innermost;
    for (; open && !this.has(open.level); open = open.below) {
      if (!open.level.ended && open.level.covers(unit)) missing.push(open.level);
    }
    return missing;
  }

  /** Makes the `missing` ones for a statement of `sender`, and stops early if that level ends. */
  make(session: Session, missing: Level[], sender: Level): MaybePromise<void> {
    while (missing.length > 0 && !sender.ended) {
      const level = missing.pop()!;
      if (level.ended) continue;
      // No name is used twice: if making this one fails, its rollback must not find a sibling's.
      const name = `typeorm_units_${++this.#made}`;
      const made = andThen(session.savepoint(name), () => {
        this.#levels.push(level);
        this.#names.set(level, name);
      });
      if (isThenable(made)) return made.then(() => this.make(session, missing, sender));
    }
    return undefined;
  }

  /** Forgets `level`'s savepoint and those inside it. Gives its name, if it has one. */
  remove(level: Level): string | undefined {
    const name = this.#names.get(level);
    while (this.has(level)) this.#names.delete(this.#levels.pop()!);
    return name;
  }
}
