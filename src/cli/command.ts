import type { DataSourceOptions } from 'typeorm';
import { quoted } from '../base/suggest';
import type { Settings } from '../config/config';
import type { Terminal } from './terminal';

export interface Flags {
  readonly config?: string;
  readonly unit?: string[];
  readonly dir?: string;
  readonly json?: boolean;
  readonly help?: boolean;
  readonly version?: boolean;
  readonly fake?: boolean;
  readonly 'dry-run'?: boolean;
  readonly 'lock-timeout'?: string;
}

export interface UnitEntry {
  readonly name: string;
  readonly options: DataSourceOptions;
}

/** What a command that reads the config works with. */
export interface Context {
  readonly configFile: string;
  readonly settings: Settings;
  /** Every unit, in the config's order. */
  readonly units: readonly UnitEntry[];
  /** Those that `--unit` names, or all. */
  readonly chosen: readonly UnitEntry[];
  readonly flags: Flags;
  readonly argument: string | undefined;
  readonly terminal: Terminal;
}

export interface Outcome {
  /** What `--json` prints, beside `ok` and `problems`. */
  readonly data: object;
  /** The same for people. */
  readonly lines: readonly string[];
  /** Any problem makes the exit code 1. */
  readonly problems: readonly string[];
}

/** The command line is wrong, and nothing was done. */
export class UsageError extends Error {
  readonly code = 'USAGE';
}

export function onlyUnit({ chosen, settings }: Context, command: string): UnitEntry {
  if (chosen.length === 1) return chosen[0]!;
  const names = quoted(settings.units.keys());
  throw new UsageError(`${command} works on one unit. Name one of ${names} with --unit.`);
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
