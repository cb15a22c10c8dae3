import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sources } from './books';

export interface Job {
  /** Begins the id of each of its transactions, and seeds its choices. */
  readonly name: string;
  readonly sources: Sources;
  readonly strategy: 'jta' | 'resource-local';
  readonly recoverEveryMs: number;
}

/** One line of a writer's output. */
export interface News {
  readonly committed?: string;
  readonly failure?: string;
  /** After a pass of recovery: how many branches it probed, and how many it rolled back. */
  readonly recovered?: { readonly probed: number; readonly rolledBack: number };
}

/** What all the writers have told. */
export class Tally {
  readonly committed = new Set<string>();
  readonly failures: string[] = [];
  readonly recovered = { probed: 0, rolledBack: 0 };

  add({ committed, failure, recovered }: News): void {
    if (committed) this.committed.add(committed);
    if (failure) this.failures.push(failure);
    if (!recovered) return;
    this.recovered.probed += recovered.probed;
    this.recovered.rolledBack += recovered.rolledBack;
  }
}

/** A running `writer-process.ts`. */
export class Writer {
  /** Resolves when its first transaction has ended. */
  readonly isWriting: Promise<void>;
  readonly #child;
  readonly #closed: Promise<unknown[]>;

  constructor(program: string, job: Job, tally: Tally) {
    this.#child = spawn(process.execPath, [program, JSON.stringify(job)], {
      stdio: ['pipe', 'pipe', 'inherit'],
    });
    this.#closed = once(this.#child, 'close');
    this.isWriting = new Promise((resolve, reject) => {
      this.#closed.then(() => reject(new Error(`Writer ${job.name} ended early.`)), reject);
      createInterface(this.#child.stdout).on('line', (line) => {
        const news = JSON.parse(line) as News;
        tally.add(news);
        if (!news.recovered) resolve();
      });
    });
  }

  async killAfter(ms: number): Promise<void> {
    await sleep(ms);
    this.#child.kill('SIGKILL');
    const [code, signal] = await this.#closed;
    if (signal !== 'SIGKILL') throw new Error(`A writer ended by itself, with code ${code}.`);
  }

  async stop(): Promise<void> {
    this.#child.stdin.end();
    const [code] = await this.#closed;
    if (code !== 0) throw new Error(`A writer ended with code ${code}.`);
  }
}
