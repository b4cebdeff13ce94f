/** Decides whether names match typed text, and how well. The index and the check of each candidate both use it. */

import type { Dn } from '../../ldap/dn.js';
import { COMMON_NAME, comparable, END, type Names, START, USERNAME, wordsIn } from './names.js';
import { searchWordsOf } from './search-words.js';
import { allowsTypo, beginsWithTypo } from './typos.js';

/** Best first. A server's substring filter finds those up to `valuePrefixes`. */
export const RANK = {
  username: 0,
  wholeValue: 1,
  wholeValuesAndCnPrefix: 2,
  wholeValues: 3,
  cnPrefix: 4,
  valuePrefixes: 5,
  wholeWords: 6,
  wordPrefixes: 7,
  typo: 8,
} as const;

/** A match's place in the results. */
export interface Ranked {
  readonly rank: number;
  readonly cn: string | undefined;
  readonly dn: Dn;
}

/**
 * By rank, then by name. Hiding a value from an entry can only move it later: its rank cannot improve, and an entry
 * with no `cn` is last in its rank. `indexedMatches` depends on that.
 */
export function compareRanked(a: Ranked, b: Ranked): number {
  if (a.rank !== b.rank) return a.rank - b.rank;
  if (a.cn !== b.cn) {
    if (a.cn === undefined || b.cn === undefined) return a.cn === undefined ? 1 : -1;
    const byName = a.cn.localeCompare(b.cn, 'en');
    if (byName !== 0) return byName;
  }
  return a.dn.key < b.dn.key ? -1 : Number(a.dn.key > b.dn.key);
}

/** One search word of the typed text. */
export interface Term {
  readonly word: string;
  readonly allowsTypo: boolean;
  /** What `Names.words` includes if one of its words begins with this word, and if one equals it. */
  readonly asPrefix: string;
  readonly asWhole: string;
}

export class NameQuery {
  /** Empty if the text has no letter or digit. */
  readonly terms: readonly Term[];
  /** What `Names.values` includes in each kind of match. */
  private readonly phrase: Readonly<Record<'username' | 'whole' | 'cnPrefix' | 'prefix', string>>;
  private readonly prefixes: readonly string[];
  private readonly wholes: readonly string[];

  /** `typed` is the text, split at its spaces. */
  constructor(typed: readonly string[], fuzzy: boolean) {
    const text = typed.join(' ');
    this.terms = [...new Set(searchWordsOf(text))].map((word) => ({
      word,
      allowsTypo: fuzzy && allowsTypo(word),
      asPrefix: ` ${word}`,
      asWhole: ` ${word} `,
    }));
    const phrase = comparable(text);
    const prefix = START + phrase;
    this.phrase = {
      username: USERNAME + prefix + END,
      whole: prefix + END,
      cnPrefix: COMMON_NAME + prefix,
      prefix,
    };
    this.prefixes = phrase.split(' ').map((word) => START + word);
    this.wholes = this.prefixes.map((each) => each + END);
  }

  /** One of `RANK`, or undefined unless each term begins one of the words. */
  rankOf(names: Names): number | undefined {
    const { values, words } = names;
    const { phrase, terms } = this;
    let hasTypo = false;
    for (const term of terms) {
      if (words.includes(term.asPrefix)) continue;
      if (!term.allowsTypo || !wordsIn(names).some((word) => beginsWithTypo(word, term.word)))
        return undefined;
      hasTypo = true;
    }
    if (hasTypo) return RANK.typo;

    if (values.includes(phrase.whole))
      return values.includes(phrase.username) ? RANK.username : RANK.wholeValue;
    const beginsCn = values.includes(phrase.cnPrefix);
    if (includesAll(values, this.wholes)) return beginsCn ? RANK.wholeValuesAndCnPrefix : RANK.wholeValues;
    if (beginsCn) return RANK.cnPrefix;
    if (includesAll(values, this.prefixes) || values.includes(phrase.prefix)) return RANK.valuePrefixes;
    return terms.every(({ asWhole }) => words.includes(asWhole)) ? RANK.wholeWords : RANK.wordPrefixes;
  }
}

function includesAll(text: string, parts: readonly string[]): boolean {
  return parts.every((part) => text.includes(part));
}
