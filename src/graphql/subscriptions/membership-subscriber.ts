/**
 * One `membershipChanged` subscription. After a change it lists the group's members again, and reports the difference.
 * So it covers every kind of membership, and a member who is left with another path gives no event.
 */

import { onAbort } from '../../common/on-abort.js';
import { QUIET_PERIOD_MS } from '../../directory/quiet-period.js';
import type { Change } from '../../directory/source.js';
import { entryId, loadEntryById } from '../../graph/entry-id.js';
import type { Graph } from '../../graph/graph.js';
import { loadGroups, requireGroup } from '../../graph/membership/membership.js';
import {
  type EntryReference,
  loadGroup,
  loadReferenced,
  mayAffect,
  type MemberList,
} from '../../graph/subscriptions/member-lists.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import type { RequestContext } from '../context.js';
import { withOwnReset } from './after-reload.js';
import type { SubscriptionRoot } from './root.js';
import { SubscriberLoop } from './subscriber-loop.js';

export interface MembershipChange {
  readonly kind: 'joined' | 'left' | 'reset';
  readonly group: Entry | null;
  readonly member?: Entry | null;
  readonly memberDn?: Dn;
}

type PendingEvent = { readonly kind: 'reset' } | ({ readonly kind: 'joined' | 'left' } & EntryReference);

/** The wait between two listings, as a multiple of their duration. It bounds the cost of a busy directory. */
const LISTING_SPACING = 4;
const MAX_LISTING_GAP_MS = 1000;
/** For a group of at least this size, it costs less to test a few written entries than to list the members. */
const LARGE_GROUP_SIZE = 500;
const MAX_TESTED_ENTRIES = 100;
/** By then the cache has dropped what it read while the server was rewriting links. */
const REWRITE_WAIT_MS = QUIET_PERIOD_MS + 100;

export class MembershipSubscriber {
  private readonly loop: SubscriberLoop;
  private list!: MemberList;
  private viewKey = '';
  /** In reverse order. */
  private pending: PendingEvent[] = [];
  private isResetDue = false;
  /** When the list last became doubtful, by `performance.now()`. Undefined if it has been made since. */
  private changedAt: number | undefined;
  /** The entries that were added or modified since the last listing. Undefined after any other change. */
  private written: Dn[] | undefined = [];
  private nextListingAt = 0;
  /** The members that were renamed at the last listing, and have been given time to reappear. */
  private awaitedIds: ReadonlySet<string> = new Set();
  private readonly timers: Partial<Record<'listing' | 'rewrite', NodeJS.Timeout>> = {};

  constructor(
    private readonly first: RequestContext,
    private readonly root: SubscriptionRoot,
    private readonly nested: boolean,
  ) {
    this.loop = new SubscriberLoop(first, root);
    const unwatch = root.services.watch((change) => this.onChange(change));
    onAbort(root.signal, () => {
      unwatch();
      for (const timer of Object.values(this.timers)) clearTimeout(timer);
    });
  }

  /** Resolves when the subscription is live. */
  async start(dn: Dn): Promise<AsyncIterable<{ change: MembershipChange; request: RequestContext }>> {
    const { first } = this;
    const since = performance.now();
    const group = await requireGroup(first.noStaleGraph, dn);
    this.list = await this.listMembers(first, { id: entryId(first.graph.model, group), dn: group.dn }, since);
    this.viewKey = first.permissions.viewKey;
    if (this.root.isResumed) {
      this.pending = [{ kind: 'reset' }];
      this.loop.wake();
    }
    return withOwnReset(this.loop.events((request) => this.next(request)));
  }

  private onChange(change: Change): void {
    const isWrite = change.kind === 'added' || change.kind === 'modified';
    if (isWrite && this.written && this.written.length < MAX_TESTED_ENTRIES) this.written.push(change.dn);
    else this.written = undefined;
    this.isResetDue ||= change.kind === 'reset';
    this.changedAt = performance.now();
    this.loop.wake();
    if (isWrite) return;
    clearTimeout(this.timers.rewrite);
    this.timers.rewrite = setTimeout(() => this.requestListing(), REWRITE_WAIT_MS).unref();
  }

  private requestListing(): void {
    this.written = undefined;
    this.changedAt = performance.now();
    this.loop.wake();
  }

  private async next(request: RequestContext): Promise<MembershipChange | undefined> {
    const graph = request.noStaleGraph;
    if (request.permissions.viewKey !== this.viewKey) {
      this.list = await this.listMembers(request, this.list.group, performance.now());
      this.viewKey = request.permissions.viewKey;
      this.pending = [{ kind: 'reset' }];
    }
    const event = this.pending.at(-1);
    if (!event) {
      await this.update(request);
      return undefined;
    }
    const [group, member] = await Promise.all([
      loadGroup(graph, this.list.group),
      event.kind === 'reset' ? null : loadReferenced(graph, event),
    ]);
    this.pending.pop();
    if (this.pending.length > 0 || this.changedAt !== undefined) this.loop.wake();
    return {
      kind: event.kind,
      group,
      member,
      memberDn: event.kind === 'reset' ? undefined : (member ?? event).dn,
    };
  }

  /** Brings the list up to date, when that is due, and queues the events. */
  private async update(request: RequestContext): Promise<void> {
    const { changedAt, written, list, nested } = this;
    if (changedAt === undefined) return;
    const startedAt = performance.now();
    if (startedAt < this.nextListingAt) {
      clearTimeout(this.timers.listing);
      this.timers.listing = setTimeout(() => this.loop.wake(), this.nextListingAt - startedAt).unref();
      return;
    }
    const graph = request.noStaleGraph;
    this.changedAt = undefined;
    this.written = [];
    try {
      const isTested = written !== undefined && list.members.size >= LARGE_GROUP_SIZE;
      if (isTested && !(await mayAffect(graph, { list, nested }, written))) return;
      const now = await this.confirmLeavers(request, await this.listMembers(request, list.group, changedAt));
      const left = missingFrom(now, list);
      const isRewriting = await this.awaitsRewrite(graph, left);
      const gapMs = Math.min((performance.now() - startedAt) * LISTING_SPACING, MAX_LISTING_GAP_MS);
      this.nextListingAt = performance.now() + (isRewriting ? REWRITE_WAIT_MS : gapMs);
      if (isRewriting) {
        this.requestListing();
        return;
      }
      this.list = now;
      this.pending = [
        ...(this.isResetDue ? [{ kind: 'reset' } as const] : []),
        ...left.map((member) => ({ kind: 'left', ...member }) as const),
        ...missingFrom(list, now).map((member) => ({ kind: 'joined', ...member }) as const),
      ].reverse();
      this.isResetDue = false;
      if (this.pending.length > 0) this.loop.wake();
    } catch (error) {
      this.requestListing();
      throw error;
    }
  }

  /**
   * Puts back the members who only seem to have left. A listing may combine a group that it has just read with a cached
   * one whose change has yet to be reported, and so miss someone who went from the first to the second.
   */
  private async confirmLeavers(request: RequestContext, now: MemberList): Promise<MemberList> {
    const left = missingFrom(now, this.list);
    if (left.length === 0 || left.length > MAX_TESTED_ENTRIES) return now;
    request.bypassCache();
    const { graph } = request;
    const isMember = async (member: EntryReference): Promise<boolean> => {
      const entry = await loadReferenced(graph, member);
      const groups = entry ? await loadGroups(graph, entry, this.nested, now.group.dn) : [];
      return groups.some(({ dn }) => dn.equals(now.group.dn));
    };
    const results = await Promise.all(left.map(isMember));
    const stayed = left.filter((_member, at) => results[at]).map(({ id, dn }) => [id, dn] as const);
    return stayed.length === 0 ? now : { ...now, members: new Map([...now.members, ...stayed]) };
  }

  /** Whether a member that seems to have left has just been renamed. The group may still list its old DN. */
  private async awaitsRewrite(graph: Graph, left: readonly EntryReference[]): Promise<boolean> {
    const entries = await Promise.all(left.map(async ({ id }) => loadEntryById(graph, id)));
    const renamed = left.filter(({ dn }, at) => entries[at]?.dn.equals(dn) === false).map(({ id }) => id);
    const isNew = renamed.some((id) => !this.awaitedIds.has(id));
    this.awaitedIds = new Set(isNew ? renamed : []);
    return isNew;
  }

  private listMembers(request: RequestContext, group: EntryReference, since: number): Promise<MemberList> {
    const listing = { group, since, nested: this.nested, viewKey: request.permissions.viewKey };
    return this.root.services.memberLists.load(request.noStaleGraph, listing);
  }
}

/** The members of `other` that `list` lacks. */
function missingFrom(list: MemberList, other: MemberList): EntryReference[] {
  return [...other.members].flatMap(([id, dn]) => (list.members.has(id) ? [] : { id, dn }));
}
