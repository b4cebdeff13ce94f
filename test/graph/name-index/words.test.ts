import fc from 'fast-check';
import { expect, test } from 'vitest';
import { searchWordsOf } from '../../../src/graph/name-index/search-words.js';
import { beginsWithTypo } from '../../../src/graph/name-index/typos.js';
import { type TrieNode, WordTrie } from '../../../src/graph/name-index/word-trie.js';
import { fuzzParameters } from '../../support/fuzz.js';
import { isOneTypoFromPrefix } from './reference.js';

test.each([
  { rule: 'accents', text: 'Ibáñez Nguyễn', words: 'ibanez nguyen' },
  { rule: 'decomposed accents', text: 'Mu\u0308ller', words: 'muller' },
  { rule: 'letters with a stroke', text: 'Søren Łukasz Đặng Ħal', words: 'soren lukasz dang hal' },
  {
    rule: 'letters that become two',
    text: 'Strauß STRAUẞ Æsa Œil Þór Ĳs',
    words: 'strauss strauss aesa oeil thor ijs',
  },
  { rule: 'both Turkish i', text: 'İpek Yıldız', words: 'ipek yildiz' },
  { rule: 'African and Azerbaijani letters', text: 'Ɗanjuma Ɔsɛi Məmməd', words: 'danjuma osei memmed' },
  { rule: 'apostrophes', text: "O'Brien O’Brien O´Brien Kaʻiu", words: 'obrien obrien obrien kaiu' },
  { rule: 'punctuation', text: 'Jean-Luc j.l_p@example.com', words: 'jean luc j l p example com' },
  { rule: 'a soft hyphen', text: 'Ober\u00admeier', words: 'obermeier' },
  { rule: 'full-width letters', text: 'Ａｄａ１', words: 'ada1' },
  {
    rule: 'other scripts, which are not transliterated',
    text: 'ΝΊΚΟΣ Νίκος Пётр 田中',
    words: 'νικοσ νικοσ петр 田中',
  },
  { rule: 'Arabic vowel points', text: 'عُمَر', words: 'عمر' },
  { rule: 'vowel signs, which are kept', text: 'मीरा', words: 'मीरा' },
  { rule: 'no letters', text: '*() \0', words: '' },
])('search words: $rule', ({ text, words }) => expect(searchWordsOf(text).join(' ')).toBe(words));

test('every Latin letter becomes ASCII, and splits no word', () => {
  const letters = Array.from({ length: 0x20000 }, (_none, code) => String.fromCodePoint(code)).filter(
    (char) => /(?=\p{L})\p{Script=Latin}/u.test(char),
  );
  expect(letters.length).toBeGreaterThan(1400);
  expect(letters.filter((letter) => !/^a[a-z\d]*z$/.test(searchWordsOf(`a${letter}z`).join(' ')))).toEqual(
    [],
  );
});

const word = (minLength: number) => fc.string({ unit: fc.constantFrom(...'abc'), minLength, maxLength: 7 });

test('beginsWithTypo agrees with trying every typo', () => {
  fc.assert(
    fc.property(
      word(0),
      word(1),
      (held, typed) => beginsWithTypo(held, typed) === isOneTypoFromPrefix(typed, held),
    ),
    { ...fuzzParameters, numRuns: fuzzParameters.numRuns * 10 },
  );
});

test('a trie finds every match, and only what it holds, after splits and deletes', () => {
  const items = fc.sample(fc.uniqueArray(word(1), { minLength: 1, maxLength: 3 }), {
    ...fuzzParameters,
    numRuns: 3000,
  });
  const trie = new WordTrie<string[]>((item) => item);
  for (const item of items) trie.add(item);
  const kept = new Set(items.filter((_item, index) => index % 3 === 0));
  for (const item of items) if (!kept.has(item)) trie.delete(item);
  const itemsIn = (nodes: TrieNode<string[]>[]) => {
    const all: string[][] = [];
    for (const node of nodes) node.forEachList((list) => all.push(...list));
    expect(all.length).toBe(nodes.reduce((sum, { size }) => sum + size, 0));
    expect(all.filter((item) => !kept.has(item))).toEqual([]);
    return new Set(all);
  };
  for (const typed of fc.sample(word(1), { ...fuzzParameters, numRuns: 100 })) {
    const [exact, similar] = [itemsIn(trie.find(typed)), itemsIn(trie.findWithTypo(typed))];
    expect(
      [...kept].filter((item) => !exact.has(item) && item.some((each) => each.startsWith(typed))),
    ).toEqual([]);
    expect(
      [...kept].filter((item) => !similar.has(item) && item.some((each) => beginsWithTypo(each, typed))),
    ).toEqual([]);
  }
  expect(itemsIn(trie.find('abc')).size).toBeLessThan(kept.size / 4);
});

test('a word that everyone has lists each item once, however often items are deleted and added again', () => {
  const trie = new WordTrie<number>((item) => ['com', `u${item}`]);
  const all = Array.from({ length: 1000 }, (_none, item) => item);
  const listed = () => {
    const items: number[] = [];
    for (const node of trie.find('com')) node.forEachList((list) => items.push(...list));
    return items.sort((a, b) => a - b);
  };
  for (const item of all) trie.add(item);
  for (const count of [10, 100, 900]) {
    for (const item of all.slice(0, count)) trie.delete(item);
    expect(listed()).toEqual(expect.arrayContaining(all.slice(count)));
    expect(listed().length).toBeLessThan((all.length - count) * 1.07);
    for (const item of all.slice(0, count)) trie.add(item);
    expect(listed()).toEqual(all);
  }
});
