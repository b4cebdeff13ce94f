/** As few runs as hold at most `largest` items each, and all of about one size. */
export function chunks<T>(items: readonly T[], largest: number): T[][] {
  const count = Math.ceil(items.length / largest);
  const edge = (index: number): number => Math.ceil((index * items.length) / count);
  return Array.from({ length: count }, (_, index) => items.slice(edge(index), edge(index + 1)));
}
