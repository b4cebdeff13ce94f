/**
 * Finds items by the beginnings of their words. It is a burst trie: a leaf lists the items of every word that begins
 * with its path, and is split by the next letter only when that list grows long. The words themselves are not stored,
 * so a look-up may give items that do not match, and some that have been deleted.
 */

import { beginsWithTypo } from './typos.js';

const MAX_LEAF_SIZE = 128;
const MAX_DEPTH = 32;
const MAX_DELETED_SHARE = 1 / 16;

export class TrieNode<Item> {
  /** The number of words here and beneath. */
  size = 0;
  /** With children, only the items that have exactly this node's path as a word. An item is listed once for each word. */
  items: Item[] = [];
  children: Map<string, TrieNode<Item>> | undefined;
  /**
   * PERF: deleted items that are still in `items`. A word such as `com` may list everyone, and searching that list for
   * each delete would slow a bulk job.
   */
  private deleted: Set<Item> | undefined;

  addItem(item: Item): void {
    if (!this.deleted?.delete(item)) this.items.push(item);
  }

  deleteItem(item: Item): void {
    const { items } = this;
    if (!this.children || (!this.deleted && items.length <= MAX_LEAF_SIZE)) {
      items[items.indexOf(item)] = items.at(-1) as Item;
      items.pop();
      return;
    }
    const deleted = (this.deleted ??= new Set()).add(item);
    if (deleted.size < items.length * MAX_DELETED_SHARE) return;
    this.items = items.filter((each) => !deleted.has(each));
    this.deleted = undefined;
  }

  /** Calls `visit` with each list of items here and beneath. */
  forEachList(visit: (items: readonly Item[]) => void): void {
    visit(this.items);
    this.children?.forEach((child) => child.forEachList(visit));
  }
}

export class WordTrie<Item> {
  private readonly root = new TrieNode<Item>();

  /** `wordsOf` gives an item's distinct words, and must always give the same. */
  constructor(private readonly wordsOf: (item: Item) => readonly string[]) {}

  add(item: Item): void {
    // No leaf is split until all the words are in: a split places every word of its items, and would add some twice.
    const leaves = this.wordsOf(item).map((word) => insert(this.root, 0, word, item));
    for (const [leaf, path] of leaves) this.splitIfFull(leaf, path);
  }

  delete(item: Item): void {
    for (const word of this.wordsOf(item)) {
      let node = this.root;
      node.size--;
      for (let depth = 0; node.children && depth < word.length; depth++) {
        const child = node.children.get(word.charAt(depth)) as TrieNode<Item>;
        if (--child.size === 0) node.children.delete(word.charAt(depth));
        node = child;
      }
      node.deleteItem(item);
    }
  }

  /** Nodes that between them hold every item with a word that begins with `prefix`. */
  find(prefix: string): TrieNode<Item>[] {
    let node: TrieNode<Item> | undefined = this.root;
    for (let depth = 0; node?.children && depth < prefix.length; depth++)
      node = node.children.get(prefix.charAt(depth));
    return node ? [node] : [];
  }

  /** The same, allowing one typo. */
  findWithTypo(typed: string): TrieNode<Item>[] {
    const search = (node: TrieNode<Item>, path: string): TrieNode<Item>[] => {
      if (beginsWithTypo(path, typed)) return [node];
      // Otherwise a longer word can match only if the path is within one typo of the start of what was typed.
      if (!beginsWithTypo(typed, path)) return [];
      return node.children
        ? [...node.children].flatMap(([letter, child]) => search(child, path + letter))
        : [node];
    };
    return search(this.root, '');
  }

  private splitIfFull(leaf: TrieNode<Item>, path: string): void {
    if (leaf.children || leaf.items.length <= MAX_LEAF_SIZE || path.length >= MAX_DEPTH) return;
    const items = new Set(leaf.items);
    const children = new Map<string, TrieNode<Item>>();
    Object.assign(leaf, { size: 0, items: [], children });
    for (const item of items) {
      for (const word of this.wordsOf(item)) if (word.startsWith(path)) insert(leaf, path.length, word, item);
    }
    for (const [letter, child] of children) this.splitIfFull(child, path + letter);
  }
}

/** Adds one word beneath a node whose path has `depth` letters. Returns the node that lists it, and that node's path. */
function insert<Item>(
  from: TrieNode<Item>,
  depth: number,
  word: string,
  item: Item,
): [TrieNode<Item>, string] {
  from.size++;
  if (!from.children || depth === word.length) {
    from.addItem(item);
    return [from, word.slice(0, depth)];
  }
  let child = from.children.get(word.charAt(depth));
  if (!child) from.children.set(word.charAt(depth), (child = new TrieNode()));
  return insert(child, depth + 1, word, item);
}
