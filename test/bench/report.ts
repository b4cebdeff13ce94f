/** Gathers the figures, and prints them as Markdown for a terminal or for the docs. */
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { format, resolveConfig } from 'prettier';
import { chartOf, figure, type Figures } from './chart.js';

const PAGE = fileURLToPath(new URL('../../docs/reference/performance.md', import.meta.url));
const GENERATED = /(?<=<!-- figures -->\n)[^]*(?=<!-- end of figures -->)/;

function table([head = [], ...rows]: string[][]): string {
  const rule = head.map((_name, column) => (column === 0 ? '---' : '--:'));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

export class Report {
  readonly #tables = new Map<string, string[][]>();
  readonly #verdicts: string[][] = [];
  readonly #bars = new Map<string, Figures>();

  constructor(private readonly conditions: string) {}

  row(title: string, name: string, figures: Figures): void {
    const rows = this.#tables.get(title) ?? [['', ...Object.keys(figures)]];
    this.#tables.set(title, [...rows, [name, ...Object.values(figures).map(figure)]]);
  }

  bars(name: string, figures: Figures): void {
    this.#bars.set(name, figures);
  }

  atLeast(what: string, measured: number, target: number): void {
    this.#judge([what, `≥ ${target}×`, `${figure(measured)}×`], measured >= target);
  }

  atMost(what: string, measured: number, target: number, unit = '×'): void {
    this.#judge([what, `≤ ${target}${unit}`, figure(measured) + unit], measured <= target);
  }

  figures(): Promise<string> {
    const sections = [...this.#tables].map(([title, rows]) => `### ${title}\n\n${table(rows)}`);
    return format([this.conditions, ...sections].join('\n\n'), { parser: 'markdown' });
  }

  /** For the terminal only: the docs give figures, not the project's own targets. */
  targets(): Promise<string> {
    const rows = [['', 'target', 'measured', ''], ...this.#verdicts];
    return format(`### Targets\n\n${table(rows)}`, { parser: 'markdown' });
  }

  async writeDocs(): Promise<void> {
    const figures = await this.figures();
    const page = readFileSync(PAGE, 'utf8').replace(GENERATED, () => `\n${figures}\n`);
    writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
    writeFileSync(PAGE.replace(/md$/, 'svg'), chartOf(this.#bars));
  }

  #judge(cells: string[], isMet: boolean): void {
    this.#verdicts.push([...cells, isMet ? 'met' : '**missed**']);
  }
}
