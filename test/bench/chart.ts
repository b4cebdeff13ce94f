/** The warm rates as an SVG of bars. Each workload has a scale of its own, which starts at zero. */

export type Figures = Readonly<Record<string, number>>;

const [WIDTH, LABELS, MAX_BAR, ROW] = [720, 150, 490, 20];
const COLOURS: Record<string, string> = {
  'dirgraph, memory': '#0b62c4',
  'dirgraph, plugins': '#3d86d9',
  'dirgraph, Redis': '#6aa9ee',
};

/** To three significant digits. */
export function figure(value: number): string {
  return value.toLocaleString('en', { maximumSignificantDigits: 3 });
}

export function chartOf(workloads: ReadonlyMap<string, Figures>): string {
  const title = 'Requests a second from one process, warm';
  const shapes = [`<text x="16" y="28" font-size="16" font-weight="bold">${title}</text>`];
  let y = 36;
  for (const [workload, figures] of workloads) {
    // The ceiling would dwarf the rest wherever answers are large.
    const bars = Object.entries(figures).filter(([name]) => name !== 'ceiling');
    const max = Math.max(...bars.map(([, value]) => value));
    shapes.push(`<text x="16" y="${(y += ROW + 8)}" font-weight="bold">${workload}</text>`);
    for (const [name, value] of bars) {
      const width = Math.max(1, Math.round((value / max) * MAX_BAR));
      y += ROW;
      shapes.push(
        `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${name}</text>`,
        `<rect x="${LABELS}" y="${y - 12}" width="${width}" height="15" fill="${COLOURS[name] ?? '#9aa3ad'}"/>`,
        `<text x="${LABELS + width + 6}" y="${y}">${figure(value)}</text>`,
      );
    }
  }
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + ROW}" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
