import type { Dialect } from '../dialect/dialect';
import type { LocalSettings } from '../dialect/session';
import type { IsolationLevel } from '../transaction/options';

/** One unit's database: all that its connections know of the unit. Units are told apart by identity. */
export interface Resource {
  readonly name: string;
  readonly dialect: Dialect;
  readonly waitTimeoutMs: number;
  /** From the unit's options. */
  readonly defaultIsolation: IsolationLevel | undefined;
  /** Gives the caller's settings. Absent if the config has none. */
  readonly askSettings: (() => LocalSettings | undefined) | undefined;
}
