import { distance } from 'fastest-levenshtein';

/** A sentence that offers the known name nearest to a wrong one, with a space before it; empty if none is near. */
export function didYouMean(wrong: string, known: Iterable<string>): string {
  const wanted = wrong.toLowerCase();
  let nearest: string | undefined;
  let least = Math.min(Math.floor(wanted.length * 0.4), 6) + 2;
  for (const name of known) {
    if (Math.abs(name.length - wanted.length) >= least) continue;
    const edits = distance(wanted, name.toLowerCase());
    if (edits < least) [nearest, least] = [name, edits];
  }
  return nearest === undefined ? '' : ` Did you mean "${nearest}"?`;
}
