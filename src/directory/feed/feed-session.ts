/**
 * One uninterrupted run of the change feed, on one connection. It gives each feed method its searches, and the
 * callbacks through which to report changes.
 */

import { setTimeout as delay } from 'node:timers/promises';
import { detachString } from '../../common/detach-string.js';
import { distinctBy } from '../../common/lists.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { quote } from '../../common/errors.js';
import type { AttributeList } from '../attribute-list.js';
import type { ServerInfo } from '../source.js';
import { withoutBaseOnly } from '../server/base-only.js';
import { TAG } from '../../ldap-client/ber.js';
import type { Connection } from '../../ldap-client/connection.js';
import { readRawEntryOn } from '../server/discover.js';
import type { DecoderCache, RangedAttribute } from '../server/entry-decoder.js';
import { ANY_ENTRY, searchRequest, type SearchRequest } from '../../ldap-client/requests.js';
import { RESPONSE, type Control, type LdapMessage, type LdapResult } from '../../ldap-client/responses.js';
import { describeResult, isOutage, RESULT } from '../../ldap-client/result-codes.js';
import type { RawChange } from './change-classifier.js';
import { PollTimer } from './poll-timer.js';
import { normalizeEntryId, type DnByIdIndex } from './dn-by-id-index.js';

/** A server does not acknowledge a persistent search. It gets this long to set one up or refuse it. */
const SET_UP_MS = 100;

/** The server refuses this feed method to this account. */
export class FeedRefused extends Error {
  override readonly name = 'FeedRefused';

  /** `code` is the server's result code, if the refusal had one. */
  constructor(
    message: string,
    readonly code?: number,
  ) {
    super(message);
  }
}

/** The server ended a search for a temporary reason, such as being busy. */
export class FeedEnded extends Error {
  override readonly name = 'FeedEnded';
}

/** The server cannot say what has changed since the checkpoint. */
export class CannotResume extends Error {
  override readonly name = 'CannotResume';
}

interface FeedSessionOptions {
  readonly connection: Connection;
  readonly serverInfo: ServerInfo;
  readonly decoders: DecoderCache;
  readonly attributeList: AttributeList;
  readonly dnById: DnByIdIndex;
  readonly pollInterval: number;
  /** Aborts when the session ends. */
  readonly signal: AbortSignal;
  /**
   * The method records here how far it has reported changes, under names of its choice. If the session resumes, this
   * starts with an earlier session's positions.
   */
  readonly positions: Map<string, string>;
  /** The method must report the changes since `positions` before it calls `onUpToDate`, or throw `CannotResume`. */
  readonly isResuming: boolean;
  readonly warnOnce: (message: string) => void;
  /** Call it when every change up to now has been reported. The first call makes the feed live. */
  readonly onUpToDate: () => void;
  readonly onRawChange: (rawChange: RawChange) => void;
  /** Call it when something changed, but which entry is not known. It causes a reset. */
  readonly onMissedChanges: () => void;
  /** Call it when entries that this process has never read may have been deleted, and their DNs are not known. */
  readonly onUnknownDeletes: () => void;
  /** Call it when an entry that is known only as the value of a link may have been renamed or deleted. */
  readonly onPossibleRename: () => void;
}

export interface FeedEntry {
  readonly entry: Entry;
  readonly id: string | undefined;
  /** The same as `entry`, or undefined if some of the requested attributes or values are missing from it. */
  readonly completeEntry: Entry | undefined;
  readonly controls: readonly Control[];
}

export interface FeedSearch extends Partial<Omit<SearchRequest, 'base' | 'attributes'>> {
  readonly base: Dn;
  readonly attributeList: AttributeList;
  /** The search is meant to run forever, so no timeout applies. */
  readonly persistent?: boolean;
  /** Abandons the search. */
  readonly signal?: AbortSignal;
  /** Receives search references and intermediate responses. */
  readonly onOtherMessage?: (message: LdapMessage) => void;
}

export class FeedSession {
  /** The attributes of the entry that comes with a change. */
  readonly attributeList: AttributeList;
  /** The subtrees to watch. */
  roots: readonly Dn[];
  readonly pollTimer: PollTimer;
  /** Whether any subtree is polled. That can also be so under content sync, for a database that refuses it. */
  hasPolledSubtree = false;
  /** Whether the server is Active Directory, and the account cannot read its tombstones. */
  lacksTombstones = false;

  constructor(readonly options: FeedSessionOptions) {
    this.attributeList = options.attributeList;
    this.roots = options.serverInfo.baseDns;
    this.pollTimer = new PollTimer(options.signal);
  }

  /**
   * Widens each root to its naming context, if the account can read that. Changes outside the base DNs can affect
   * entries inside, and Active Directory sends notifications only for a whole naming context.
   */
  async widenRoots(): Promise<void> {
    const { connection, serverInfo } = this.options;
    const contexts = serverInfo.namingContexts
      .flatMap((name) => serverInfo.subschema.tryDn(name) ?? [])
      .filter(({ key }) => key !== '')
      .sort((a, b) => b.rdns.length - a.rdns.length);
    const roots = await Promise.all(
      serverInfo.baseDns.map(async (base) => {
        const context = contexts.find((each) => base.isWithin(each));
        if (!context || context.equals(base)) return base;
        return (await readRawEntryOn(connection, { base: context.wire, attributes: [] })).dn === undefined
          ? base
          : context;
      }),
    );
    this.roots = distinctBy(roots, ({ key }) => key);
  }

  search(
    { base, attributeList, persistent, signal, onOtherMessage, ...rest }: FeedSearch,
    onEntry: (feedEntry: FeedEntry) => void,
  ): Promise<LdapResult> {
    const { connection, serverInfo, decoders, onMissedChanges } = this.options;
    // A gateway that started from a schema snapshot alone chose its attribute list before it knew which attributes
    // are base-only.
    const searchable = withoutBaseOnly(serverInfo, attributeList);
    const decoder = decoders.unobserved(searchable);
    const idKey = serverInfo.subschema.keyOf(serverInfo.vendor.idAttribute);
    const request = searchRequest({
      scope: 'sub',
      filter: ANY_ENTRY,
      ...rest,
      base: base.wire,
      attributes: decoder.requested,
    });
    return connection.send(request, {
      persistent,
      signal,
      onMessage(message) {
        if (message.tag !== RESPONSE.entry) return onOtherMessage?.(message);
        const dn = serverInfo.subschema.tryDn(message.body.text());
        // An entry whose DN cannot be parsed is never served, but other entries may link to it.
        if (!dn) {
          if (persistent) onMissedChanges();
          return;
        }
        const rangedAttributes: RangedAttribute[] = [];
        const entry = decoder.decode(dn, message.body.enter(TAG.sequence), rangedAttributes);
        const [id] = entry.values(idKey);
        const completeEntry =
          rangedAttributes.length === 0 && searchable === attributeList ? entry : undefined;
        onEntry({
          entry,
          completeEntry,
          id: id === undefined ? undefined : detachString(normalizeEntryId(id)),
          controls: message.controls,
        });
      },
    });
  }

  /** Reads the values of one attribute of one entry. */
  async readValues(base: string, attribute: string): Promise<string[]> {
    const { values } = await readRawEntryOn(this.options.connection, { base, attributes: [attribute] });
    return values.map(([, value]) => value.toString());
  }

  /** Rejects unless the server answers. */
  async ping(): Promise<void> {
    await readRawEntryOn(this.options.connection, { base: '', attributes: [] });
  }

  /** The position to resume from. Undefined if the session starts from the server's current state. */
  savedPosition(name: string): string | undefined {
    if (!this.options.isResuming) return undefined;
    const position = this.options.positions.get(name);
    if (position === undefined) throw new CannotResume('it was followed by other means before');
    return position;
  }

  /**
   * Runs a search that never ends on each root, and makes the feed live once they are set up and `catchUp` has resolved.
   * Rejects if one ends.
   */
  async runPersistentSearches(
    request: Omit<FeedSearch, 'base'>,
    onEntry: (feedEntry: FeedEntry) => void,
    catchUp?: () => Promise<void>,
  ): Promise<never> {
    const ended = Promise.race(
      this.roots.map(async (base) => {
        throw toFeedError(await this.search({ ...request, base, persistent: true }, onEntry), base);
      }),
    );
    await Promise.race([
      ended,
      this.ping()
        .then(() => this.pause(SET_UP_MS))
        .then(() => this.ping())
        .then(catchUp),
    ]);
    this.options.onUpToDate();
    return ended;
  }

  pause(milliseconds: number): Promise<void> {
    return delay(milliseconds, undefined, { signal: this.options.signal });
  }
}

/** The error for a search that failed, or that ended although it should have run forever. */
export function toFeedError(result: LdapResult, base: Dn): Error {
  const message = `the search of ${quote(base.text)} ended with ${describeResult(result)}`;
  const isTemporary = isOutage(result) || result.code === RESULT.syncRefreshRequired;
  return isTemporary ? new FeedEnded(message) : new FeedRefused(message, result.code);
}
