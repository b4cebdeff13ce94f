/**
 * The name index: the names of every entry, as the service account reads them. It proposes candidates for typed text,
 * best first. It knows nothing of callers, so nothing from it may reach one unchecked. See docs/internals/name-index.md.
 */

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
import { Signatures } from './signatures.js';
import { type TrieNode, WordTrie } from './word-trie.js';

interface IndexedEntry extends Names {
  readonly dn: Dn;
  /** The GraphQL types and interfaces that the entry belongs to, apart from `Entry`. */
  readonly types: ReadonlySet<string>;
  /** Its place in `byId`. A deleted entry's id is used again. */
  readonly id: number;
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
  /** False only if there are no others. */
  readonly more: boolean;
}

/** The last result for a query, which is right for the index as it was after this many additions and removals. */
interface Remembered extends Pick<IndexSearch, 'typeName' | 'searchBases'> {
  readonly candidates: Candidates;
  readonly limit: number;
  addedCount: number;
  removedCount: number;
}

/** The heap size of an `IndexedEntry`, its `Dn`, its signature, its places in the tables and the headers of its strings. */
const ENTRY_BYTES = 350;
/** A word's place in the trie, with its share of the nodes. */
const WORD_BYTES = 20;

/** Only the longest terms are looked up. One of them is nearly always the most selective. */
const MAX_TERMS_LOOKED_UP = 4;
/** A remembered result is not used once more entries than this have been added since. */
const MAX_RECENT_ADDITIONS = 1000;
const CANDIDATES_PER_CHECK = 256;

export class NameIndex {
  /** An estimate of its heap size, which errs high. */
  bytes = 0;
  private readonly reader: NameReader;
  private readonly byKey = new Map<string, IndexedEntry>();
  private readonly byId: (IndexedEntry | undefined)[] = [];
  private readonly freeIds: number[] = [];
  private readonly trie = new WordTrie<number>((id) => wordsIn(this.byId[id] as IndexedEntry));
  private readonly signatures = new Signatures();
  /** The DN keys that have, or have had, an indexed entry beneath them. */
  private readonly containers = new Set<string>();
  /**
   * PERF: a query lasts as long as its list's plan is cached, and so does its result. That matters most for the first
   * letters of a text, which everyone types and thousands of entries match.
   */
  private readonly remembered = new WeakMap<NameQuery, Remembered>();
  /** The entries that were added, as a ring. */
  private readonly recentAdditions: Names[] = [];
  private readonly namesByEntry = new WeakMap<Entry, Names>();
  private searchCount = 0;
  private addedCount = 0;
  private removedCount = 0;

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
      id: this.freeIds.pop() ?? this.byId.length,
      lastSearch: 0,
    };
    this.byKey.set(dn.key, indexed);
    this.byId[indexed.id] = indexed;
    this.signatures.set(indexed.id, words);
    this.trie.add(indexed.id);
    this.bytes += sizeOf(indexed);
    for (let parent = dn.parent; parent && !this.containers.has(parent.key); parent = parent.parent)
      this.containers.add(parent.key);
    this.recentAdditions[this.addedCount++ % MAX_RECENT_ADDITIONS] = indexed;
  }

  delete({ key }: Dn): void {
    const indexed = this.byKey.get(key);
    if (!indexed) return;
    this.byKey.delete(key);
    this.trie.delete(indexed.id);
    this.byId[indexed.id] = undefined;
    this.freeIds.push(indexed.id);
    this.bytes -= sizeOf(indexed);
    this.removedCount++;
  }

  /**
   * The names of a candidate as a caller has read it: `indexed` itself if they are the same.
   *
   * PERF: remembered, as packing them costs more than the rest of a warm read.
   */
  namesOf(entry: Entry, indexed: IndexedEntry): Names {
    let names = this.namesByEntry.get(entry);
    if (!names) {
      names = this.reader.namesOf(entry);
      if (areSameNames(names, indexed)) names = indexed;
      this.namesByEntry.set(entry, names);
    }
    return names;
  }

  mayHaveDescendants({ key }: Dn): boolean {
    return this.containers.has(key);
  }

  entries(): IndexedEntry[] {
    return [...this.byKey.values()];
  }

  /** At least the best `limit` candidates, or with `Infinity` all of them. The query must have a term. */
  search(task: Task, search: IndexSearch, limit: number): MaybePromise<Candidates> {
    const { query, typeName, searchBases } = search;
    const last = this.remembered.get(query);
    if (last && last.limit >= limit && this.isValid(last, search)) return last.candidates;
    const { addedCount, removedCount } = this;
    return andThen(selectBest(task, this.entriesFor(query), search, limit), (candidates) => {
      if (limit !== Infinity)
        this.remembered.set(query, { typeName, searchBases, candidates, limit, addedCount, removedCount });
      return candidates;
    });
  }

  /** Whether a result is for this search, none of its entries has been removed, and none that was added matches. */
  private isValid(last: Remembered, { query, typeName, searchBases }: IndexSearch): boolean {
    const isSameBase = ({ base, scope }: IndexSearch['searchBases'][number], at: number): boolean =>
      last.searchBases[at]?.scope === scope && last.searchBases[at].base.equals(base);
    if (typeName !== last.typeName || searchBases.length !== last.searchBases.length) return false;
    if (!searchBases.every(isSameBase) || this.addedCount - last.addedCount > MAX_RECENT_ADDITIONS)
      return false;
    if (last.removedCount < this.removedCount) {
      if (last.candidates.best.some(({ indexed }) => this.byId[indexed.id] !== indexed)) return false;
      last.removedCount = this.removedCount;
    }
    for (; last.addedCount < this.addedCount; last.addedCount++) {
      if (query.rankOf(this.recentAdditions[last.addedCount % MAX_RECENT_ADDITIONS] as Names) !== undefined)
        return false;
    }
    return true;
  }

  /** Every match has every term, so it is enough to go through the entries of the rarest. */
  private fewestNodesFor({ terms }: NameQuery): TrieNode<number>[] {
    const longest =
      terms.length > MAX_TERMS_LOOKED_UP
        ? terms.toSorted((a, b) => b.word.length - a.word.length).slice(0, MAX_TERMS_LOOKED_UP)
        : terms;
    return longest
      .map(({ word, allowsTypo }) => (allowsTypo ? this.trie.findWithTypo(word) : this.trie.find(word)))
      .reduce((fewest, nodes) => (wordCountOf(nodes) < wordCountOf(fewest) ? nodes : fewest));
  }

  /** The distinct entries that may match. It is a copy, so the index can change while it is ranked. */
  private entriesFor(query: NameQuery): IndexedEntry[] {
    const mayMatch = this.signatures.testFor(
      query.terms.filter((term) => !term.allowsTypo).map(({ word }) => word),
    );
    const search = ++this.searchCount;
    const found: IndexedEntry[] = [];
    const collect = (ids: readonly number[]): void => {
      for (const id of ids) {
        const indexed = mayMatch(id) ? this.byId[id] : undefined;
        if (!indexed || indexed.lastSearch === search) continue;
        indexed.lastSearch = search;
        found.push(indexed);
      }
    };
    for (const node of this.fewestNodesFor(query)) node.forEachList(collect);
    return found;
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

function wordCountOf(nodes: readonly TrieNode<number>[]): number {
  return nodes.reduce((sum, { size }) => sum + size, 0);
}

function sizeOf(indexed: IndexedEntry): number {
  const { dn, values, words, cn = '' } = indexed;
  const texts = [dn.text, dn.key === dn.text ? '' : dn.key, values, words, cn];
  const textBytes = texts.reduce(
    (sum, text) => sum + text.length * (/[\u0100-\uffff]/.test(text) ? 2 : 1),
    0,
  );
  return ENTRY_BYTES + textBytes + WORD_BYTES * wordsIn(indexed).length;
}
