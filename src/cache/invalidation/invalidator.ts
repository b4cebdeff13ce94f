/**
 * Turns changes into invalidations. A change comes from the change feed, from a write or from another replica. It is
 * applied to the invalidation log, appended to the journal if it is our own, and passed to listeners.
 */

import type { Logger } from 'pino';
import { digest } from '../../common/digest.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import { resetsCache } from '../../directory/resets-cache.js';
import type { Change, ServerInfo, Feed } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { messageOf } from '../../common/errors.js';
import type { SharedStore } from '../../store/shared-store.js';
import { linksChangedBy } from '../policies/back-links.js';
import type { DynamicGroups } from '../policies/dynamic-groups.js';
import type { LeasedFeed } from './feed-lease.js';
import { compact } from '../size-estimate.js';
import { ANY_LINK, type EntryUpdate, InvalidationLog } from './invalidation-log.js';
import { dnsOf, type InvalidationMessage, decodeMessage, encodeMessage } from './message.js';
import { JournalFollower, type JournalFollowerOptions } from './journal-follower.js';

/**
 * Who reported a change: this replica's `feed`, another replica's feed (`otherFeed`), or a `gateway` itself, after a
 * write, a flush or a gap. Every replica's feed reports the same change, so a listener that wants it only once
 * ignores `otherFeed` if this replica has a feed.
 */
export type ChangeOrigin = 'feed' | 'otherFeed' | 'gateway';
export type ChangeListener = (change: Change, origin: ChangeOrigin) => void;

interface InvalidatorOptions {
  readonly serverInfo: ServerInfo;
  readonly store: SharedStore | undefined;
  readonly identityKey: string;
  readonly feedAttributes: AttributeList | undefined;
  readonly dynamicGroups: DynamicGroups | undefined;
  readonly hasFeed: boolean;
  /** Undefined for a source whose `watch` needs no start and cannot go down. */
  readonly feed: Feed | undefined;
  readonly onLeaseReleased: JournalFollowerOptions['onLeaseReleased'];
  /** Called when everything that is cached has become invalid, so that its memory can be freed. */
  readonly onReset: () => void;
  readonly log: Logger;
}

export class Invalidator {
  readonly invalidationLog = new InvalidationLog();
  readonly journalFollower: JournalFollower | undefined;
  readonly listeners = new Set<ChangeListener>();
  private readonly options: InvalidatorOptions;
  /**
   * Messages about these subtrees are relevant. They include whole naming contexts, because a group outside our base
   * DNs can have members inside them.
   */
  private readonly roots: readonly Dn[];

  constructor(options: InvalidatorOptions) {
    this.options = options;
    const { serverInfo, store, hasFeed, onLeaseReleased } = options;
    const { baseDns, namingContexts, subschema } = serverInfo;
    this.roots = [...baseDns, ...namingContexts.flatMap((text) => subschema.tryDn(text) ?? [])];
    this.journalFollower =
      store &&
      new JournalFollower({
        store,
        invalidationLog: this.invalidationLog,
        feed: hasFeed ? leasedFeed(options) : undefined,
        onLeaseReleased,
        applyRemote: (line, isBacklog) => this.applyRemote(line, isBacklog),
        onMessagesLost: (starting) => this.reset(starting),
        applyReset: (starting) => {
          this.reset(starting);
          return encodeMessage(this.toMessage({ kind: 'reset' }, false));
        },
      });
  }

  /**
   * Applies the events to this replica synchronously, and appends them to the journal. Rejects if that fails; they
   * then stay queued for the next sync.
   */
  publish(events: readonly (Change | InvalidationMessage['event'])[], fromFeed: boolean): Promise<void> {
    for (const event of events) {
      const message = this.toMessage(event, fromFeed);
      const { version } = this.invalidationLog;
      this.invalidationLog.startQuietPeriod(this.apply(message, false));
      this.journalFollower?.queue(encodeMessage(message, this.options.feedAttributes), version);
      this.notifyListeners(message, fromFeed ? 'feed' : 'gateway');
    }
    return this.journalFollower?.sync() ?? Promise.resolve();
  }

  /** Notifies this replica's listeners that changes may be missed from now on. It invalidates nothing. */
  notifyOfGap(): void {
    this.notifyListeners(this.toMessage({ kind: 'reset' }, true), 'feed');
  }

  private toMessage(event: Change | InvalidationMessage['event'], fromFeed: boolean): InvalidationMessage {
    const { serverInfo, identityKey } = this.options;
    return {
      event: event.kind === 'reset' ? { ...event, bases: serverInfo.baseDns } : event,
      identityKey,
      fromFeed,
    };
  }

  /**
   * Applies another replica's message. `isBacklog`: it was appended before this replica joined, so it starts no quiet
   * period and listeners are not notified. A message that cannot be decoded could mean anything, and causes a reset.
   */
  private applyRemote(line: string, isBacklog: boolean): void {
    const { serverInfo, hasFeed } = this.options;
    const message = decodeMessage(line, serverInfo.subschema, this.options.feedAttributes);
    if (!message) {
      this.reset(isBacklog);
    } else if (this.isRelevant(message)) {
      const links = this.apply(message, hasFeed && message.fromFeed && !isBacklog);
      if (isBacklog) return;
      this.invalidationLog.startQuietPeriod(links);
      this.notifyListeners(message, message.fromFeed ? 'otherFeed' : 'gateway');
    }
  }

  private isRelevant(message: InvalidationMessage): boolean {
    return dnsOf(message).some((dn) => this.roots.some((root) => dn.isWithin(root) || root.isWithin(dn)));
  }

  /**
   * Records a message in the invalidation log. Returns the link attributes whose dependents the server may now
   * rewrite.
   */
  private apply({ event, identityKey }: InvalidationMessage, ownFeedReportsIt: boolean): readonly string[] {
    if (event.kind === 'flush') {
      this.invalidationLog.flush(event);
      return [];
    }
    if (event.kind === 'reset' || resetsCache(event)) {
      this.reset(true);
      // After a move or a delete, the server may rewrite links to the entry anywhere.
      return event.kind === 'reset' ? [] : [ANY_LINK];
    }
    const { dn } = event;
    const kind = event.kind === 'added' ? 'added' : 'modified';
    // A new child changes its parent's hasSubordinates.
    const dns = kind === 'added' && dn.parent ? [dn, dn.parent] : [dn];
    // An entry that was read with another bind is not used: our bind may see other values.
    const isSameIdentity = identityKey === this.options.identityKey;
    const entry =
      isSameIdentity && event.entry && this.canMatchLocally(event.entry) ? compact(event.entry) : undefined;
    // An update with no entry invalidates every list in scope. That is needless if our own feed will bring the entry.
    const update: EntryUpdate | undefined =
      ownFeedReportsIt && !isSameIdentity ? undefined : { kind, dn, entry };
    const links = update ? linksChangedBy(entry, this.options.serverInfo.subschema) : [];
    this.invalidationLog.recordChange(dns, links, update);
    return links;
  }

  /**
   * Whether the entry's own values decide which searches return it. They do not for a referral, which is returned
   * whatever the filter (RFC 3296, section 5.4), nor for a dynamic group, which matches by values that the server
   * adds.
   */
  private canMatchLocally(entry: Entry): boolean {
    return !entry.has('ref') && !this.options.dynamicGroups?.hasUrl(entry);
  }

  private reset(silent: boolean): void {
    this.invalidationLog.reset();
    this.options.onReset();
    if (!silent) this.notifyListeners(this.toMessage({ kind: 'reset' }, false), 'gateway');
  }

  private notifyListeners({ event, identityKey }: InvalidationMessage, origin: ChangeOrigin): void {
    const change: Change =
      event.kind === 'flush' || event.kind === 'reset'
        ? { kind: 'reset' }
        : { ...event, entry: identityKey === this.options.identityKey ? event.entry : undefined };
    for (const listener of this.listeners) {
      try {
        listener(change, origin);
      } catch (error) {
        this.options.log.error(`A listener for changes failed: ${messageOf(error)}`);
      }
    }
  }
}

function leasedFeed({ feed, feedAttributes, serverInfo }: InvalidatorOptions): LeasedFeed {
  return {
    name: digest(serverInfo.baseDns.map((dn) => dn.key).join('\n')),
    started: feed?.start(feedAttributes),
    isWatching: () => feed?.status().state !== 'down',
    catchUp: () => feed?.catchUp() ?? Promise.resolve(),
  };
}
