import type { Entry } from '../ldap/entry.js';
import { applyListEdits, editsBetween, type ListRevision, revisionOf } from './list-edits.js';

/**
 * What a layer makes of one entry: the same object on every call, null if it leaves the entry out, or undefined if that
 * depends on more than the entry.
 */
export type EntryView = (entry: Entry) => Entry | null | undefined;

/** A shorter list is simply derived again after a change. */
const MIN_EDITED_LENGTH = 64;

/**
 * Remembers the lists that one `EntryView` made of others. The same array gives the same result, because higher layers
 * memoize by it. An array that the cache has patched gives the earlier result with the same edits.
 */
export class DerivedLists {
  private readonly byList = new WeakMap<readonly Entry[], readonly Entry[]>();
  private readonly lastByHistory = new WeakMap<
    object,
    { list: readonly Entry[]; revision: ListRevision<Entry> }
  >();

  /** Undefined if the caller must go through the whole list, and then call `set`. */
  get(list: readonly Entry[], viewOf: EntryView): readonly Entry[] | undefined {
    return (
      this.byList.get(list) ?? (list.length < MIN_EDITED_LENGTH ? undefined : this.followEdits(list, viewOf))
    );
  }

  /** `views` has the view of each entry of `list`. Returns the derived list. */
  set(list: readonly Entry[], views: readonly (Entry | null)[]): readonly Entry[] {
    const isUnchanged = views.every((view, index) => view === list[index]);
    // Another request may have finished the same list meanwhile.
    return (
      this.byList.get(list) ?? this.remember(list, isUnchanged ? list : views.filter((view) => view !== null))
    );
  }

  private remember(list: readonly Entry[], derived: readonly Entry[]): readonly Entry[] {
    this.byList.set(list, derived);
    if (list.length < MIN_EDITED_LENGTH) return derived;
    const revision = revisionOf(list);
    const last = this.lastByHistory.get(revision.history);
    if (!last || last.revision.revision < revision.revision)
      this.lastByHistory.set(revision.history, { list, revision });
    return derived;
  }

  private followEdits(list: readonly Entry[], viewOf: EntryView): readonly Entry[] | undefined {
    const revision = revisionOf(list);
    const last = this.lastByHistory.get(revision.history);
    const earlier = last && this.byList.get(last.list);
    const edits = last && editsBetween(last.revision, revision);
    if (!earlier || !edits) return undefined;
    const replaced = new Map<Entry, Entry | undefined>();
    const added: Entry[] = [];
    let isUnchanged = earlier === last.list;
    for (const [old, entry] of [
      ...edits.replaced,
      ...edits.added.map((each) => [undefined, each] as const),
    ]) {
      const [oldView, view] = [old ? viewOf(old) : null, entry ? viewOf(entry) : null];
      if (oldView === undefined || view === undefined) return undefined;
      isUnchanged &&= view === (entry ?? null);
      if (oldView) replaced.set(oldView, view ?? undefined);
      else if (view) added.push(view);
    }
    if (isUnchanged) return this.remember(list, list);
    if (replaced.size + added.length === 0) return this.remember(list, earlier);
    // The history of `earlier` is the cache's own while the two are one array, and must not be continued from here.
    return this.remember(
      list,
      applyListEdits(earlier === last.list ? [...earlier] : earlier, { replaced, added }),
    );
  }
}
