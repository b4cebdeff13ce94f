/** One typo is a wrong, a missing or an extra letter, or two neighbours swapped: a Damerau-Levenshtein distance of 1. */

const MIN_LETTERS = 5;

/** Digits do not count: with a typo, `e10042` would be somebody else's number. */
export function allowsTypo(word: string): boolean {
  return (word.match(/\p{L}/gu)?.length ?? 0) >= MIN_LETTERS;
}

/** Whether `word` begins with `typed`, or with something that is one typo away from it. */
export function beginsWithTypo(word: string, typed: string): boolean {
  let at = 0;
  while (at < typed.length && word[at] === typed[at]) at++;
  if (at >= typed.length - 1) return true;
  const rest = typed.slice(at + 1);
  const isExtra = word.startsWith(rest, at);
  const isWrong = word.startsWith(rest, at + 1);
  const isMissing = word[at + 1] === typed[at] && word.startsWith(rest, at + 2);
  const isSwapped =
    word[at] === rest[0] && word[at + 1] === typed[at] && word.startsWith(rest.slice(1), at + 2);
  return isExtra || isWrong || isMissing || isSwapped;
}
