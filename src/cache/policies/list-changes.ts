/** Finds which entries of a cached list the logged changes may have affected. */

import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { EntryUpdate, LoggedEvent } from '../invalidation/invalidation-log.js';
import { type CachedList, indexOf, itemsOf, lengthOf } from './cached-list.js';
import type { ListContext } from './list-context.js';
import { dnOf } from './list-index.js';
import type { ListQuery } from './list-query.js';

/** What one change does to a list: nothing, something at the changed DN only, or perhaps anything. */
type Effect = 'none' | 'entry' | 'list';

/** A list up to this length is checked by looking its DNs up in the log, and so needs no index. */
const MAX_UNINDEXED_LENGTH = 12;

/** The changes after one version, as they concern one cached list. */
export class ListChanges {
  constructor(
    private readonly version: number,
    private readonly query: ListQuery,
    private readonly list: CachedList,
    private readonly context: ListContext,
  ) {}

  /** Whether the list may differ from what the directory would return now. */
  affectList(): boolean {
    return this.someEffect(() => true) || this.rowLinksChanged();
  }

  /**
   * The DNs at which the list may differ: entries that may have entered it, left it or changed their row, oldest
   * change first. Undefined if it may differ anywhere, or at more than `max` DNs.
   */
  affectedDns(max: number): Dn[] | undefined {
    const dns = new Map<string, Dn>();
    const isTooMany = (dn: Dn): boolean => dns.set(dn.key, dn).size > max;
    if (this.someEffect(isTooMany) || this.rowsWithChangedLinks().some(({ dn }) => isTooMany(dn)))
      return undefined;
    return [...dns.values()].reverse();
  }

  /** Whether a row may link into a subtree that was moved or deleted. */
  rowLinksChanged(): boolean {
    const { rowLinks, invalidationLog } = this.context;
    if (!rowLinks || !invalidationLog.subtrees.anySince(this.version)) return false;
    return invalidationLog.subtrees.someSince(this.version, (key) =>
      indexOf(this.list).mayLinkInto(key, rowLinks),
    );
  }

  private rowsWithChangedLinks(): readonly Entry[] {
    const { rowLinks, invalidationLog } = this.context;
    if (!rowLinks || !this.rowLinksChanged()) return [];
    const isChanged = (key: string): boolean => invalidationLog.subtrees.includeSince(this.version, key);
    return this.list.result?.entries.filter((row) => rowLinks.keysOf(row).some(isChanged)) ?? [];
  }

  /** Whether a change may affect the whole list, or affects one DN for which `test` is true. */
  private someEffect(test: (dn: Dn) => boolean): boolean {
    const { version, query, list } = this;
    const { invalidationLog } = this.context;
    if (version < invalidationLog.oldestEventVersion) return true;
    if (query.rewrittenSince(version) || query.expandedSince(version)) return true;
    const mayMatch =
      invalidationLog.categoryChangedSince(version, 'unmatchable') || query.mayMatchSince(version);
    if (!mayMatch && this.isShortAndUnchanged()) return false;
    return invalidationLog.someRecentEventSince(version, (event) => {
      const effect = this.effectOf(event, mayMatch);
      // A truncated list cannot be patched, as only the server knows which entry would fill a gap.
      return effect === 'list' || (effect === 'entry' && (list.more || test(event.dn)));
    });
  }

  private isShortAndUnchanged(): boolean {
    const { version, list } = this;
    if (lengthOf(list) > MAX_UNINDEXED_LENGTH || list.more || list.referrals.length > 0) return false;
    return !itemsOf(list).some((item) => this.context.invalidationLog.entryChangedSince(version, dnOf(item)));
  }

  private effectOf(event: LoggedEvent, mayMatch: boolean): Effect {
    const { base, scope, detail } = this.query;
    const changed = event.dn.loose;
    if (event.kind === 'flush' || event.kind === 'subtree') {
      if (base && !changed.isWithin(base) && !base.isWithin(changed)) return 'none';
      return event.kind === 'flush' ? 'list' : this.effectOfSubtree(changed);
    }
    if ((base && !changed.isWithin(base, scope)) || (event.awaitsMembers && detail === 'members'))
      return 'none';
    return this.effectOfUpdate(event, mayMatch);
  }

  /** Only the entries that the list holds there matter. Those that have arrived there are logged as updates. */
  private effectOfSubtree(root: Dn): Effect {
    const { list } = this;
    const index = indexOf(list);
    if (index.mayHoldDescendantsOf(root.key) || list.referrals.length > 0) return 'list';
    if (list.more && (list.overflowDn?.loose.isWithin(root) ?? true)) return 'list';
    return index.get(root.key) ? 'entry' : 'none';
  }

  /** An update has no effect if its entry is in the list and still matches, or is not in it and still does not. */
  private effectOfUpdate({ kind, dn, entry }: EntryUpdate, mayMatch: boolean): Effect {
    const { list, query } = this;
    const { changeImpact, attributeList } = this.context;
    if (entry === undefined) return 'list';
    if (changeImpact === undefined) return 'entry';
    const isMatch = mayMatch && query.matches(entry);
    const item = indexOf(list).get(dn.loose.key);
    if (item) {
      const isSameRow = !('dn' in item) || changeImpact.rowUnchanged(entry, item, attributeList);
      return isMatch === true && dnOf(item).equals(dn) && isSameRow ? 'none' : 'entry';
    }
    if (!list.more) return isMatch === false ? 'none' : 'entry';
    // The server chooses which matches a truncated list holds (RFC 4511, section 4.5.2), so the list stays correct if
    // one more entry matches. It must only still have more: without an overflow entry, this one may have been the last.
    const mayBeLast = list.overflowDn?.loose.equals(dn.loose) ?? true;
    return (mayBeLast ? isMatch !== true : kind === 'added' && isMatch !== false) ? 'list' : 'none';
  }
}
