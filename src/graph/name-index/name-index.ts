/**
 * The name index: the names of every entry, as the service account reads them. It proposes candidates for typed text,
 * best first. It knows nothing of callers, so nothing from it may reach one unchecked. See docs/internals/name-index.md.
 */

import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { mapInSlices, sortInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import type { Search } from '../../directory/directory.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { Model } from '../../model/model.js';
import { compareRanked, type NameQuery, type Ranked } from './name-query.js';
import { areSameNames, NameReader, type Names, wordsIn } from './names.js';
import { type TrieNode, WordTrie } from './word-trie.js';

export interface IndexedEntry extends Names {
  readonly dn: Dn;
  /** The GraphQL types and interfaces that the entry belongs to, apart from `Entry`. */
  readonly types: ReadonlySet<string>;
  /** The `signatureOf` its words. */
  readonly signature: number;
  /** The number of the last search that met it. A search meets an entry once for each matching word. */
  lastSearch: number;
}

export interface IndexSearch {
  readonly query: NameQuery;
  readonly typeName: string;
  readonly searchBases: readonly Pick<Search, 'base' | 'scope'>[];
}

export interface Candidate extends Ranked {
  readonly indexed: IndexedEntry;
}

export interface Candidates {
  /** In the order of `compareRanked`. */
  readonly best: readonly Candidate[];
  readonly more: boolean;
}

/** The heap size of an `IndexedEntry`, its `Dn`, its place in the map and the headers of its strings. */
const ENTRY_BYTES = 330;
/** A word's place in the trie, with its share of the nodes. */
const WORD_BYTES = 20;

/** Only the longest terms are looked up. One of them is nearly always the most selective. */
const MAX_TERMS_LOOKED_UP = 4;
/** The result of a search that goes through this many words is remembered, as for a single letter. */
const MIN_REMEMBERED_WORDS = 1000;
const MAX_REMEMBERED_CANDIDATES = 256;
const CANDIDATES_PER_CHECK = 256;

export class NameIndex {
  /** An estimate of its heap size, which errs high. */
  bytes = 0;
  readonly reader: NameReader;
  private readonly byKey = new Map<string, IndexedEntry>();
  private readonly trie = new WordTrie<IndexedEntry>(wordsIn);
  /** The DN keys that have, or have had, an indexed entry beneath them. */
  private readonly containers = new Set<string>();
  /** Sizes are in candidates, so it holds about 1 MB. */
  private readonly remembered = new LRUCache<string, Candidates & { query: NameQuery }>({
    maxSize: 16_000,
    sizeCalculation: ({ best }, key) => 16 + best.length + key.length,
  });
  private searchCount = 0;
  private changeCount = 0;

  constructor(private readonly model: Model) {
    this.reader = new NameReader(model);
  }

  get size(): number {
    return this.byKey.size;
  }

  /** Adds or replaces an entry. It must have been read with `objectClass`, `cn` and the text attributes. */
  set(entry: Entry): void {
    const { dn } = entry;
    const names = this.reader.namesOf(entry);
    const types = this.model.classes.resolveType(entry).is;
    const old = this.byKey.get(dn.key);
    if (old?.types === types && areSameNames(old, names)) return;
    this.delete(dn);
    const words = wordsIn(names);
    if (words.length === 0) return;
    const indexed: IndexedEntry = {
      values: names.values,
      words: names.words,
      cn: names.cn && detachString(names.cn),
      dn,
      types,
      signature: signatureOf(words),
      lastSearch: 0,
    };
    this.byKey.set(dn.key, indexed);
    this.trie.add(indexed);
    this.bytes += sizeOf(indexed);
    for (let parent = dn.parent; parent && !this.containers.has(parent.key); parent = parent.parent)
      this.containers.add(parent.key);
    this.forgetResultsWith(indexed);
  }

  delete({ key }: Dn): void {
    const indexed = this.byKey.get(key);
    if (!indexed) return;
    this.byKey.delete(key);
    this.trie.delete(indexed);
    this.bytes -= sizeOf(indexed);
    this.forgetResultsWith(indexed);
  }

  mayHaveDescendants({ key }: Dn): boolean {
    return this.containers.has(key);
  }

  entries(): IndexedEntry[] {
    return [...this.byKey.values()];
  }

  /** The best `limit` candidates, which may be `Infinity`. The query must have a term. */
  search(task: Task, search: IndexSearch, limit: number): MaybePromise<Candidates> {
    const { query, typeName, searchBases } = search;
    const nodes = this.fewestNodesFor(query);
    if (wordCountOf(nodes) < MIN_REMEMBERED_WORDS || limit > MAX_REMEMBERED_CANDIDATES)
      return selectBest(task, this.entriesIn(nodes, query), search, limit);

    const key = JSON.stringify([query.key, typeName, limit, searchBases.map(({ base, scope }) => scope + base.key)]);
    const { changeCount } = this;
    return (
      this.remembered.get(key) ??
      andThen(selectBest(task, this.entriesIn(nodes, query), search, limit), (candidates) => {
        if (this.changeCount === changeCount) this.remembered.set(key, { ...candidates, query });
        return candidates;
      })
    );
  }

  /** Every match has every term, so it is enough to go through the entries of the rarest. */
  private fewestNodesFor({ terms }: NameQuery): TrieNode<IndexedEntry>[] {
    const longest =
      terms.length > MAX_TERMS_LOOKED_UP
        ? terms.toSorted((a, b) => b.word.length - a.word.length).slice(0, MAX_TERMS_LOOKED_UP)
        : terms;
    return longest
      .map(({ word, allowsTypo }) => (allowsTypo ? this.trie.findWithTypo(word) : this.trie.find(word)))
      .reduce((fewest, nodes) => (wordCountOf(nodes) < wordCountOf(fewest) ? nodes : fewest));
  }

  /** The distinct entries of these nodes that may match. It is a copy, so the index can change while it is ranked. */
  private entriesIn(nodes: readonly TrieNode<IndexedEntry>[], { terms }: NameQuery): IndexedEntry[] {
    const required = signatureOf(terms.filter(({ allowsTypo }) => !allowsTypo).map(({ word }) => word));
    const search = ++this.searchCount;
    const found: IndexedEntry[] = [];
    const collect = (items: readonly IndexedEntry[]): void => {
      for (const indexed of items) {
        if ((indexed.signature & required) !== required || indexed.lastSearch === search) continue;
        indexed.lastSearch = search;
        found.push(indexed);
      }
    };
    for (const node of nodes) node.forEachList(collect);
    return found;
  }

  private forgetResultsWith(changed: IndexedEntry): void {
    this.changeCount++;
    if (this.remembered.size === 0) return;
    const affected = [...this.remembered.entries()].filter(([, { query }]) => query.rankOf(changed) !== undefined);
    for (const [key] of affected) this.remembered.delete(key);
  }
}

function selectBest(
  task: Task,
  entries: readonly IndexedEntry[],
  { query, typeName, searchBases }: IndexSearch,
  limit: number,
): MaybePromise<Candidates> {
  const kept: Candidate[] = [];
  /** The last of the best `limit` so far. Whatever comes after it need not be kept. */
  let worst: Candidate | undefined;
  const consider = (indexed: IndexedEntry): void => {
    const rank = typeName === 'Entry' || indexed.types.has(typeName) ? query.rankOf(indexed) : undefined;
    if (rank === undefined) return;
    const candidate = { rank, cn: indexed.cn, dn: indexed.dn, indexed };
    if (worst && compareRanked(candidate, worst) > 0) return;
    if (!searchBases.some(({ base, scope }) => indexed.dn.isWithin(base, scope))) return;
    if (kept.push(candidate) < 2 * limit) return;
    kept.sort(compareRanked).length = limit;
    worst = kept.at(-1);
  };
  return andThen(mapInSlices(task, entries, consider, CANDIDATES_PER_CHECK), () =>
    andThen(sortRanked(task, kept), (sorted) => ({
      best: sorted.slice(0, limit),
      more: worst !== undefined || sorted.length > limit,
    })),
  );
}

const MAX_SORTED_SYNCHRONOUSLY = 1000;

/** Sorts a list that may be long enough to delay other requests. A short one is sorted in place. */
export function sortRanked<Item extends Ranked>(task: Task, items: Item[]): MaybePromise<Item[]> {
  return items.length <= MAX_SORTED_SYNCHRONOUSLY
    ? items.sort(compareRanked)
    : sortInSlices<Item>(task, items, compareRanked);
}

function wordCountOf(nodes: readonly TrieNode<IndexedEntry>[]): number {
  return nodes.reduce((sum, { size }) => sum + size, 0);
}

/**
 * PERF: a Bloom filter of the first one, two and three letters of each word, in 30 bits so that V8 keeps it unboxed.
 * An entry can match only if its signature has all the bits of the terms', which rules out most without reading a string.
 */
function signatureOf(words: readonly string[]): number {
  let signature = 0;
  for (const word of words) {
    for (let at = 0, hash = 0; at < 3 && at < word.length; at++) {
      hash = Math.imul(hash + word.charCodeAt(at), 0x9e3779b1);
      signature |= 1 << ((hash >>> 16) % 30);
    }
  }
  return signature;
}

function sizeOf(indexed: IndexedEntry): number {
  const { dn, values, words, cn = '' } = indexed;
  const texts = [dn.text, dn.key === dn.text ? '' : dn.key, values, words, cn];
  const textBytes = texts.reduce((sum, text) => sum + text.length * (/[\u0100-\uffff]/.test(text) ? 2 : 1), 0);
  return ENTRY_BYTES + textBytes + WORD_BYTES * wordsIn(indexed).length;
}
