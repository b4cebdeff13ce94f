/** A plain statement of what `text` finds, and in which order. It shares no code with src/. */

export interface Person {
  uid: string;
  /** Absent if the caller cannot see it. */
  cn?: string;
  /** The other values of the text attributes that the caller can see. */
  others: string[];
}

/** The letters that the generated names use. */
const PLAIN: Record<string, string> = { á: 'a', é: 'e', ø: 'o', ł: 'l', ß: 'ss', "'": '', '’': '' };

function wordsOf(text: string): string[] {
  const plain = [...text.toLowerCase()].map((char) => PLAIN[char] ?? char).join('');
  return plain.split(/[^a-z\d]/).filter(Boolean);
}

/** Tries every way of correcting one typo. */
export function isOneTypoFromPrefix(typed: string, word: string): boolean {
  const corrections = [typed];
  for (let at = 0; at < typed.length; at++) {
    const [before, after] = [typed.slice(0, at), typed.slice(at + 1)];
    corrections.push(before + after, before + after.charAt(0) + typed[at] + after.slice(1));
    for (const letter of new Set(word))
      corrections.push(before + letter + after, before + letter + typed.slice(at));
  }
  return corrections.some((each) => word.startsWith(each));
}

function rankOf({ uid, cn, others }: Person, text: string, fuzzy: boolean): number {
  const values = [uid, ...(cn ? [cn] : []), ...others].map((value) => value.toLowerCase());
  const phrase = text.toLowerCase();
  const words = values.flatMap(wordsOf);
  const typed = wordsOf(text);
  const beginsValue = (part: string) => values.some((value) => value.startsWith(part));
  const beginsWord = (part: string) => words.some((word) => word.startsWith(part));
  const hasTypo = (part: string) =>
    fuzzy && part.replace(/\d/g, '').length >= 5 && words.some((word) => isOneTypoFromPrefix(part, word));
  const areValues = phrase.split(' ').every((part) => values.includes(part));
  const beginsCn = cn?.toLowerCase().startsWith(phrase) ?? false;
  return [
    uid === phrase,
    values.includes(phrase),
    areValues && beginsCn,
    areValues,
    beginsCn,
    beginsValue(phrase) || phrase.split(' ').every(beginsValue),
    typed.every((part) => words.includes(part)),
    typed.every(beginsWord),
    typed.every((part) => beginsWord(part) || hasTypo(part)),
  ].indexOf(true);
}

/** The usernames of the matches, best first. The people's DNs must sort as their usernames do. */
export function referenceSearch(people: readonly Person[], text: string, fuzzy: boolean): string[] {
  return people
    .map((person) => ({ ...person, rank: rankOf(person, text, fuzzy) }))
    .filter(({ rank }) => rank !== -1)
    .sort(
      (a, b) =>
        a.rank - b.rank ||
        Number(!a.cn) - Number(!b.cn) ||
        (a.cn ?? '').localeCompare(b.cn ?? '', 'en') ||
        (a.uid < b.uid ? -1 : 1),
    )
    .map(({ uid }) => uid);
}
