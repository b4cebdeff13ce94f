/**
 * Turns changes into invalidations. A change comes from the change feed, from a write or from another replica. It is
 * applied to the invalidation log, appended to the journal if it is our own, and passed to listeners.
 */

import type { Logger } from 'pino';
import type { AttributeList } from '../../directory/attribute-list.js';
import { QUIET_PERIOD_MS } from '../../directory/quiet-period.js';
import type { Change, EntryChange, ServerInfo } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import { messageOf } from '../../common/errors.js';
import type { SharedStore } from '../../store/shared-store.js';
import type { ChangeRecorder } from './change-recorder.js';
import type { FeedLease } from './feed-lease.js';
import type { InvalidationLog } from './invalidation-log.js';
import { dnsOf, type InvalidationMessage, decodeMessage, encodeMessage } from './message.js';
import { JournalFollower } from './journal-follower.js';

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
  readonly invalidationLog: InvalidationLog;
  readonly recorder: ChangeRecorder;
  /** Absent if this replica has no change feed, or no Redis. */
  readonly lease: FeedLease | undefined;
  /** Called when everything that is cached has become invalid, so that its memory can be freed. */
  readonly onReset: () => void;
  readonly log: Logger;
}

export class Invalidator {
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
    const { serverInfo, store, invalidationLog, lease } = options;
    const { baseDns, namingContexts, subschema } = serverInfo;
    this.roots = [...baseDns, ...namingContexts.flatMap((text) => subschema.tryDn(text) ?? [])];
    this.journalFollower =
      store &&
      new JournalFollower({
        store,
        invalidationLog,
        lease,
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
      const { version } = this.options.invalidationLog;
      this.apply(message, true);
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
   * Applies another replica's message. `isBacklog`: it was appended before this replica joined, so listeners are
   * not notified, and its quiet period may be over. A message that cannot be decoded could mean anything, and causes a reset.
   */
  private applyRemote(line: string, isBacklog: boolean): void {
    const { serverInfo, feedAttributes } = this.options;
    const message = decodeMessage(line, serverInfo.subschema, feedAttributes);
    if (!message) {
      this.reset(isBacklog);
    } else if (this.isRelevant(message)) {
      this.apply(message, !isBacklog || Date.now() < (message.sentAt ?? 0) + QUIET_PERIOD_MS);
      if (!isBacklog) this.notifyListeners(message, message.fromFeed ? 'otherFeed' : 'gateway');
    }
  }

  private isRelevant(message: InvalidationMessage): boolean {
    return dnsOf(message).some((dn) => this.roots.some((root) => dn.isWithin(root) || root.isWithin(dn)));
  }

  /** Records a message in the invalidation log. */
  private apply({ event, identityKey, expectsReset }: InvalidationMessage, startsQuietPeriod: boolean): void {
    const { invalidationLog, recorder } = this.options;
    const { version } = invalidationLog;
    let affectsAnyLink = false;
    if (event.kind === 'flush') {
      invalidationLog.recordFlush(event);
      return;
    } else if (event.kind === 'reset') {
      if (!event.limitedTo) {
        this.reset(true);
        return;
      }
      recorder.recordSubtrees(event.limitedTo);
    } else if (
      expectsReset ? event.kind === 'moved' || event.kind === 'deleted' : comesFromUnknownSubtree(event)
    ) {
      this.reset(true);
      affectsAnyLink = true;
    } else {
      // An entry that was read with another bind is not used: our bind may see other values.
      recorder.recordChange(
        identityKey === this.options.identityKey ? event : { ...event, entry: undefined },
      );
    }
    if (startsQuietPeriod) invalidationLog.quietPeriod.start(version, { affectsAnyLink });
  }

  private reset(silent: boolean): void {
    this.options.invalidationLog.reset();
    this.options.onReset();
    if (!silent) this.notifyListeners(this.toMessage({ kind: 'reset' }, false), 'gateway');
  }

  private notifyListeners({ event, identityKey }: InvalidationMessage, origin: ChangeOrigin): void {
    const change: Change =
      event.kind === 'flush' || event.kind === 'reset'
        ? { kind: 'reset' }
        : {
            kind: event.kind,
            dn: event.dn,
            previousDn: event.previousDn,
            entry: identityKey === this.options.identityKey ? event.entry : undefined,
          };
    for (const listener of this.listeners) {
      try {
        listener(change, origin);
      } catch (error) {
        this.options.log.error(`A listener for changes failed: ${messageOf(error)}`);
      }
    }
  }
}

/**
 * Whether entries that are cached under their old DNs may have moved with this one. An entry with no children may come
 * from an unknown DN too, but the feed's `RenameDetector` finds the links to that.
 */
function comesFromUnknownSubtree({ kind, previousDn, outsideDn, isLeaf }: EntryChange): boolean {
  return kind === 'moved' && !previousDn && !outsideDn && !isLeaf;
}
