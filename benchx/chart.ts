import { median, rounded, type Result } from './report';

const COLOURS = { ours: '#0b7a75', library: '#9aa5b1', driver: '#d9a441' };
const [LABELS, PANEL, BAR, ROW, HEAD] = [200, 220, 145, 22, 52];

/** A row of panels for each scenario, a panel for each workload, each on a scale of its own. */
export function drawChart(results: readonly Result[]): string {
  const shapes: string[] = [];
  const text = (x: number, y: number, words: string, extra = ''): number =>
    shapes.push(`<text x="${x}" y="${y}"${extra}>${words}</text>`);

  let top = 0;
  for (const { title, workloads, entries, rates } of results) {
    text(12, top + 24, `${title}: transactions a second`, ' font-size="15" font-weight="600"');
    entries.forEach(({ name }, row) => {
      text(LABELS - 8, top + HEAD + row * ROW + 13, name, ' text-anchor="end"');
    });
    workloads.forEach((workload, column) => {
      const left = LABELS + column * PANEL;
      const medians = rates.map((entry) => median(entry[column]!));
      text(left, top + HEAD - 7, workload, ' font-weight="600"');
      medians.forEach((rate, row) => {
        const width = Math.round((rate / Math.max(...medians)) * BAR);
        const y = top + HEAD + row * ROW;
        const fill = COLOURS[entries[row]!.role];
        shapes.push(
          `<rect x="${left}" y="${y}" width="${width}" height="17" rx="2" fill="${fill}"/>`,
        );
        text(left + width + 5, y + 13, rounded(rate));
      });
    });
    top += HEAD + entries.length * ROW + 10;
  }
  return (
    `<svg xmlns="http://www.w3.org/2000/svg" width="${LABELS + 3 * PANEL}" height="${top}" ` +
    `font-family="system-ui, sans-serif" font-size="12" fill="#1f2933">\n` +
    `<rect width="100%" height="100%" fill="#fff"/>\n${shapes.join('\n')}\n</svg>\n`
  );
}
