/** Takes changes from the feed, from writes and from other replicas; writes them into the history and passes them on. */

import type { Logger } from 'pino';
import { digest } from '../../common/digest.js';
import type { AttributeList } from '../../directory/attribute-list.js';
import type { Change, ServerInfo, Feed } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { messageOf } from '../../common/errors.js';
import type { SharedStore } from '../../store/store.js';
import { linksChangedBy } from '../policies/back-links.js';
import type { DynamicGroups } from '../policies/dynamic-groups.js';
import type { LeasedFeed } from './feed-lease.js';
import { compact } from '../size-estimate.js';
import { EVERYTHING, InvalidationLog } from './invalidation-log.js';
import { dnsOf, type InvalidationMessage, parseNotice, printNotice } from './message.js';
import { JournalFollower, type JournalFollowerOptions } from './journal-follower.js';

/**
 * Who reported a change. Each replica's feed reports the same change, so a listener that wants it only
 * once passes over `otherFeed` where this replica has a feed. `gateway` is a write, a flush or a gap.
 */
export type ChangeOrigin = 'feed' | 'otherFeed' | 'gateway';
export type ChangeListener = (change: Change, origin: ChangeOrigin) => void;

interface InvalidatorOptions {
  readonly serverInfo: ServerInfo;
  readonly store: SharedStore | undefined;
  readonly viewer: string;
  readonly feedSelection: AttributeList | undefined;
  readonly dynamicGroups: DynamicGroups | undefined;
  readonly hasFeed: boolean;
  /** Absent for a source that reports changes by itself, with nothing to start or to lose. */
  readonly feed: Feed | undefined;
  readonly onDeparture: JournalFollowerOptions['onDeparture'];
  /** Called when nothing that is cached will be believed again. */
  readonly onReset: () => void;
  readonly log: Logger;
}

export class Invalidator {
  readonly invalidationLog = new InvalidationLog();
  readonly replica: JournalFollower | undefined;
  readonly listeners = new Set<ChangeListener>();
  private readonly options: InvalidatorOptions;
  /** The whole naming context counts: a group outside our base DNs can have members inside. */
  private readonly roots: readonly Dn[];

  constructor(options: InvalidatorOptions) {
    this.options = options;
    const { serverInfo, store, hasFeed, onDeparture } = options;
    const { baseDns, namingContexts, subschema } = serverInfo;
    this.roots = [...baseDns, ...namingContexts.flatMap((text) => subschema.tryDn(text) ?? [])];
    this.replica =
      store &&
      new JournalFollower({
        store,
        invalidationLog: this.invalidationLog,
        feed: hasFeed ? leasedFeed(options) : undefined,
        onDeparture,
        hear: (line, old) => this.hear(line, old),
        forget: (starting) => this.reset(starting),
        reset: (starting) => {
          this.reset(starting);
          return printNotice(this.notice({ kind: 'reset' }, false));
        },
      });
  }

  /** Applies the events here before it returns. Rejects if the other replicas could not be told yet. */
  announce(events: readonly (Change | InvalidationMessage['event'])[], fed: boolean): Promise<void> {
    for (const event of events) {
      const notice = this.notice(event, fed);
      const { clock } = this.invalidationLog;
      this.invalidationLog.unsettle(this.apply(notice, false));
      this.replica?.queue(printNotice(notice, this.options.feedSelection), clock);
      this.tell(notice, fed ? 'feed' : 'gateway');
    }
    return this.replica?.sync() ?? Promise.resolve();
  }

  /** Tells this replica's listeners that changes may be missed from now on, and drops nothing. */
  tellOfGap(): void {
    this.tell(this.notice({ kind: 'reset' }, true), 'feed');
  }

  private notice(event: Change | InvalidationMessage['event'], fed: boolean): InvalidationMessage {
    const { serverInfo, viewer } = this.options;
    return { event: event.kind === 'reset' ? { ...event, bases: serverInfo.baseDns } : event, viewer, fed };
  }

  private hear(line: string, old: boolean): void {
    const { serverInfo, hasFeed } = this.options;
    const notice = parseNotice(line, serverInfo.subschema, this.options.feedSelection);
    if (!notice) {
      this.reset(old);
    } else if (this.concernsUs(notice)) {
      const links = this.apply(notice, hasFeed && notice.fed && !old);
      if (old) return;
      this.invalidationLog.unsettle(links);
      this.tell(notice, notice.fed ? 'otherFeed' : 'gateway');
    }
  }

  private concernsUs(notice: InvalidationMessage): boolean {
    return dnsOf(notice).some((dn) => this.roots.some((root) => dn.isWithin(root) || root.isWithin(dn)));
  }

  /** Returns the links whose other ends the server may now rewrite. `repeated`: our own feed reports it too. */
  private apply({ event, viewer }: InvalidationMessage, repeated: boolean): readonly string[] {
    switch (event.kind) {
      case 'flush':
        this.invalidationLog.flush(event);
        return [];
      case 'reset':
        this.reset(true);
        return [];
      case 'moved':
      case 'deleted':
        // It takes a subtree with it, and the server may rewrite links to it anywhere.
        this.reset(true);
        return [EVERYTHING];
      case 'added':
      case 'modified': {
        const { kind, dn } = event;
        // A new child changes its parent's hasSubordinates.
        const dns = kind === 'added' && dn.parent ? [dn, dn.parent] : [dn];
        // What another bind sees of an entry says nothing of what ours does.
        const ours = viewer === this.options.viewer;
        const entry =
          ours && event.entry && this.decidesMatches(event.entry) ? compact(event.entry) : undefined;
        const touch = repeated && !ours ? undefined : { kind, dn, entry };
        const links = touch ? linksChangedBy(entry, this.options.serverInfo.subschema) : [];
        this.invalidationLog.change(dns, links, touch);
        return links;
      }
    }
  }

  /**
   * Whether the entry's own values say which searches find it. A referral turns up whatever the filter (RFC 3296,
   * section 5.4), and a dynamic group by values that the server adds.
   */
  private decidesMatches(entry: Entry): boolean {
    return !entry.has('ref') && !this.options.dynamicGroups?.hasUrl(entry);
  }

  private reset(quietly: boolean): void {
    this.invalidationLog.reset();
    this.options.onReset();
    if (!quietly) this.tell(this.notice({ kind: 'reset' }, false), 'gateway');
  }

  private tell({ event, viewer }: InvalidationMessage, origin: ChangeOrigin): void {
    const change: Change =
      event.kind === 'flush' || event.kind === 'reset'
        ? { kind: 'reset' }
        : { ...event, entry: viewer === this.options.viewer ? event.entry : undefined };
    for (const listener of this.listeners) {
      try {
        listener(change, origin);
      } catch (error) {
        this.options.log.error(`A listener for changes failed: ${messageOf(error)}`);
      }
    }
  }
}

function leasedFeed({ feed, feedSelection, serverInfo }: InvalidatorOptions): LeasedFeed {
  return {
    name: digest(serverInfo.baseDns.map((dn) => dn.key).join('\n')),
    started: feed?.start(feedSelection),
    isWatching: () => feed?.status().state !== 'down',
    catchUp: () => feed?.catchUp() ?? Promise.resolve(),
  };
}
