/**
 * The change feed by content synchronization (syncrepl, RFC 4533) in refreshAndPersist mode. It starts from the
 * server's current state, so it downloads no existing entries.
 */

import type { Dn } from '../../ldap/dn.js';
import { quote } from '../../common/errors.js';
import { equal } from '../../ldap/filter.js';
import { DN_ONLY } from '../attribute-list.js';
import { BerCursor, TAG } from '../../ldap-client/ber.js';
import { readControlValue } from '../../ldap-client/controls.js';
import { encodeSequence } from '../../ldap-client/request-writer.js';
import { RESPONSE, type Control, type LdapMessage, type LdapResult } from '../../ldap-client/responses.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { findSeparateNamingContexts, findSubtreesOutsideSync } from './databases.js';
import { pollSubtrees } from './polling.js';
import {
  toFeedError,
  FeedRefused,
  type FeedSearch,
  type FeedEntry,
  type FeedSession,
} from './feed-session.js';

export const SYNC_REQUEST = '1.3.6.1.4.1.4203.1.9.1.1';
const SYNC_STATE = '1.3.6.1.4.1.4203.1.9.1.2';
const SYNC_DONE = '1.3.6.1.4.1.4203.1.9.1.3';
const SYNC_INFO = '1.3.6.1.4.1.4203.1.9.1.4';

const MODE = { refreshOnly: 1, refreshAndPersist: 3 };
/** By the state in a Sync State control (section 2.3). State 0, "present", is not a change. */
const STATES = [undefined, 'added', 'changed', 'deleted'] as const;
/** The BER tags of the choices in a Sync Info message (section 2.5). */
const INFO = { newCookie: 0x80, refreshDelete: 0xa1, refreshPresent: 0xa2 };
/** The BER tags of the fields of an intermediate response (RFC 4511, section 4.13). */
const INTERMEDIATE = { name: 0x80, value: 0x81 };

/** A subtree that one search follows. It has no cookie if its database refuses content sync, and is then polled. */
interface Subtree {
  readonly base: Dn;
  readonly cookie: Buffer | undefined;
}

export async function contentSync(session: FeedSession): Promise<never> {
  const subtrees = new Map<string, Subtree>();
  for (const root of session.roots) {
    for (const subtree of await findSubtrees(session, root)) subtrees.set(subtree.base.key, subtree);
  }
  const all = [...subtrees.values()];
  const polled = all.flatMap(({ base, cookie }) => (cookie ? [] : base));
  const followers = all.flatMap(({ base, cookie }) =>
    cookie ? (onStarted: () => void) => follow(session, { base, cookie }, onStarted) : [],
  );
  if (polled.length > 0) followers.push((onStarted) => pollSubtrees(session, polled, onStarted));
  // The feed is live once every subtree is being followed.
  const starting = new Set(followers);
  return Promise.race(
    followers.map((follower) =>
      follower(() => {
        if (starting.delete(follower) && starting.size === 0) session.options.onUpToDate();
      }),
    ),
  );
}

/** The subtree at `base`, and each database beneath it that needs a search of its own. */
async function findSubtrees(session: FeedSession, base: Dn): Promise<Subtree[]> {
  const subtrees: Subtree[] = [{ base, cookie: await fetchCurrentCookie(session, base) }];
  // Where syncprov already covers the subordinates, further searches on them can deadlock slapd.
  const subordinates = (await hasUngluedSubordinates(session, base))
    ? await findSubtreesOutsideSync(session, base, (...args) => runRefreshStage(session, ...args))
    : [];
  for (const suffix of [...subordinates, ...(await findSeparateNamingContexts(session, base))]) {
    try {
      const cookie = await fetchCurrentCookie(session, suffix);
      // From a subordinate that has its own, slapd reports the changes of only the innermost.
      if (await hasUngluedSubordinates(session, suffix))
        throw new FeedRefused('it has a subordinate database too');
      subtrees.push({ base: suffix, cookie });
    } catch (error) {
      if (!(error instanceof FeedRefused)) throw error;
      // The candidate was an ordinary entry that has just been deleted, and not the suffix of a database.
      if (error.code === RESULT.noSuchObject) continue;
      session.options.warnOnce(
        `${quote(suffix.text)} is in a database of its own, which refuses content sync (${error.message}). The gateway polls that subtree, so deletes there show only at their TTL. Put overlay glue before overlay syncprov in the top database.`,
      );
      subtrees.push({ base: suffix, cookie: undefined });
    }
  }
  return subtrees;
}

/**
 * Whether subordinate databases lie outside the syncprov overlay at `base`. If so, slapd ends a refresh with one Sync
 * Done control for each database, where otherwise it sends just one.
 */
async function hasUngluedSubordinates(session: FeedSession, base: Dn): Promise<boolean> {
  const { dnAttribute } = session.options.serverInfo.vendor;
  if (!dnAttribute) return false;
  const filter = equal(dnAttribute, base.wire);
  const controls = [syncRequest(MODE.refreshOnly)];
  const result = await session.search({ base, filter, attributeList: DN_ONLY, controls }, () => undefined);
  return result.controls.filter(({ oid }) => oid === SYNC_DONE).length > 1;
}

/**
 * Runs the refresh stage of a refreshAndPersist search and then abandons it, to see which entries the feed covers.
 * refreshOnly would not show that: slapd lets it continue into subordinate databases, whose later changes it does not
 * report.
 */
async function runRefreshStage(
  session: FeedSession,
  request: FeedSearch,
  onEntry: (feedEntry: FeedEntry) => void,
): Promise<LdapResult | undefined> {
  const refreshed = new AbortController();
  const onOtherMessage = (message: LdapMessage): void => {
    if (message.tag !== RESPONSE.reference && meaningOf(message) === 'refreshDone') refreshed.abort();
  };
  const controls = [syncRequest(MODE.refreshAndPersist)];
  try {
    return await session.search({ ...request, controls, onOtherMessage, signal: refreshed.signal }, onEntry);
  } catch (error) {
    if (refreshed.signal.aborted) return undefined;
    throw error;
  }
}

async function follow(
  session: FeedSession,
  { base, cookie }: { base: Dn; cookie: Buffer },
  refreshed: () => void,
): Promise<never> {
  const controls = [syncRequest(MODE.refreshAndPersist, cookie)];
  // Entries in the refresh stage changed before the feed went live, so they are ignored.
  const stage = { persisting: false };
  const onOtherMessage = (message: LdapMessage): void => {
    const meaning = message.tag === RESPONSE.reference ? 'other' : meaningOf(message);
    if (stage.persisting && meaning === 'other') session.options.onMissedChanges();
    if (stage.persisting || meaning !== 'refreshDone') return;
    stage.persisting = true;
    refreshed();
  };
  const request = { base, attributeList: session.attributeList, controls, persistent: true, onOtherMessage };
  const result = await session.search(request, (feedEntry) => stage.persisting && report(session, feedEntry));
  // The cookie is new, so it cannot have expired: this server accepts a cookie only for the search scope that
  // produced it (section 3.1).
  if (result.code === RESULT.syncRefreshRequired && !stage.persisting) {
    throw new FeedRefused(`it would have to download all of ${quote(base.text)} first`, result.code);
  }
  throw toFeedError(result, base);
}

/**
 * Gets a cookie for the server's current state, without which it would send every entry. A refresh of just the base
 * entry returns a cookie that is valid for the whole naming context.
 */
async function fetchCurrentCookie(session: FeedSession, base: Dn): Promise<Buffer> {
  const controls = [syncRequest(MODE.refreshOnly)];
  const result = await session.search(
    { base, scope: 'base', attributeList: DN_ONLY, controls },
    () => undefined,
  );
  if (result.code !== RESULT.success) throw toFeedError(result, base);
  const done = readControlValue(result.controls, SYNC_DONE);
  if (done?.peek() !== TAG.string) throw new FeedRefused('the server gave no cookie to start from');
  return done.bytes();
}

function report({ options }: FeedSession, { entry, completeEntry, controls }: FeedEntry): void {
  const state = readControlValue(controls, SYNC_STATE);
  const kind = state && STATES[state.integer(TAG.enumerated)];
  if (!kind || entry.dn.key === '') {
    options.onMissedChanges();
    return;
  }
  const id = state
    .bytes()
    .toString('hex')
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  options.onRawChange({ kind, id, dn: entry.dn, entry: completeEntry });
}

/** Classifies an intermediate response. In the persist stage, `other` stands for changes that name no entry. */
function meaningOf({ body }: LdapMessage): 'nothing' | 'refreshDone' | 'other' {
  if (body.peek() !== INTERMEDIATE.name || body.text(INTERMEDIATE.name) !== SYNC_INFO) return 'nothing';
  const info = new BerCursor(body.bytes(INTERMEDIATE.value));
  const tag = info.peek();
  if (tag === INFO.newCookie) return 'nothing';
  if (tag !== INFO.refreshDelete && tag !== INFO.refreshPresent) return 'other';
  const parts = info.enter(tag);
  if (parts.peek() === TAG.string) parts.bytes();
  return parts.peek() !== TAG.boolean || parts.integer(TAG.boolean) !== 0 ? 'refreshDone' : 'other';
}

function syncRequest(mode: number, cookie?: Buffer): Control {
  const value = encodeSequence((writer) => {
    writer.writeEnumeration(mode);
    if (cookie) writer.value(cookie);
  });
  return { oid: SYNC_REQUEST, critical: true, value };
}
