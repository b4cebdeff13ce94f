/**
 * Guesses each class's superclass from the sets of classes that entries have. It is the rarest class that occurs on
 * every entry of this class, and on others too. An entry then gets the GraphQL type of its most specific class.
 */
export function guessSuperiors(sets: readonly (readonly string[])[]): Map<string, string> {
  const counts = new Map<string, number>();
  const alwaysWith = new Map<string, string[]>();
  for (const set of sets.map((names) => new Set(names))) {
    for (const name of set) {
      counts.set(name, (counts.get(name) ?? 0) + 1);
      alwaysWith.set(
        name,
        (alwaysWith.get(name) ?? [...set]).filter((other) => set.has(other)),
      );
    }
  }
  const countOf = (name: string): number => counts.get(name) ?? 0;
  const superiors = new Map<string, string>();
  for (const [name, companions] of alwaysWith) {
    const [rarest] = companions
      .filter((other) => countOf(other) > countOf(name))
      .sort((a, b) => countOf(a) - countOf(b) || (a < b ? -1 : 1));
    if (rarest !== undefined) superiors.set(name, rarest);
  }
  return superiors;
}
