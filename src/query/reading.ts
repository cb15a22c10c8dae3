import type { Lock } from '../dialect/query-sql';
import type { Ordering, Where } from './criteria';
import type { Load } from './load';

/** How one call reads the rows that its criteria match. It has been checked. */
export interface Reading {
  /** Equal for those of one plan that give the same SQL, but for `where`. */
  readonly key: string;
  readonly order: readonly Ordering[];
  /** A limit that is the same at each call. */
  readonly top?: number;
  /** With `offset`, in place of `top`. The key tells only whether they are given. */
  readonly limit?: number;
  readonly offset?: number;
  /** Absent for what TypeORM loads by itself. */
  readonly load?: Load;
  readonly withDeleted?: boolean;
  readonly lock?: Lock;
  readonly where?: Where;
  /** Told how many entities match in all, if the statement that reads some of them can count too. */
  readonly onTotal?: ((total: number) => void) | undefined;
}

export function readingOf(form: Omit<Reading, 'key'>): Reading {
  const { order, top, limit, load, withDeleted, lock } = form;
  const sorted = order.map(({ path, direction, nulls }) => [path.name, direction, nulls]);
  const key = JSON.stringify([sorted, limit === undefined ? top : '?', withDeleted, lock]);
  return { ...form, key: key + (load?.key ?? '') };
}
