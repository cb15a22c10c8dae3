import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sources } from './books';

export interface Task {
  /** Begins the id of each of its transactions, and seeds its choices. */
  readonly name: string;
  readonly sources: Sources;
  readonly strategy: 'jta' | 'resource-local';
  readonly recoverEveryMs: number;
  /** Whether it also enqueues and runs jobs, and rolls some transactions back. */
  readonly hasJobs?: boolean;
}

/** One line of a writer's output. */
export interface News {
  readonly committed?: string;
  /** Rejected with an error which means that it is rolled back. */
  readonly refused?: string;
  readonly failure?: string;
  /** After a pass of recovery: how many branches it probed, and how many it rolled back. */
  readonly recovered?: { readonly probed: number; readonly rolledBack: number };
}

/** What all the writers have told. */
export class Tally {
  readonly committed = new Set<string>();
  readonly refused = new Set<string>();
  readonly failures: string[] = [];
  readonly recovered = { probed: 0, rolledBack: 0 };

  add({ committed, refused, failure, recovered }: News): void {
    if (committed) this.committed.add(committed);
    if (refused) this.refused.add(refused);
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
  commits = 0;
  /** Set while its database is away. Its failures are then no fault. */
  mayFail = false;
  readonly #child;
  readonly #closed: Promise<unknown[]>;

  constructor(program: string, task: Task, tally: Tally) {
    this.#child = spawn(process.execPath, [program, JSON.stringify(task)], {
      stdio: ['pipe', 'pipe', 'inherit'],
      // It needs none, and NODE_EXTRA_CA_CERTS alone would cost a fifth of its start.
      env: {},
    });
    this.#closed = once(this.#child, 'close');
    this.isWriting = new Promise((resolve, reject) => {
      this.#closed.then(() => reject(new Error(`Writer ${task.name} ended early.`)), reject);
      createInterface(this.#child.stdout).on('line', (line) => {
        const news = JSON.parse(line) as News;
        tally.add(this.mayFail ? { ...news, failure: undefined } : news);
        if (news.committed) this.commits++;
        if (news.committed ?? news.failure) resolve();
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
