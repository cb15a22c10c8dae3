import { clearInterval, setInterval } from '../base/timers';
import { redact } from '../config/redact';
import type { Outcome, UnitEntry } from './command';

const HEARTBEAT_MS = 5000;

/** Results go to stdout; progress and problems go to stderr. */
export class Terminal {
  readonly #write = process.stdout.write.bind(process.stdout);
  #units: readonly UnitEntry[] = [];

  constructor(private readonly isJson: boolean) {
    // A config or a migration may print, too.
    if (isJson) process.stdout.write = process.stderr.write.bind(process.stderr);
    // A reader that goes away, such as `head`, must not stop a migration half-way.
    for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
  }

  hidePasswordsOf(units: readonly UnitEntry[]): void {
    this.#units = units;
  }

  /** For text that a driver or the user's code has written. */
  redact(text: string): string {
    const known = this.#units.reduce((rest, { options }) => redact(rest, options), text);
    // A config that fails to load has not told us its passwords.
    return known.replace(/(\w:\/\/[^\s:/@]*:)\S+@/g, '$1***@');
  }

  progress(text: string): void {
    process.stderr.write(`${text}\n`);
  }

  /** Says that `work` is still going on, for as long as it is. */
  async during<T>(what: string, work: () => Promise<T>): Promise<T> {
    const start = performance.now();
    const seconds = (): number => Math.round((performance.now() - start) / 1000);
    const timer = setInterval(() => this.progress(`${what} (${seconds()} s)`), HEARTBEAT_MS);
    timer.unref();
    try {
      return await work();
    } finally {
      clearInterval(timer);
    }
  }

  /** Resolves when everything is written, so that the process may exit. */
  async finish({ data, lines, problems }: Outcome): Promise<void> {
    const json = JSON.stringify({ ok: problems.length === 0, ...data, problems }, undefined, 2);
    const result = (this.isJson ? [json] : lines).map((line) => `${line}\n`).join('');
    const errors = (this.isJson ? [] : problems).map((line) => `error: ${line}\n`).join('');
    await new Promise((resolve) => this.#write(result, resolve));
    await new Promise((resolve) => process.stderr.write(errors, resolve));
  }
}
