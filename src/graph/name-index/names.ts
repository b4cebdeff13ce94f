/** An entry's text attributes, packed into strings that a `NameQuery` can test with `includes`. */

import { type Entry, withoutOptions } from '../../ldap/entry.js';
import type { Layout } from '../../ldap/layout.js';
import { folded, squeezed } from '../../ldap/string-preparation.js';
import type { Model } from '../../model/model.js';
import { searchWordsOf } from './search-words.js';

/** The delimiters of `Names.values`. They are control characters, which neither a value nor typed text keeps. */
export const [USERNAME, COMMON_NAME, START, END] = ['\x01', '\x02', '\x03', '\x04'] as const;

export interface Names {
  /**
   * Each value in lower case, with its accents, between `START` and `END`. `USERNAME` or `COMMON_NAME` comes before a
   * value of such an attribute.
   */
  readonly values: string;
  /** The distinct search words of all the values, with a space before and after each: ` mateo ibanez `. */
  readonly words: string;
  /** The first `cn`, by which matches of equal rank are sorted. */
  readonly cn: string | undefined;
}

/** Text as `Names.values` holds it, which is how a server's case-ignoring rules compare it. */
export function comparable(text: string): string {
  return squeezed(folded(text).replace(/\p{Cc}/gu, ' '), 'whole');
}

export function wordsIn({ words }: Names): string[] {
  return words.split(' ').slice(1, -1);
}

export function areSameNames(a: Names, b: Names): boolean {
  return a.values === b.values && a.words === b.words && a.cn === b.cn;
}

/** An attribute key to read, and what `Names.values` has before each of its values. */
type TextKey = readonly [key: string, opening: string];

export class NameReader {
  private readonly openings = new Map<string, string>();
  private readonly keysByLayout = new WeakMap<Layout, readonly TextKey[]>();

  constructor({ textAttributes, attributesFor }: Model) {
    // A filter on an attribute also matches its subtypes, and its values with options, such as `cn;lang-ja`.
    for (const type of textAttributes.flatMap((each) => [each, ...each.subtypes])) {
      const kind = attributesFor.username.includes(type) ? USERNAME : type.key === 'cn' ? COMMON_NAME : '';
      this.openings.set(type.key, kind + START);
    }
  }

  namesOf(entry: Entry): Names {
    const parts: string[] = [];
    const texts: string[] = [];
    for (const [key, opening] of this.textKeysOf(entry.layout)) {
      for (const text of entry.texts(key)) {
        texts.push(text);
        parts.push(opening, comparable(text), END);
      }
    }
    const words = ['', ...new Set(searchWordsOf(texts.join(' '))), ''];
    return { values: parts.join(''), words: words.join(' '), cn: entry.texts('cn')[0] };
  }

  /** Sorted, so that two reads of one entry give equal names in whatever order the server sent its attributes. */
  private textKeysOf(layout: Layout): readonly TextKey[] {
    let keys = this.keysByLayout.get(layout);
    if (!keys) {
      keys = layout.keys.toSorted().flatMap((key): TextKey[] => {
        const opening = this.openings.get(withoutOptions(key));
        return opening === undefined ? [] : [[key, opening]];
      });
      this.keysByLayout.set(layout, keys);
    }
    return keys;
  }
}
