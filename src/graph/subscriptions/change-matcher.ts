/**
 * Matches each change against all the views, before any subscriber is authenticated or reads anything for it. It only
 * rules views out. What a subscriber gets is decided by reading the entry with their own permissions.
 */

import { attributeListFor, DN_ONLY } from '../../directory/attribute-list.js';
import type { Directory } from '../../directory/directory.js';
import type { Change } from '../../directory/source.js';
import { Entry } from '../../ldap/entry.js';
import { ALWAYS } from '../../ldap/filter.js';
import type { Graph } from '../graph.js';
import { followOne, loadManagers, managerLink } from '../links.js';
import { FilterIndex } from './filter-index.js';
import type { SharedView } from './shared-view.js';
import { TimeSlice } from './turns.js';
import type { ViewDefinition, ViewEnvironment } from './view-definition.js';

export interface MatcherParts extends ViewEnvironment {
  /** The directory beneath the cache, as the service account reads it, with no rules applied. */
  readonly openSource: (signal?: AbortSignal) => Directory;
  /** The same through the cache. */
  readonly openSystemGraph: () => Graph;
  /** Applies the hide rules to an entry. */
  readonly visibleEntry: (entry: Entry) => Entry | null;
}

type EntryChange = Exclude<Change, { kind: 'reset' }>;

/** What a change has left at its DN: one entry, nothing that any caller sees, or something that is not known. */
type Outcome = { readonly entry: Entry; readonly managerKeys: ReadonlySet<string> } | 'nothing' | 'unknown';

const NO_KEYS: ReadonlySet<string> = new Set();
/** Reading the clock costs about as much as testing a view. */
const VIEWS_PER_CLOCK_READ = 32;

export class ChangeMatcher {
  private readonly views = new Set<SharedView>();
  private readonly index: FilterIndex<SharedView>;
  /** The views that need more than the entry in a change: other attributes, or its chain of managers. */
  private readonly viewsNeedingReads = new Set<SharedView>();

  constructor(private readonly parts: MatcherParts) {
    this.index = new FilterIndex(parts.model.subschema);
  }

  get size(): number {
    return this.views.size;
  }

  add(view: SharedView): void {
    const { prefilter, extraAttributes, access } = view.definition;
    this.views.add(view);
    this.index.add(view, prefilter);
    if (extraAttributes.length > 0 || access.dependsOnManagers) this.viewsNeedingReads.add(view);
  }

  delete(view: SharedView): void {
    this.views.delete(view);
    this.index.delete(view);
    this.viewsNeedingReads.delete(view);
  }

  /** Offers the changes, in order, to the views that they concern. It never rejects. */
  async dispatch(changes: readonly Change[]): Promise<void> {
    // A view that opens from now on lists the directory as these changes have left it.
    const views = [...this.views];
    const outcomes = await Promise.all(
      // If a read fails, each view finds out for itself, and its subscribers get the error or a reset.
      changes.map((change) => this.loadOutcome(change, views).catch((): Outcome => 'unknown')),
    );
    const slice = new TimeSlice();
    for (const [position, reported] of changes.entries()) {
      const outcome = outcomes[position] as Outcome;
      const matching = typeof outcome === 'string' ? undefined : await this.findMatching(outcome, slice);
      const change = reported.kind === 'reset' ? reported : { ...reported, entry: undefined };
      const [matched, unmatched] = [
        { change, mayMatch: true },
        { change, mayMatch: false },
      ];
      for (const view of views) {
        const { definition } = view;
        if (!concerns(definition, change) || !this.views.has(view)) continue;
        const isUnknown =
          outcome === 'unknown' || (!definition.access.isServiceAccount && change.kind !== 'deleted');
        view.offer(isUnknown || matching?.has(view) ? matched : unmatched);
      }
      if (slice.isOver()) await slice.next();
    }
  }

  private async findMatching(
    { entry, managerKeys }: Exclude<Outcome, string>,
    slice: TimeSlice,
  ): Promise<Set<SharedView>> {
    const matching = new Set<SharedView>();
    const isReadableByAccess = new Map<string, boolean>();
    let tested = 0;
    for (const view of this.index.candidates(entry)) {
      if (++tested % VIEWS_PER_CLOCK_READ === 0 && slice.isOver()) await slice.next();
      const { definition } = view;
      const { access } = definition;
      if (!definition.isInScope(entry.dn)) continue;
      let isReadable = isReadableByAccess.get(access.key);
      if (isReadable === undefined)
        isReadableByAccess.set(access.key, (isReadable = access.mayRead(entry, managerKeys)));
      if (isReadable && definition.mayMatch(entry)) matching.add(view);
    }
    return matching;
  }

  private async loadOutcome(change: Change, views: readonly SharedView[]): Promise<Outcome> {
    if (change.kind === 'reset') return 'unknown';
    if (change.kind === 'deleted') return 'nothing';
    const usesEntry = ({ definition }: SharedView): boolean =>
      definition.access.isServiceAccount && definition.overlaps(change.dn);
    if (!views.some(usesEntry)) return 'unknown';

    const extraAttributes = new Set<string>();
    let needsManagers = false;
    for (const view of this.viewsNeedingReads) {
      if (!usesEntry(view)) continue;
      for (const name of view.definition.extraAttributes) extraAttributes.add(name);
      needsManagers ||= view.definition.access.dependsOnManagers;
    }
    const read = await this.loadEntry(change, extraAttributes);
    if (!read) return 'nothing';
    // The server may add values to a dynamic group, and may spell a DN in a way that has another key.
    if (read.has('memberurl') || !read.dn.equals(change.dn)) return 'unknown';
    if (change.kind === 'moved' && !(await this.isLeaf(read))) return 'unknown';
    const entry = this.parts.visibleEntry(read);
    if (!entry) return 'nothing';
    return { entry, managerKeys: needsManagers ? await this.loadManagerKeys(entry) : NO_KEYS };
  }

  private async loadEntry(
    { dn, entry }: EntryChange,
    extraAttributes: ReadonlySet<string>,
  ): Promise<Entry | null> {
    if (entry && extraAttributes.size === 0) return entry;
    const attributeList = attributeListFor([...this.parts.feedAttributes, ...extraAttributes]);
    const [result] = await this.parts.openSource().read([dn], attributeList, true);
    return result instanceof Entry ? result : null;
  }

  private async isLeaf(entry: Entry): Promise<boolean> {
    const [hasSubordinates] = entry.texts('hassubordinates');
    if (hasSubordinates !== undefined) return hasSubordinates === 'FALSE';
    const search = {
      base: entry.dn,
      scope: 'one',
      filter: ALWAYS,
      attributeList: DN_ONLY,
      limit: 1,
    } as const;
    return (await this.parts.openSource().search(search)).entries.length === 0;
  }

  private async loadManagerKeys(entry: Entry): Promise<ReadonlySet<string>> {
    const graph = this.parts.openSystemGraph();
    const link = managerLink(graph.model);
    const first = link && (await followOne(graph, entry, link));
    return first ? new Set([first, ...(await loadManagers(graph, first))].map(({ dn }) => dn.key)) : NO_KEYS;
  }
}

/** False only for a change that is outside the view's scope. */
function concerns(definition: ViewDefinition, change: Change): boolean {
  if (change.kind === 'reset') return true;
  const { kind, dn, previousDn } = change;
  if (kind === 'added' || kind === 'modified') return definition.isInScope(dn);
  if (kind === 'moved' && (!previousDn || definition.overlaps(previousDn))) return true;
  return definition.overlaps(dn);
}
