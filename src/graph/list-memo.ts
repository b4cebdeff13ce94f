/**
 * Remembers what was computed from cached lists, and brings it up to date when the cache patches one of them. A value
 * depends on its arrays alone, so callers share it exactly if the access layers have given them the same arrays.
 */

import type { Slot } from '../common/fair-queue.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { editsBetween, type ListRevision, revisionOf } from '../directory/list-edits.js';
import type { Entry } from '../ldap/entry.js';
import { LONG_LIST_SIZE } from './stream.js';

type Rows = readonly Entry[];

/** A row that was modified is in both: its old version is removed, and its new one added. */
export interface RowChanges {
  readonly removed: Rows;
  readonly added: Rows;
}

interface Computation<Value> {
  /** Tells apart the values that are computed from the same lists. */
  readonly name: string;
  /** The value is forgotten with the first of these. */
  readonly lists: readonly [Rows, ...Rows[]];
  /** From `Graph.withScanSlot`. It is acquired before `build` if a list is long. */
  readonly slot: Slot | undefined;
  build(): MaybePromise<Value>;
  /** Gets the changes of each list. Undefined if the value must be built again. */
  patch(earlier: Value, changes: readonly RowChanges[]): MaybePromise<Value | undefined>;
}

/** It refers to no list's history, which would keep all that was computed from that list in memory. */
interface Remembered<Value> {
  readonly revisions: readonly number[];
  readonly value: Value;
}

/** A promise stands for a value that some request is computing. It never rejects. */
type MemoItem<Value> = Remembered<Value> | Promise<unknown>;

const historyIds = new WeakMap<object, number>();
let lastHistoryId = 0;

export class ListMemo<Value extends object> {
  private readonly byHistory = new WeakMap<object, Map<string, MemoItem<Value>>>();

  constructor(private readonly maxValuesPerList: number) {}

  get(computation: Computation<Value>): MaybePromise<Value> {
    const { name, lists, slot } = computation;
    const { history } = revisionOf(lists[0]);
    const current = lists.map((list) => revisionOf(list));
    const key = `${current.map(idOfHistory).join()} ${name}`;
    let memo = this.byHistory.get(history);
    if (!memo) this.byHistory.set(history, (memo = new Map<string, MemoItem<Value>>()));
    const earlier = memo.get(key);
    if (earlier instanceof Promise) return earlier.then(() => this.get(computation));

    const revisions = current.map(({ revision }) => revision);
    // A map keeps the order of insertion, so its first key is the least recently used.
    const remember = (value: Value): Value => {
      memo.delete(key);
      if (memo.size >= this.maxValuesPerList) memo.delete(memo.keys().next().value as string);
      memo.set(key, { revisions, value });
      return value;
    };
    if (earlier?.revisions.every((each, index) => each === revisions[index])) return remember(earlier.value);

    const changes = earlier?.revisions.map((from, index) => changesSince(from, current[index]));
    const canPatch = earlier !== undefined && changes?.every((each) => each !== undefined);
    // The slot comes before the promise is shared, or a request that holds a slot could wait for one that does not.
    if (!canPatch && slot && lists.some(({ length }) => length > LONG_LIST_SIZE) && !slot.tryAcquire())
      return andThen(slot.acquire(), () => this.get(computation));

    memo.delete(key);
    const value = andThen(
      canPatch ? computation.patch(earlier.value, changes) : undefined,
      (patched) => patched ?? computation.build(),
    );
    if (!(value instanceof Promise)) return remember(value);
    const remembered = value.then(remember);
    memo.set(
      key,
      remembered.catch(() => memo.delete(key)),
    );
    return remembered;
  }
}

function idOfHistory({ history }: ListRevision<Entry>): number {
  let id = historyIds.get(history);
  if (id === undefined) historyIds.set(history, (id = ++lastHistoryId));
  return id;
}

/** It works backwards too, because a request that has waited may hold an older array than the one remembered. */
function changesSince(revision: number, to: ListRevision<Entry> | undefined): RowChanges | undefined {
  if (!to) return undefined;
  if (revision === to.revision) return { removed: [], added: [] };
  const from = { history: to.history, revision };
  const isForward = revision < to.revision;
  const edits = isForward ? editsBetween(from, to) : editsBetween(to, from);
  if (!edits) return undefined;
  const older = [...edits.replaced.keys()];
  const newer = [...edits.replaced.values(), ...edits.added].filter((row) => row !== undefined);
  return isForward ? { removed: older, added: newer } : { removed: newer, added: older };
}
