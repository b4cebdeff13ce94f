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

  /** The tables of `earlier` figures stay in their places, unless this run has measured them. */
  figures(earlier = ''): Promise<string> {
    const tables = new Map([
      ...[...earlier.matchAll(/^### (.+)\n\n((?:\|.*\n)+)/gm)].map(
        ([, title, text]) => [title, text] as const,
      ),
      ...[...this.#tables].map(([title, rows]) => [title, table(rows)] as const),
    ]);
    const sections = [...tables].map(([title, text]) => `### ${title}\n\n${text}`);
    return format([this.conditions, ...sections].join('\n\n'), { parser: 'markdown' });
  }

  /** For the terminal only: the docs give figures, not the project's own targets. */
  targets(): Promise<string> {
    const rows = [['', 'target', 'measured', ''], ...this.#verdicts];
    return format(`### Targets\n\n${table(rows)}`, { parser: 'markdown' });
  }

  async writeDocs({ keepsOtherTables }: { keepsOtherTables: boolean }): Promise<void> {
    const earlier = readFileSync(PAGE, 'utf8');
    const figures = await this.figures(keepsOtherTables ? GENERATED.exec(earlier)?.[0] : undefined);
    const page = earlier.replace(GENERATED, () => `\n${figures}\n`);
    writeFileSync(PAGE, await format(page, { ...(await resolveConfig(PAGE)), filepath: PAGE }));
    if (this.#bars.size > 0) writeFileSync(PAGE.replace(/md$/, 'svg'), chartOf(this.#bars));
  }

  #judge(cells: string[], isMet: boolean): void {
    this.#verdicts.push([...cells, isMet ? 'met' : '**missed**']);
  }
}
