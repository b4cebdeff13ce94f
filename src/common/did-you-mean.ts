import { distance } from 'fastest-levenshtein';

/**
 * Returns ` Did you mean "x"?`, with the leading space, for the known name nearest to `input`. Empty if none is near.
 */
export function didYouMean(input: string, known: Iterable<string>): string {
  const lowerCase = input.toLowerCase();
  let nearest: string | undefined;
  let bestDistance = Math.min(Math.floor(lowerCase.length * 0.4), 6) + 2;
  for (const name of known) {
    if (Math.abs(name.length - lowerCase.length) >= bestDistance) continue;
    const edits = distance(lowerCase, name.toLowerCase());
    if (edits < bestDistance) [nearest, bestDistance] = [name, edits];
  }
  return nearest === undefined ? '' : ` Did you mean "${nearest}"?`;
}
