import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { drawChart } from './chart';
import type { Ratio, Scenario } from './scenarios';

export interface Result extends Scenario {
  /** Transactions a second, by entry, workload and round. */
  readonly rates: number[][][];
}

const DOCS = join(__dirname, '../docs');

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

export function rounded(rate: number): string {
  return Number(rate.toPrecision(3)).toLocaleString('en').replaceAll(',', ' ');
}

export function tableOf({ title, workloads, entries, ratios, rates }: Result): string {
  const row = (...cells: string[]): string => `| ${cells.join(' | ')} |`;
  const cell = (rounds: number[]): string => {
    const spread = (Math.max(...rounds) - Math.min(...rounds)) / 2 / median(rounds);
    return `${rounded(median(rounds))} ±${Math.round(spread * 100)}%`;
  };
  const ratio = ({ label, of, to }: Ratio): string[] => {
    const own = rates[entries.indexOf(of)];
    const rivals = rates.filter((_, index) => to.includes(entries[index]!));
    if (!own || rivals.length === 0) return [];
    const cells = own.map((rounds, column) => {
      // One rival for all rounds: the best of each round would add up the luck of all of them.
      const [best] = rivals.map((rival) => rival[column]!).sort((a, b) => median(b) - median(a));
      return `**${median(rounds.map((rate, round) => rate / best![round]!)).toFixed(2)}×**`;
    });
    return [row(`**${label}**`, ...cells)];
  };
  return [
    row(title, ...workloads),
    row('---', ...workloads.map(() => '---:')),
    ...entries.map(({ name }, index) => row(name, ...rates[index]!.map(cell))),
    ...ratios.flatMap(ratio),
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
