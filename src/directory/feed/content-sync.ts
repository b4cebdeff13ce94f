/**
 * The change feed by content synchronization (syncrepl, RFC 4533) in refreshAndPersist mode. It starts from the
 * server's current state, so it downloads no existing entries, or resumes from the cookie of an earlier session.
 */

import type { Dn } from '../../ldap/dn.js';
import { quote } from '../../common/errors.js';
import { equal } from '../../ldap/filter.js';
import { DN_ONLY } from '../attribute-list.js';
import { TAG } from '../../ldap-client/ber.js';
import { readControlValue } from '../../ldap-client/controls.js';
import { RESPONSE, type LdapMessage, type LdapResult } from '../../ldap-client/responses.js';
import { isOutage, RESULT } from '../../ldap-client/result-codes.js';
import { findSeparateNamingContexts, findSubtreesOutsideSync } from './databases.js';
import { pollSubtrees } from './polling.js';
import {
  MODE,
  readSyncInfo,
  readSyncState,
  SYNC_DONE,
  syncRequest,
  type SyncState,
} from './sync-messages.js';
import { SyncRefresh } from './sync-refresh.js';
import {
  CannotResume,
  toFeedError,
  FeedRefused,
  type FeedSearch,
  type FeedEntry,
  type FeedSession,
} from './feed-session.js';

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
  const bases = all.map(({ base }) => base);
  const polled = all.flatMap(({ base, cookie }) => (cookie ? [] : base));
  const followers = all.flatMap(({ base, cookie }) =>
    cookie ? (onStarted: () => void) => follow(session, { base, cookie, bases }, onStarted) : [],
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
    if (message.tag !== RESPONSE.reference && readSyncInfo(message)?.isRefreshDone) refreshed.abort();
  };
  const controls = [syncRequest(MODE.refreshAndPersist)];
  try {
    return await session.search({ ...request, controls, onOtherMessage, signal: refreshed.signal }, onEntry);
  } catch (error) {
    if (refreshed.signal.aborted) return undefined;
    throw error;
  }
}

/** `cookie` stands for the server's current state. `bases` are those of all the subtrees, this one included. */
async function follow(
  session: FeedSession,
  { base, cookie: currentCookie, bases }: { base: Dn; cookie: Buffer; bases: readonly Dn[] },
  refreshed: () => void,
): Promise<never> {
  const { positions, onMissedChanges } = session.options;
  const positionName = `cookie ${base.key}`;
  const saved = session.savedPosition(positionName);
  let cookie = saved === undefined ? currentCookie : Buffer.from(saved, 'base64');
  // Unless the session resumes, the changes in the refresh stage came before the feed went live, and are ignored.
  const refresh = saved === undefined ? undefined : new SyncRefresh(session, { base, bases, cookie });
  const stage = { persisting: false };
  const advance = (newCookie: Buffer | undefined): void => {
    cookie = newCookie ?? cookie;
    if (stage.persisting) positions.set(positionName, cookie.toString('base64'));
  };
  const onEntry = (feedEntry: FeedEntry): void => {
    const state = readSyncState(feedEntry.controls);
    if (stage.persisting) report(session, feedEntry, state);
    else refresh?.onEntry(feedEntry, state);
    advance(state?.cookie);
  };
  const onOtherMessage = (message: LdapMessage): void => {
    const info = message.tag === RESPONSE.reference ? undefined : readSyncInfo(message);
    if (!stage.persisting) {
      if (info) refresh?.onInfo(info);
      if (info?.isRefreshDone && (refresh?.report() ?? true)) {
        stage.persisting = true;
        advance(info.cookie);
        refreshed();
      }
    } else if (
      message.tag === RESPONSE.reference ||
      (info && info.kind !== 'newCookie' && !info.isRefreshDone)
    ) {
      // It stands for changes that name no entry.
      onMissedChanges();
    }
    advance(info?.cookie);
  };
  const controls = [syncRequest(MODE.refreshAndPersist, cookie)];
  const request = { base, attributeList: session.attributeList, controls, persistent: true, onOtherMessage };
  const result = await Promise.race([session.search(request, onEntry), ...(refresh ? [refresh.failed] : [])]);
  if (refresh && !stage.persisting && !isOutage(result))
    throw new CannotResume(toFeedError(result, base).message);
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

function report(
  { options }: FeedSession,
  { entry, completeEntry }: FeedEntry,
  state: SyncState | undefined,
): void {
  if (!state || state.kind === 'present' || entry.dn.key === '') options.onMissedChanges();
  else options.onRawChange({ kind: state.kind, id: state.id, dn: entry.dn, entry: completeEntry });
}
