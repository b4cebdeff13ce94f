/** `text`: finding entries by the beginnings of their names, as someone types. */

import type { Entry } from '../ldap/entry.js';
import { hasCode } from '../ldap/errors.js';
import { and, equal, type Filter, or } from '../ldap/filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import { type Graph, union } from './graph.js';
import type { Listed, Listing } from './listing.js';
import { byName } from './order.js';

/** How many matches are ranked, unless the page is larger. It stays under a size limit of 50. */
const CANDIDATES = 40;
const FEWEST_CANDIDATES = 5;

/** "Okoro, Ife" is typed for Ife Okoro. Control characters part words too, as 389 DS refuses a NUL. */
export function wordsOf(text: string): string[] {
  return text.split(/[\s,\p{Cc}]+/u).filter((word) => word !== '');
}

/** Each word begins some name, or the words together begin one, as "van der" does. */
export function textFilter(words: readonly string[], attributes: readonly AttributeType[]): Filter {
  const begins = (initial: string): Filter =>
    or(attributes.map(({ name }) => ({ kind: 'substrings', attribute: name, initial, any: [] })));
  const eachWord = and(words.map(begins));
  return words.length > 1 ? or([eachWord, begins(words.join(' '))]) : eachWord;
}

/** Each word is a whole name, or the words together are one. */
export function exactFilter(words: readonly string[], attributes: readonly AttributeType[]): Filter {
  const is = (value: string): Filter => or(attributes.map(({ name }) => equal(name, value)));
  return words.length > 1 ? or([and(words.map(is)), is(words.join(' '))]) : and(words.map(is));
}

/**
 * Puts the best of a bounded set of matches first. Exact matches are searched for by themselves, as the server
 * may have thousands of others to send before them.
 */
export function ranked(
  graph: Graph,
  words: readonly string[],
  listings: { exact: Listing; every: Listing },
): Listing {
  const candidates = async (size: number): Promise<Listed> => {
    try {
      const [exact, some] = await Promise.all([listings.exact.head(size), listings.every.head(size)]);
      return {
        ...some,
        entries: union([best(graph, words, exact.entries), best(graph, words, some.entries)]),
      };
    } catch (error) {
      // A shorter page that says there is more serves type-ahead better than an error.
      if (!hasCode(error, 'SIZE_LIMIT_EXCEEDED') || size <= FEWEST_CANDIDATES) throw error;
      return candidates(size > CANDIDATES ? CANDIDATES : size >> 1);
    }
  };
  return { ...listings.every, head: (size) => candidates(Math.max(size, CANDIDATES)) };
}

function best({ model }: Graph, words: readonly string[], entries: readonly Entry[]): Entry[] {
  const phrase = words.join(' ').toLowerCase();
  const rankOf = (entry: Entry): number => {
    const holds = (types: readonly AttributeType[]): boolean =>
      types.some((type) => entry.texts(type.key).some((value) => value.toLowerCase() === phrase));
    if (holds(model.attributesFor.username)) return 0;
    if (holds(model.textAttributes)) return 1;
    return entry.texts('cn').some((name) => name.toLowerCase().startsWith(phrase)) ? 2 : 3;
  };
  return byName(entries)
    .map((entry) => ({ entry, rank: rankOf(entry) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ entry }) => entry);
}
