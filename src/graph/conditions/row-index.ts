/** Hash indexes of cached lists, by which a join finds the rows that an entry is linked to. */

import type { Slot } from '../../common/fair-queue.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { MAX_PATCHED_KEYS, PatchedMap } from '../../common/patched-map.js';
import { mapInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import type { Entry } from '../../ldap/entry.js';
import { ListMemo, type RowChanges } from '../list-memo.js';
import type { Join, RowKeys } from '../row-keys.js';

type RowIndex = PatchedMap<readonly Entry[]>;

/** The rows that one entry is directly linked to. A row may come more than once. */
export type LinkedRows = (entry: Entry) => Iterable<Entry>;

export interface Scheduling {
  readonly task: Task;
  readonly slot: Slot | undefined;
}

/** Enough for both sides of every membership kind. */
const MAX_INDEXES_PER_LIST = 24;
const indexes = new ListMemo<RowIndex>(MAX_INDEXES_PER_LIST);

/** Indexes `rows` by the `to` side of each join. */
export function loadLinkedRows(
  scheduling: Scheduling,
  joins: readonly Join[],
  rows: readonly Entry[],
): MaybePromise<LinkedRows> {
  const loaded = mapAll(joins, ({ from, to }) =>
    andThen(loadIndex(scheduling, rows, to), (index) => ({ from, index })),
  );
  return andThen(loaded, (all) => {
    const filled = all.filter(({ index }) => !index.isEmpty);
    return function* (entry) {
      for (const { from, index } of filled) {
        for (const key of from.of(entry)) {
          const linked = index.get(key);
          if (linked) yield* linked;
        }
      }
    };
  });
}

/** Yields the entries, and then breadth first every other row that `linkedRows` leads to, directly or not. */
export function* withReachable(entries: readonly Entry[], linkedRows: LinkedRows): Generator<Entry> {
  const seen = new Set(entries.map(({ dn }) => dn.key));
  const queue = [...entries];
  yield* entries;
  for (const entry of queue) {
    for (const row of linkedRows(entry)) {
      if (seen.size === seen.add(row.dn.key).size) continue;
      queue.push(row);
      yield row;
    }
  }
}

function loadIndex(
  { task, slot }: Scheduling,
  rows: readonly Entry[],
  keys: RowKeys,
): MaybePromise<RowIndex> {
  return indexes.get({
    name: keys.name,
    lists: [rows],
    slot,
    build() {
      const byKey = new Map<string, Entry[]>();
      const added = mapInSlices(task, rows, (row) => addRow(byKey, row, keys));
      return andThen(added, () => new PatchedMap(byKey));
    },
    patch: (earlier, [changes]) => changes && patchIndex(earlier, changes, keys),
  });
}

function addRow(byKey: Map<string, Entry[]>, row: Entry, keys: RowKeys): void {
  for (const key of keys.of(row)) {
    const rows = byKey.get(key);
    if (rows) rows.push(row);
    else byKey.set(key, [row]);
  }
}

function patchIndex(index: RowIndex, { removed, added }: RowChanges, keys: RowKeys): RowIndex | undefined {
  const changedKeys = new Set([...removed, ...added].flatMap((row) => keys.of(row)));
  if (changedKeys.size === 0) return index;
  if (changedKeys.size > MAX_PATCHED_KEYS) return undefined;
  const gone = new Set(removed);
  const arrived = new Map<string, Entry[]>();
  for (const row of added) addRow(arrived, row, keys);
  return index.edit((draft) => {
    for (const key of changedKeys) {
      const rows = (draft.get(key) ?? []).filter((row) => !gone.has(row)).concat(arrived.get(key) ?? []);
      draft.set(key, rows.length > 0 ? rows : undefined);
    }
  });
}
