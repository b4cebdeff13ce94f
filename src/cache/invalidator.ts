/** Takes changes from the feed, from writes and from other replicas; writes them into the history and passes them on. */

import type { Logger } from 'pino';
import { digest } from '../common/digest.js';
import type { Selection } from '../directory/selection.js';
import type { Change, Description, Feed } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { messageOf } from '../ldap/errors.js';
import type { SharedStore } from '../store/store.js';
import { linksChangedBy } from './back-links.js';
import type { DynamicGroups } from './dynamic-groups.js';
import type { LeasedFeed } from './feed-lease.js';
import { compact } from './footprint.js';
import { EVERYTHING, History } from './history.js';
import { dnsOf, type Notice, parseNotice, printNotice } from './notice.js';
import { Replica, type ReplicaOptions } from './replica.js';

/**
 * Who reported a change. Each replica's feed reports the same change, so a listener that wants it only
 * once passes over `otherFeed` where this replica has a feed. `gateway` is a write, a flush or a gap.
 */
export type Origin = 'feed' | 'otherFeed' | 'gateway';
export type Listener = (change: Change, origin: Origin) => void;

interface InvalidatorOptions {
  readonly description: Description;
  readonly store: SharedStore | undefined;
  readonly viewer: string;
  readonly feedSelection: Selection | undefined;
  readonly dynamicGroups: DynamicGroups | undefined;
  readonly hasFeed: boolean;
  /** Absent for a source that reports changes by itself, with nothing to start or to lose. */
  readonly feed: Feed | undefined;
  readonly onDeparture: ReplicaOptions['onDeparture'];
  /** Called when nothing that is cached will be believed again. */
  readonly onReset: () => void;
  readonly log: Logger;
}

export class Invalidator {
  readonly history = new History();
  readonly replica: Replica | undefined;
  readonly listeners = new Set<Listener>();
  private readonly options: InvalidatorOptions;
  /** The whole naming context counts: a group outside our base DNs can have members inside. */
  private readonly roots: readonly Dn[];

  constructor(options: InvalidatorOptions) {
    this.options = options;
    const { description, store, hasFeed, onDeparture } = options;
    const { baseDns, namingContexts, subschema } = description;
    this.roots = [...baseDns, ...namingContexts.flatMap((text) => subschema.tryDn(text) ?? [])];
    this.replica =
      store &&
      new Replica({
        store,
        history: this.history,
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
  announce(events: readonly (Change | Notice['event'])[], fed: boolean): Promise<void> {
    for (const event of events) {
      const notice = this.notice(event, fed);
      const { clock } = this.history;
      this.history.unsettle(this.apply(notice, false));
      this.replica?.queue(printNotice(notice, this.options.feedSelection), clock);
      this.tell(notice, fed ? 'feed' : 'gateway');
    }
    return this.replica?.sync() ?? Promise.resolve();
  }

  /** Tells this replica's listeners that changes may be missed from now on, and drops nothing. */
  tellOfGap(): void {
    this.tell(this.notice({ kind: 'reset' }, true), 'feed');
  }

  private notice(event: Change | Notice['event'], fed: boolean): Notice {
    const { description, viewer } = this.options;
    return { event: event.kind === 'reset' ? { ...event, bases: description.baseDns } : event, viewer, fed };
  }

  private hear(line: string, old: boolean): void {
    const { description, hasFeed } = this.options;
    const notice = parseNotice(line, description.subschema, this.options.feedSelection);
    if (!notice) {
      this.reset(old);
    } else if (this.concernsUs(notice)) {
      const links = this.apply(notice, hasFeed && notice.fed && !old);
      if (old) return;
      this.history.unsettle(links);
      this.tell(notice, notice.fed ? 'otherFeed' : 'gateway');
    }
  }

  private concernsUs(notice: Notice): boolean {
    return dnsOf(notice).some((dn) => this.roots.some((root) => dn.isWithin(root) || root.isWithin(dn)));
  }

  /** Returns the links whose other ends the server may now rewrite. `repeated`: our own feed reports it too. */
  private apply({ event, viewer }: Notice, repeated: boolean): readonly string[] {
    switch (event.kind) {
      case 'flush':
        this.history.flush(event);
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
        const links = touch ? linksChangedBy(entry, this.options.description.subschema) : [];
        this.history.change(dns, links, touch);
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
    this.history.reset();
    this.options.onReset();
    if (!quietly) this.tell(this.notice({ kind: 'reset' }, false), 'gateway');
  }

  private tell({ event, viewer }: Notice, origin: Origin): void {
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

function leasedFeed({ feed, feedSelection, description }: InvalidatorOptions): LeasedFeed {
  return {
    name: digest(description.baseDns.map((dn) => dn.key).join('\n')),
    started: feed?.start(feedSelection),
    isWatching: () => feed?.status().state !== 'down',
    catchUp: () => feed?.catchUp() ?? Promise.resolve(),
  };
}
