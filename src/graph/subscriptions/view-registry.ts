/** A gateway's open views. Subscribers with equal views get the same one, and one listener feeds them all. */

import { setImmediate as nextIteration } from 'node:timers/promises';
import { ChangeMatcher, type MatcherParts } from './change-matcher.js';
import { ChangeQueue, type QueueOptions } from './change-queue.js';
import { EntryLister } from './entry-lister.js';
import { EntryTable } from './known-entries.js';
import { SharedView, type SharedViewServices } from './shared-view.js';
import type { Turns } from './turns.js';
import { type ViewAccess, ViewDefinition, viewKeyOf, type ViewQuery } from './view-definition.js';

export interface RegistryParts extends MatcherParts {
  readonly watch: QueueOptions['watch'];
  readonly turns: Turns;
  readonly limits: { readonly scan: number; readonly subscriptionBacklog: number };
  /** Whether `hide.under` lists any subtree. */
  readonly hidesSubtrees: boolean;
}

const MAX_QUEUED_CHANGES = 50_000;
/** The reads that this many changes need are made together, so that a burst does not wait for a round trip for each. */
const CHANGES_PER_DISPATCH = 100;
/** A new subscriber must first translate a view's pending changes. With more than this, it gets a new view. */
const MAX_PENDING_TO_JOIN = 100;
/** No change reports that the server's own access rules have changed, so a new subscriber gets no older list than this. */
const MAX_LIST_AGE_MS = 60_000;
/** The same for a view that `changesSilently`. */
const MAX_SILENT_LIST_AGE_MS = 5000;

export class ViewRegistry {
  /** The newest view for each key, and `changeCount` when it was opened. */
  private readonly newest = new Map<string, { view: SharedView; changeCount: number }>();
  private readonly matcher: ChangeMatcher;
  private readonly services: SharedViewServices;
  private changeCount = 0;
  /** Present while any view is open. */
  private watching: AbortController | undefined;

  constructor(private readonly parts: RegistryParts) {
    const { model, limits, turns, hidesSubtrees } = parts;
    const table = new EntryTable((text) => model.subschema.dn(text));
    const lister = new EntryLister({ ...parts, table, maxScanned: limits.scan });
    const maxBacklog = limits.subscriptionBacklog;
    this.services = { table, lister, turns, hidesSubtrees, maxBacklog, bulkEvents: { count: 0 } };
    this.matcher = new ChangeMatcher(parts);
  }

  /** The view for this query and access. Add a reader to it at once: it closes when its last reader is removed. */
  open(query: ViewQuery, access: ViewAccess): SharedView {
    const key = viewKeyOf(query, access);
    const existing = this.newest.get(key);
    if (existing && this.canJoin(existing.view, existing.changeCount)) return existing.view;

    const view: SharedView = new SharedView(
      new ViewDefinition(query, access, this.parts),
      this.services,
      () => {
        if (this.newest.get(key)?.view === view) this.newest.delete(key);
        this.matcher.delete(view);
        if (this.matcher.size > 0) return;
        this.watching?.abort();
        this.watching = undefined;
      },
    );
    this.newest.set(key, { view, changeCount: this.changeCount });
    this.matcher.add(view);
    if (!this.watching) void this.dispatchChanges((this.watching = new AbortController()).signal);
    return view;
  }

  /** Whether the view's list is what a new subscriber's own search would find. */
  private canJoin(view: SharedView, changeCountAtOpen: number): boolean {
    if (view.end - view.translatedEnd > MAX_PENDING_TO_JOIN) return false;
    const age = view.listedAt === undefined ? 0 : performance.now() - view.listedAt;
    if (!view.definition.changesSilently) return age < MAX_LIST_AGE_MS;
    return age < MAX_SILENT_LIST_AGE_MS && changeCountAtOpen === this.changeCount;
  }

  private async dispatchChanges(signal: AbortSignal): Promise<void> {
    const { watch, hasFeed } = this.parts;
    const concerns = (): boolean => {
      this.changeCount++;
      return true;
    };
    const queue = new ChangeQueue({ watch, hasFeed, concerns, max: MAX_QUEUED_CHANGES, signal });
    for (let first; (first = await queue.next());) {
      const others = queue.take(CHANGES_PER_DISPATCH - 1);
      await this.matcher.dispatch([first, ...others]);
      if (others.length > 0) await nextIteration();
    }
  }
}
