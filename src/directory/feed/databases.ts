/**
 * Finds the subtrees that a search from above does not reach, because another database of the server holds them.
 *
 * slapd leaves a `subordinate` database out of a sync search of its superior, unless `overlay glue` is listed
 * before `overlay syncprov`. The search still succeeds, and the root DSE does not name such a database.
 */

import { chunks } from '../../common/lists.js';
import { outermost } from '../../ldap/ancestry.js';
import type { Dn } from '../../ldap/dn.js';
import { and, equal, or, present } from '../../ldap/filter.js';
import { DN_ONLY } from '../attribute-list.js';
import type { LdapResult } from '../../ldap-client/responses.js';
import { isOutage, isLimitExceeded, RESULT } from '../../ldap-client/result-codes.js';
import { toFeedError, type FeedSearch, type FeedEntry, type FeedSession } from './feed-session.js';

/**
 * The object classes that a database's suffix entry usually has. A search by `hasSubordinates` would find more
 * candidates, but has no index.
 */
const SUFFIX_CLASSES = `organizationalUnit organization domain dcObject country locality container nsContainer
  krbContainer applicationProcess organizationalRole namedObject nisMap`.split(/\s+/);
const MAX_CANDIDATES = 1000;
const DNS_PER_SEARCH = 100;
const TIME_LIMIT_SECONDS = 2;

/** Runs a search. Resolves to undefined if it sent all its entries and was then abandoned, and so has no result. */
type SearchFunction = (
  request: FeedSearch,
  onEntry: (feedEntry: FeedEntry) => void,
) => Promise<LdapResult | undefined>;

/** The suffixes of the subtrees under `root` that `syncSearch` does not cover when it starts at `root`. */
export async function findSubtreesOutsideSync(
  session: FeedSession,
  root: Dn,
  syncSearch: SearchFunction,
): Promise<Dn[]> {
  const { vendor, baseDns } = session.options.serverInfo;
  if (!vendor.dnAttribute) return [];
  const classes = or(SUFFIX_CLASSES.map((name) => equal('objectClass', name)));
  const filter = and([classes, present(vendor.dnAttribute)]);
  const request = { base: root, filter, sizeLimit: MAX_CANDIDATES, timeLimit: TIME_LIMIT_SECONDS };
  const all = await listDns(session, request);
  // slapd searches subordinate databases last, so a limit cuts them off first. Most lie just beneath the root.
  const children = all.complete ? [] : (await listDns(session, { ...request, scope: 'one' })).dns;
  const named = await findSearchableUnder(session, root, [...namingContextsOf(session), ...baseDns]);
  return findUnreached(session, { base: root, search: syncSearch }, [...all.dns, ...children, ...named]);
}

/**
 * The naming contexts under `root` that even a plain search from `root` does not reach. Their entries can only be
 * read by DN.
 */
export async function findSeparateNamingContexts(session: FeedSession, root: Dn): Promise<Dn[]> {
  const suffixes = await findUnreached(
    session,
    { base: root },
    await findSearchableUnder(session, root, namingContextsOf(session)),
  );
  return [
    ...suffixes,
    ...(await Promise.all(suffixes.map((suffix) => findSeparateNamingContexts(session, suffix)))).flat(),
  ];
}

function namingContextsOf({ options: { serverInfo } }: FeedSession): Dn[] {
  return serverInfo.namingContexts.flatMap((name) => serverInfo.subschema.tryDn(name) ?? []);
}

/** The DNs among `dns` that lie beneath `root`, and that this account can find by the vendor's `dnAttribute`. */
async function findSearchableUnder(session: FeedSession, root: Dn, dns: readonly Dn[]): Promise<Dn[]> {
  const { dnAttribute } = session.options.serverInfo.vendor;
  if (!dnAttribute) return [];
  const listings = await Promise.all(
    dns
      .filter((dn) => dn.isWithin(root, 'children'))
      .map((base) => listDns(session, { base, scope: 'base', filter: present(dnAttribute) })),
  );
  return listings.flatMap((listing) => listing.dns);
}

/** The outermost of the candidates that a subtree search from `base` does not return. */
async function findUnreached(
  session: FeedSession,
  { base, search }: { base: Dn; search?: SearchFunction },
  candidates: readonly Dn[],
): Promise<Dn[]> {
  const { dnAttribute } = session.options.serverInfo.vendor;
  if (!dnAttribute) return [];
  const beneath = new Map(candidates.filter((dn) => !dn.equals(base)).map((dn) => [dn.key, dn]));
  const missing: Dn[] = [];
  const pending = chunks([...beneath.values()], DNS_PER_SEARCH);
  for (const dns of pending) {
    const filter = or(dns.map((dn) => equal(dnAttribute, dn.wire)));
    const listing = await listDns(session, { base, filter }, search);
    const found = new Set(listing.dns.map(({ key }) => key));
    const rest = dns.filter(({ key }) => !found.has(key));
    if (listing.complete) missing.push(...rest);
    // A limit cut the search short. Search for the rest again, as long as that makes progress.
    else if (listing.limited && rest.length > 0 && rest.length < dns.length) pending.push(rest);
  }
  return outermost(missing);
}

async function listDns(
  session: FeedSession,
  request: Omit<FeedSearch, 'attributeList'>,
  search: SearchFunction = (...args) => session.search(...args),
): Promise<{ dns: Dn[]; complete: boolean; limited: boolean }> {
  const dns: Dn[] = [];
  const result = await search({ ...request, attributeList: DN_ONLY }, ({ entry }) => dns.push(entry.dn));
  if (!result) return { dns, complete: true, limited: false };
  if (isOutage(result)) throw toFeedError(result, request.base);
  return { dns, complete: result.code === RESULT.success, limited: isLimitExceeded(result) };
}
