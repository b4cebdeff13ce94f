/** The `text` argument as a server can answer it: by prefixes of whole values. `name-index/` finds the other matches. */

import { andThen, mapAll, type MaybePromise, recover } from '../../common/maybe-promise.js';
import type { Entry } from '../../ldap/entry.js';
import { hasCode } from '../../common/errors.js';
import { and, equal, type Filter, or } from '../../ldap/filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import { type Graph, union } from '../graph.js';
import type { ResultSource } from '../paging/result-source.js';
import { byName } from '../paging/order.js';
import type { ResultList } from '../stream.js';

/** How many matches are ranked, unless the page is larger. It stays under a size limit of 50. */
const RANKED_CANDIDATES = 40;
const MIN_CANDIDATES = 5;

/** Splits at spaces and commas, so "Okoro, Ife" finds Ife Okoro. Also at control characters: 389 DS refuses a NUL. */
export function splitWords(text: string): string[] {
  return text.split(/[\s,\p{Cc}]+/u).filter((word) => word !== '');
}

/** Matches if each word is a prefix of some name, or the whole phrase is, as "van der" is of "van der Berg". */
export function textFilter(words: readonly string[], attributes: readonly AttributeType[]): Filter {
  const hasPrefix = (initial: string): Filter =>
    or(attributes.map(({ name }) => ({ kind: 'substrings', attribute: name, initial, any: [] })));
  const eachWord = and(words.map(hasPrefix));
  return words.length > 1 ? or([eachWord, hasPrefix(words.join(' '))]) : eachWord;
}

/** The number of terms in the `textFilter`. */
export function countTextTerms(words: readonly string[], attributes: readonly AttributeType[]): number {
  return (words.length > 1 ? words.length + 1 : words.length) * attributes.length;
}

/** Matches if each word equals some name, or the whole phrase does. */
export function exactFilter(words: readonly string[], attributes: readonly AttributeType[]): Filter {
  const is = (value: string): Filter => or(attributes.map(({ name }) => equal(name, value)));
  return words.length > 1 ? or([and(words.map(is)), is(words.join(' '))]) : and(words.map(is));
}

/**
 * Ranks a bounded set of matches, best first. Exact matches get a search of their own, because the server may have
 * thousands of prefix matches to send before them.
 */
export function rankResults(
  graph: Graph,
  words: readonly string[],
  sources: { exact: ResultSource; every: ResultSource },
): ResultSource {
  const candidates = (size: number): MaybePromise<ResultList> => {
    // At a size limit, retry with fewer: a short page that reports more serves type-ahead better than an error.
    const retryWithFewer = (error: unknown): MaybePromise<ResultList> => {
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED') || size <= MIN_CANDIDATES) throw error;
      return candidates(size > RANKED_CANDIDATES ? RANKED_CANDIDATES : size >> 1);
    };
    return recover(
      () =>
        andThen(
          mapAll([sources.exact, sources.every], (source) => source.firstPage(size)),
          (pages) => ({
            ...(pages[1] as ResultList),
            entries: union(pages.map(({ entries }) => rankMemoized(graph, words, entries))),
          }),
        ),
      retryWithFewer,
    );
  };
  return { ...sources.every, firstPage: (size) => candidates(Math.max(size, RANKED_CANDIDATES)) };
}

/** PERF: a cached search returns the same array each time, so its ranking is memoized by that array. */
const rankings = new WeakMap<readonly Entry[], { phrase: string; entries: readonly Entry[] }>();

function rankMemoized(
  { model }: Graph,
  words: readonly string[],
  entries: readonly Entry[],
): readonly Entry[] {
  if (entries.length < 2) return entries;
  const phrase = words.join(' ').toLowerCase();
  let ranking = rankings.get(entries);
  if (ranking?.phrase !== phrase)
    rankings.set(entries, (ranking = { phrase, entries: rank(model, phrase, entries) }));
  return ranking.entries;
}

function rank(model: Model, phrase: string, entries: readonly Entry[]): Entry[] {
  const rankOf = (entry: Entry): number => {
    const equalsPhrase = (types: readonly AttributeType[]): boolean =>
      types.some((type) => entry.texts(type.key).some((value) => value.toLowerCase() === phrase));
    if (equalsPhrase(model.attributesFor.username)) return 0;
    if (equalsPhrase(model.textAttributes)) return 1;
    return entry.texts('cn').some((name) => name.toLowerCase().startsWith(phrase)) ? 2 : 3;
  };
  return byName(entries)
    .map((entry) => ({ entry, rank: rankOf(entry) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ entry }) => entry);
}
