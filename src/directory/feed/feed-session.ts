/** One unbroken spell of watching, on one connection. Each kind of feed works through this. */

import { setTimeout as delay } from 'node:timers/promises';
import { detachString } from '../../common/detach-string.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { quote } from '../../common/errors.js';
import type { AttributeList } from '../attribute-list.js';
import type { ServerInfo } from '../source.js';
import { withoutBaseOnly } from '../server/base-only.js';
import { TAG } from '../../ldap-client/ber.js';
import type { Connection } from '../../ldap-client/connection.js';
import { readRawEntryOn } from '../server/discover.js';
import type { Decoders, RangedAttribute } from '../server/entry-decoder.js';
import { ANY_ENTRY, searchRequest, type SearchRequest } from '../../ldap-client/requests.js';
import { RESPONSE, type Control, type LdapMessage, type LdapResult } from '../../ldap-client/responses.js';
import { describeResult, isOutage, RESULT } from '../../ldap-client/result-codes.js';
import type { RawChange } from './change-classifier.js';
import { PollTimer } from './poll-timer.js';
import { normalizeEntryId, type DnByIdIndex } from './dn-by-id-index.js';

/** A server does not acknowledge a standing search. This is the time it gets to set one up, or refuse. */
const SET_UP_TIME = 100;

/** The server will not give this feed to this account. */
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

/** The server ended a search for a reason that should pass, such as being busy. */
export class FeedEnded extends Error {
  override readonly name = 'FeedEnded';
}

interface FeedSessionOptions {
  readonly connection: Connection;
  readonly serverInfo: ServerInfo;
  readonly decoders: Decoders;
  readonly attributeList: AttributeList;
  readonly dnById: DnByIdIndex;
  readonly pollInterval: number;
  /** Aborts when the spell is over. */
  readonly signal: AbortSignal;
  readonly warnOnce: (message: string) => void;
  /** Every change up to now has been told. The first call makes the feed live. */
  readonly upToDate: () => void;
  readonly tell: (rawChange: RawChange) => void;
  /** Something changed that cannot be named. */
  readonly missed: () => void;
  /** An entry that is known only as the value of a link may have left its name. */
  readonly onPossibleRename: () => void;
}

export interface FeedEntry {
  readonly entry: Entry;
  readonly id: string | undefined;
  /** The same entry, unless the server held back some of its values. */
  readonly whole: Entry | undefined;
  readonly controls: readonly Control[];
}

export interface FeedSearch extends Partial<Omit<SearchRequest, 'base' | 'attributes'>> {
  readonly base: Dn;
  readonly attributeList: AttributeList;
  /** The search has no end, and so no time limit. */
  readonly persistent?: boolean;
  /** Abandons the search. */
  readonly signal?: AbortSignal;
  /** Takes references and intermediate responses. */
  readonly onOther?: (message: LdapMessage) => void;
}

export class FeedSession {
  /** What a change brings of its entry. */
  readonly attributeList: AttributeList;
  /** The subtrees to watch. */
  roots: readonly Dn[];
  readonly pollTimer: PollTimer;
  /** Some subtree is polled, which may be beside a method that pushes the changes of others. */
  polls = false;

  constructor(readonly options: FeedSessionOptions) {
    this.attributeList = options.attributeList;
    this.roots = options.serverInfo.baseDns;
    this.pollTimer = new PollTimer(options.signal);
  }

  /** Widens each root to its naming context, if that can be read. Active Directory notifies of no other subtree. */
  async widen(): Promise<void> {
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
    this.roots = [...new Map(roots.map((root) => [root.key, root])).values()];
  }

  search(
    { base, attributeList, persistent, signal, onOther, ...rest }: FeedSearch,
    onEntry: (seen: FeedEntry) => void,
  ): Promise<LdapResult> {
    const { connection, serverInfo, decoders, missed } = this.options;
    // A gateway that started from a snapshot alone chose the selection before it knew of these.
    const searchable = withoutBaseOnly(serverInfo, attributeList);
    const decoder = decoders.plain(searchable);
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
        if (message.tag !== RESPONSE.entry) return onOther?.(message);
        const dn = serverInfo.subschema.tryDn(message.body.text());
        // An entry whose DN cannot be read is never served, but others may link to it.
        if (!dn) {
          if (persistent) missed();
          return;
        }
        const rangedAttributes: RangedAttribute[] = [];
        const entry = decoder.decode(dn, message.body.enter(TAG.sequence), rangedAttributes);
        const [id] = entry.values(idKey);
        const whole = rangedAttributes.length === 0 && searchable === attributeList ? entry : undefined;
        onEntry({
          entry,
          whole,
          id: id === undefined ? undefined : detachString(normalizeEntryId(id)),
          controls: message.controls,
        });
      },
    });
  }

  /** The values of one attribute of one entry. */
  async valuesOf(base: string, attribute: string): Promise<string[]> {
    const { values } = await readRawEntryOn(this.options.connection, { base, attributes: [attribute] });
    return values.map(([, value]) => value.toString());
  }

  /** Rejects unless the server answers. */
  async ping(): Promise<void> {
    await readRawEntryOn(this.options.connection, { base: '', attributes: [] });
  }

  /** Keeps a search standing on each root. Rejects when one ends. */
  async stand(look: Omit<FeedSearch, 'base'>, onEntry: (seen: FeedEntry) => void): Promise<never> {
    const ended = Promise.race(
      this.roots.map(async (base) => {
        throw toFeedError(await this.search({ ...look, base, persistent: true }, onEntry), base);
      }),
    );
    await Promise.race([
      ended,
      this.ping()
        .then(() => this.pause(SET_UP_TIME))
        .then(() => this.ping()),
    ]);
    this.options.upToDate();
    return ended;
  }

  pause(milliseconds: number): Promise<void> {
    return delay(milliseconds, undefined, { signal: this.options.signal });
  }
}

/** The error for a search that should have gone on, or have succeeded. */
export function toFeedError(result: LdapResult, base: Dn): Error {
  const message = `the search of ${quote(base.text)} ended with ${describeResult(result)}`;
  const passing = isOutage(result) || result.code === RESULT.syncRefreshRequired;
  return passing ? new FeedEnded(message) : new FeedRefused(message, result.code);
}
