/**
 * Edits to long, immutable lists. The cache patches a list by making a new one, and the layers above memoize what they
 * derive from each list. A new list remembers the edits that made it, so that a layer can bring its own result up to
 * date in time that depends on the edits, and not on the length of the list.
 */

export interface ListEdits<Item> {
  /** Each old item with the item that takes its place, or undefined if it is removed. */
  readonly replaced: ReadonlyMap<Item, Item | undefined>;
  /** These follow all the other items. */
  readonly added: readonly Item[];
}

/** All the lists that descend from one original. It holds none of them. */
interface ListHistory<Item> {
  /** The recent edits, oldest first. The last one made the list numbered `revision`. */
  readonly edits: ListEdits<Item>[];
  /** The sum of their sizes. */
  size: number;
  revision: number;
}

/** Where a list stands in its history. */
export interface ListRevision<Item> {
  readonly history: ListHistory<Item>;
  readonly revision: number;
}

const MAX_REMEMBERED_ITEMS = 5000;
/** Up to this many items are found with `indexOf`, which is many times faster than a lookup for every item. */
const MAX_SEARCHED_ITEMS = 128;
/** A list is copied once its edits concern this share of its items. That bounds the memory of the replaced ones. */
const MAX_UNAPPLIED_SHARE = 1 / 32;

const listsByArray = new WeakMap<readonly unknown[], LazyList<unknown>>();

/**
 * A list that is held as an earlier array and the edits since, until someone needs it as an array.
 *
 * PERF: a count or a sorted page needs only the length and the edits. Copying 100,000 rows for each patch would cost
 * more than all the rest of a change.
 */
export class LazyList<Item> {
  private constructor(
    private array: readonly Item[],
    /** The edits that `array` lacks. */
    private unapplied: readonly ListEdits<Item>[],
    readonly length: number,
    readonly revision: ListRevision<Item>,
  ) {}

  /** The same object for the same array. An array that no edit made begins a history. */
  static of<Item>(items: readonly Item[]): LazyList<Item> {
    let list = listsByArray.get(items) as LazyList<Item> | undefined;
    if (!list) listsByArray.set(items, (list = new LazyList(items, [], items.length, firstRevision())));
    return list;
  }

  get isArray(): boolean {
    return this.unapplied.length === 0;
  }

  /** Every replaced item must be in this list, once. */
  withEdits(edits: ListEdits<Item>): LazyList<Item> {
    const removed = [...edits.replaced.values()].filter((item) => item === undefined);
    const length = this.length - removed.length + edits.added.length;
    const unapplied = [...this.unapplied, edits];
    const edited = new LazyList(this.array, unapplied, length, nextRevision(this.revision, edits));
    if (unapplied.reduce((sum, each) => sum + sizeOf(each), 0) > length * MAX_UNAPPLIED_SHARE)
      edited.toArray();
    return edited;
  }

  /** The same array on every call. */
  toArray(): readonly Item[] {
    if (this.isArray) return this.array;
    const { replaced, added } = combine(this.unapplied);
    const items = withReplacements(this.array, replaced);
    for (const item of added) items.push(item);
    [this.array, this.unapplied] = [items, []];
    listsByArray.set(items, this);
    return items;
  }
}

export function revisionOf<Item>(items: readonly Item[]): ListRevision<Item> {
  return LazyList.of(items).revision;
}

/** A new array with the edits made. Every replaced item must be in `items`, once. */
export function applyListEdits<Item>(items: readonly Item[], edits: ListEdits<Item>): readonly Item[] {
  return LazyList.of(items).withEdits(edits).toArray();
}

function firstRevision<Item>(): ListRevision<Item> {
  return { history: { edits: [], size: 0, revision: 0 }, revision: 0 };
}

/** A second successor of one list begins a history of its own. */
function nextRevision<Item>(
  { history, revision }: ListRevision<Item>,
  edits: ListEdits<Item>,
): ListRevision<Item> {
  if (revision !== history.revision) return firstRevision();
  history.edits.push(edits);
  history.size += sizeOf(edits);
  while (history.size > MAX_REMEMBERED_ITEMS)
    history.size -= sizeOf(history.edits.shift() as ListEdits<Item>);
  return { history, revision: ++history.revision };
}

/** The net edits that lead from one list to a later one. Undefined if it is no descendant, or they are forgotten. */
export function editsBetween<Item>(
  from: ListRevision<Item>,
  to: ListRevision<Item>,
): ListEdits<Item> | undefined {
  const { history } = to;
  const oldest = history.revision - history.edits.length;
  if (from.history !== history || from.revision < oldest || from.revision > to.revision) return undefined;
  return combine(history.edits.slice(from.revision - oldest, to.revision - oldest));
}

function combine<Item>(sequence: readonly ListEdits<Item>[]): ListEdits<Item> {
  const replaced = new Map<Item, Item | undefined>();
  /** For each item that has taken an original's place: that original. */
  const originals = new Map<Item, Item>();
  const added = new Set<Item>();
  for (const edits of sequence) {
    for (const [old, item] of edits.replaced) {
      if (added.delete(old)) {
        if (item !== undefined) added.add(item);
        continue;
      }
      const original = originals.get(old) ?? old;
      originals.delete(old);
      replaced.set(original, item);
      if (item !== undefined) originals.set(item, original);
    }
    for (const item of edits.added) added.add(item);
  }
  return { replaced, added: [...added] };
}

function withReplacements<Item>(items: readonly Item[], replaced: ListEdits<Item>['replaced']): Item[] {
  if (replaced.size > MAX_SEARCHED_ITEMS)
    return items
      .map((item) => (replaced.has(item) ? replaced.get(item) : item))
      .filter((item) => item !== undefined);
  const edited = items.slice();
  const removed: number[] = [];
  // Changes often come in the order of the list, as from a bulk job, so each search begins where the last one ended.
  let at = 0;
  for (const [old, item] of replaced) {
    at = items.indexOf(old, at);
    if (at === -1) at = items.indexOf(old);
    if (item === undefined) removed.push(at);
    else edited[at] = item;
  }
  removed.sort((a, b) => a - b);
  let length = removed[0] ?? items.length;
  for (const [index, start] of removed.entries()) {
    const end = removed[index + 1] ?? items.length;
    for (let from = start + 1; from < end; from++) edited[length++] = edited[from] as Item;
  }
  edited.length = length;
  return edited;
}

function sizeOf({ replaced, added }: ListEdits<unknown>): number {
  return 1 + replaced.size + added.length;
}
