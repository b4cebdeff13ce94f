import type { Entry } from '../ldap/entry.js';
import { editsBetween, LazyList } from './list-edits.js';

/**
 * What a layer makes of one entry: the same object on every call, null if it leaves the entry out, or undefined if that
 * depends on more than the entry.
 */
export type EntryView = (entry: Entry) => Entry | null | undefined;

type EntryList = LazyList<Entry>;

/** A shorter list is simply derived again after a change. */
const MIN_EDITED_LENGTH = 64;

/**
 * Remembers the lists that one `EntryView` made of others. The same list gives the same result, because higher layers
 * memoize by it. A list that the cache has patched gives the earlier result with the same edits.
 */
export class DerivedLists {
  private readonly byArray = new WeakMap<readonly Entry[], readonly Entry[]>();
  private readonly byList = new WeakMap<EntryList, EntryList>();
  private readonly lastByHistory = new WeakMap<object, EntryList>();

  /** Undefined if the caller must go through the whole list, and then call `set`. */
  get(entries: readonly Entry[], viewOf: EntryView): readonly Entry[] | undefined {
    const known = this.byArray.get(entries);
    if (known || entries.length < MIN_EDITED_LENGTH) return known;
    const derived = this.getLazily(LazyList.of(entries), viewOf)?.toArray();
    if (derived) this.byArray.set(entries, derived);
    return derived;
  }

  /** Like `get`, but it copies neither list into an array. */
  getLazily(list: EntryList, viewOf: EntryView): EntryList | undefined {
    return this.byList.get(list) ?? this.followEdits(list, viewOf);
  }

  /** `views` has the view of each of the entries. Returns the derived list. */
  set(entries: readonly Entry[], views: readonly (Entry | null)[]): readonly Entry[] {
    const list = entries.length < MIN_EDITED_LENGTH ? undefined : LazyList.of(entries);
    // Another request may have finished the same list meanwhile.
    const known = this.byArray.get(entries) ?? (list && this.byList.get(list)?.toArray());
    if (known) return known;
    const isUnchanged = views.every((view, index) => view === entries[index]);
    const derived = isUnchanged ? entries : views.filter((view) => view !== null);
    this.byArray.set(entries, derived);
    if (list) this.remember(list, LazyList.of(derived));
    return derived;
  }

  private remember(list: EntryList, derived: EntryList): EntryList {
    this.byList.set(list, derived);
    const { history, revision } = list.revision;
    const last = this.lastByHistory.get(history);
    if (!last || last.revision.revision < revision) this.lastByHistory.set(history, list);
    return derived;
  }

  private followEdits(list: EntryList, viewOf: EntryView): EntryList | undefined {
    const last = this.lastByHistory.get(list.revision.history);
    const earlier = last && this.byList.get(last);
    const edits = last && editsBetween(last.revision, list.revision);
    if (!earlier || !edits) return undefined;
    const replaced = new Map<Entry, Entry | undefined>();
    const added: Entry[] = [];
    let isUnchanged = earlier === last;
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
    // The history of `earlier` is the cache's own while the two are one list, and must not be continued from here.
    const base = earlier === last ? LazyList.of([...earlier.toArray()]) : earlier;
    return this.remember(list, base.withEdits({ replaced, added }));
  }
}
