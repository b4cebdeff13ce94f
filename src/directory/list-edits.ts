/**
 * Edits to long, immutable lists. The cache patches a list by making a new array, and the layers above memoize what they
 * derive from a list by its array. Each new array remembers the edits that made it, so that a layer can bring its own
 * result up to date in time that depends on the edits, and not on the length of the list.
 */

export interface ListEdits<Item> {
  /** Each old item with the item that takes its place, or undefined if it is removed. */
  readonly replaced: ReadonlyMap<Item, Item | undefined>;
  /** These follow all the other items. */
  readonly added: readonly Item[];
}

/** All the arrays that descend from one original. It holds none of them. */
interface ListHistory<Item> {
  /** The recent edits, oldest first. The last one made the array numbered `revision`. */
  readonly edits: ListEdits<Item>[];
  revision: number;
}

/** Where an array stands in its history. */
export interface ListRevision<Item> {
  readonly history: ListHistory<Item>;
  readonly revision: number;
}

const MAX_REMEMBERED_ITEMS = 5000;
/** Up to this many items are found with `indexOf`, which is many times faster than a lookup for every item. */
const MAX_SEARCHED_ITEMS = 128;

const revisions = new WeakMap<readonly unknown[], ListRevision<unknown>>();

/** The array's revision. An array that no edit made begins a history. */
export function revisionOf<Item>(items: readonly Item[]): ListRevision<Item> {
  let revision = revisions.get(items);
  if (!revision) revisions.set(items, (revision = { history: { edits: [], revision: 0 }, revision: 0 }));
  return revision as ListRevision<Item>;
}

/** A new array with the edits made. Every replaced item must be in `items`, once. */
export function applyListEdits<Item>(items: readonly Item[], edits: ListEdits<Item>): readonly Item[] {
  const edited = withReplacements(items, edits.replaced);
  for (const item of edits.added) edited.push(item);
  const { history, revision } = revisionOf(items);
  // A second successor of one array begins a history of its own.
  if (revision === history.revision) {
    history.edits.push(edits);
    revisions.set(edited, { history, revision: ++history.revision });
    let count = history.edits.reduce((sum, each) => sum + sizeOf(each), 0);
    while (count > MAX_REMEMBERED_ITEMS) count -= sizeOf(history.edits.shift() as ListEdits<Item>);
  }
  return edited;
}

/** The net edits that lead from one array to a later one. Undefined if it is no descendant, or they are forgotten. */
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
