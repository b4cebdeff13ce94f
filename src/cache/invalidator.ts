/** Takes changes from the feed, from writes and from other replicas; writes them into the history and passes them on. */

import type { Logger } from 'pino';
import type { Change, Description } from '../directory/source.js';
import { messageOf } from '../ldap/errors.js';
import { digest } from '../store/seal.js';
import type { SharedStore } from '../store/store.js';
import { linksChangedBy } from './back-links.js';
import { compact } from './footprint.js';
import { History } from './history.js';
import { dnsOf, type Notice, parseNotice, printNotice } from './notice.js';
import { Replica } from './replica.js';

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
  readonly hasFeed: boolean;
  /** Called when nothing that is cached will be believed again. */
  readonly onReset: () => void;
  readonly log: Logger;
}

export class Invalidator {
  readonly history = new History();
  readonly replica: Replica | undefined;
  readonly listeners = new Set<Listener>();
  readonly #options: InvalidatorOptions;

  constructor(options: InvalidatorOptions) {
    this.#options = options;
    const { description, store, hasFeed } = options;
    this.replica =
      store &&
      new Replica({
        store,
        history: this.history,
        feed: hasFeed ? digest(description.baseDns.map((dn) => dn.key).join('\n')) : undefined,
        hear: (line, old) => this.#hear(line, old),
        forget: (starting) => this.#reset(starting),
        reset: (starting) => {
          this.#reset(starting);
          return printNotice(this.#notice({ kind: 'reset' }, false));
        },
      });
  }

  /** Applies the events here before it returns. Rejects if the other replicas could not be told yet. */
  announce(events: readonly (Change | Notice['event'])[], fed: boolean): Promise<void> {
    for (const event of events) {
      const notice = this.#notice(event, fed);
      const { clock } = this.history;
      this.#apply(notice, false);
      this.replica?.queue(printNotice(notice), clock);
      this.#tell(notice, fed ? 'feed' : 'gateway');
    }
    return this.replica?.sync() ?? Promise.resolve();
  }

  #notice(event: Change | Notice['event'], fed: boolean): Notice {
    const { description, viewer } = this.#options;
    return { event: event.kind === 'reset' ? { ...event, bases: description.baseDns } : event, viewer, fed };
  }

  #hear(line: string, old: boolean): void {
    const { description, hasFeed } = this.#options;
    const notice = parseNotice(line, description.subschema);
    if (!notice) {
      this.#reset(old);
    } else if (this.#concernsUs(notice)) {
      this.#apply(notice, hasFeed && notice.fed && !old);
      if (!old) this.#tell(notice, notice.fed ? 'otherFeed' : 'gateway');
    }
  }

  /** The whole naming context counts: a group outside our base DNs can have members inside. */
  #concernsUs(notice: Notice): boolean {
    const { baseDns, namingContexts, subschema } = this.#options.description;
    const roots = [...baseDns, ...namingContexts.flatMap((text) => subschema.tryDn(text) ?? [])];
    return dnsOf(notice).some((dn) => roots.some((root) => dn.isWithin(root) || root.isWithin(dn)));
  }

  /** `repeated`: our own feed reports this change too. */
  #apply({ event, viewer }: Notice, repeated: boolean): void {
    if (event.kind === 'flush') {
      this.history.flush(event);
    } else if (event.kind === 'added' || event.kind === 'modified') {
      const { kind, dn } = event;
      // A new child changes its parent's hasSubordinates.
      const dns = kind === 'added' && dn.parent ? [dn, dn.parent] : [dn];
      const ours = viewer === this.#options.viewer;
      // What another bind sees of an entry says nothing of what ours does.
      const entry = ours && event.entry ? compact(event.entry) : undefined;
      if (repeated && !ours) this.history.change(dns, [], undefined);
      else
        this.history.change(dns, linksChangedBy(entry, this.#options.description.subschema), {
          kind,
          dn,
          entry,
        });
    } else {
      // A move or a delete takes a subtree with it, and the server may rewrite links to it anywhere.
      this.#reset(true);
    }
  }

  #reset(quietly: boolean): void {
    this.history.reset();
    this.#options.onReset();
    if (!quietly) this.#tell(this.#notice({ kind: 'reset' }, false), 'gateway');
  }

  #tell({ event, viewer }: Notice, origin: Origin): void {
    const change: Change =
      event.kind === 'flush' || event.kind === 'reset'
        ? { kind: 'reset' }
        : { ...event, entry: viewer === this.#options.viewer ? event.entry : undefined };
    for (const listener of this.listeners) {
      try {
        listener(change, origin);
      } catch (error) {
        this.#options.log.error(`A listener for changes failed: ${messageOf(error)}`);
      }
    }
  }
}
