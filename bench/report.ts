import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { drawChart } from './chart';
import type { Entry, Scenario } from './scenarios';

export interface Result extends Scenario {
  /** Transactions a second, by entry, workload and round. */
  readonly rates: number[][][];
}

const DECORATORS = ['nestjs-cls', 'typeorm-transactional'];
const DOCS = join(__dirname, '../docs');

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export function rounded(rate: number): string {
  return Number(rate.toPrecision(3)).toLocaleString('en').replaceAll(',', ' ');
}

export function tableOf({ title, workloads, entries, rates }: Result): string {
  const row = (...cells: string[]): string => `| ${cells.join(' | ')} |`;
  const cell = (rounds: number[]): string => {
    const spread = (Math.max(...rounds) - Math.min(...rounds)) / 2 / median(rounds);
    return `${rounded(median(rounds))} ±${Math.round(spread * 100)}%`;
  };
  const ratio = (label: string, index: number, isRival: (entry: Entry) => boolean): string[] => {
    const rivals = rates.filter((_, other) => other !== index && isRival(entries[other]!));
    if (rivals.length === 0 || !rates[index]) return [];
    const cells = rates[index].map((rounds, column) => {
      const best = Math.max(...rivals.map((rival) => median(rival[column]!)));
      return `**${(median(rounds) / best).toFixed(2)}×**`;
    });
    return [row(`**${label}**`, ...cells)];
  };
  const manager = entries.findIndex(({ variant }) => variant?.manager);
  return [
    row(title, ...workloads),
    row('---', ...workloads.map(() => '---:')),
    ...entries.map(({ name }, index) => row(name, ...rates[index]!.map(cell))),
    ...ratio('repositories ÷ fastest library', 0, ({ role }) => role === 'library'),
    ...ratio('repositories ÷ driver by hand', 0, ({ role }) => role === 'driver'),
    ...ratio('plain manager ÷ fastest other decorator', manager, ({ name }) =>
      DECORATORS.includes(name),
    ),
    ...ratio('jta ÷ resource-local', 0, ({ name }) => name === 'resource-local'),
  ].join('\n');
}

/** Replaces what stands between `<!-- key -->` and `<!-- /key -->` in the manual. */
export async function writeSection(key: string, text: string): Promise<void> {
  const filepath = join(DOCS, 'performance.md');
  const section = new RegExp(`<!-- ${key} -->[^]*<!-- /${key} -->`);
  const page = readFileSync(filepath, 'utf8').replace(
    section,
    () => `<!-- ${key} -->\n\n${text}\n\n<!-- /${key} -->`,
  );
  writeFileSync(filepath, await format(page, { ...(await resolveConfig(filepath)), filepath }));
}

export async function publish(results: readonly Result[]): Promise<void> {
  for (const result of results) await writeSection(result.key, tableOf(result));
  const charted = results.filter(({ key }) => key === 'postgres' || key === 'sqlite');
  if (charted.length === 2) writeFileSync(join(DOCS, 'performance.svg'), drawChart(charted));
}
