/** Lists the entries that match a query: with one request if that is enough, and otherwise in pages (RFC 2696). */

import type { Entry } from '../../ldap/entry.js';
import { approximateBytes } from '../../ldap/entry-size.js';
import { DirgraphError, type Warning } from '../../common/errors.js';
import type { Channel } from '../../ldap-client/connection.js';
import { pagingCookieOf, NO_COOKIE, PAGED_RESULTS, pagedResults } from '../../ldap-client/controls.js';
import type { LdapResult } from '../../ldap-client/responses.js';
import {
  describeResult,
  toDirgraphError,
  isLimitExceeded,
  isNoSuchEntry,
  RESULT,
} from '../../ldap-client/result-codes.js';
import type { SearchReply } from './search-reply.js';
import { MAX_PAGE_SIZE } from './endpoint.js';
import type { ServerQuery, SearchRunner } from './search-runner.js';

/** The page sizes to try in turn, when a server refuses a size as too large without stating its maximum. */
export const SMALLER_PAGE_SIZES = [500, 200, 100, 50, 20, 10, 5, 1];

/** Collects the replies to the requests that make up one search. */
export class SearchAccumulator {
  /** May hold more entries than the limit that was asked for. */
  readonly entries: Entry[] = [];
  readonly referrals = new Set<string>();
  readonly warnings: Warning[] = [];
  /** The result that ended the search, if it exceeded a size or administrative limit. */
  limitResult: LdapResult | undefined;

  /** Adds one reply, and throws if its result is a failure. */
  add({ entries, references, warnings, result }: SearchReply): this {
    for (const entry of entries) this.entries.push(entry);
    for (const url of [...references, ...result.referrals]) this.referrals.add(url);
    this.warnings.push(...warnings);
    const isBaseMissing = isNoSuchEntry(result) && this.entries.length === 0;
    if (isLimitExceeded(result)) this.limitResult = result;
    else if (result.code !== RESULT.success && result.code !== RESULT.referral && !isBaseMissing) {
      throw toDirgraphError(result);
    }
    return this;
  }

  /** Whether a limit ended the search before it had returned `limit` entries and shown that more exist. */
  isTruncatedBefore(limit: number): this is { limitResult: LdapResult } {
    if (!this.limitResult) return false;
    // `sizeLimitExceeded` itself shows that another entry matches. After any other limit, that takes an extra entry.
    return this.entries.length < (this.limitResult.code === RESULT.sizeLimitExceeded ? limit : limit + 1);
  }
}

/** Reads one entry past `limit`, to learn whether there are more. */
export function list(runner: SearchRunner, query: ServerQuery, limit: number): Promise<SearchAccumulator> {
  return limit < MAX_PAGE_SIZE ? listSmall(runner, query, limit) : listPaged(runner, query, limit);
}

/**
 * For a query that probably matches less than a page. It tries an unpaged search first, which can share a connection
 * and leaves no state on the server.
 */
export async function listSmall(
  runner: SearchRunner,
  query: ServerQuery,
  limit: number,
): Promise<SearchAccumulator> {
  const sizeLimit = Math.min(limit + 1, MAX_PAGE_SIZE);
  const accumulated = new SearchAccumulator().add(await runner.search(query, { sizeLimit }));
  const worthPaging = accumulated.entries.length !== runner.knownSizeLimit;
  return accumulated.isTruncatedBefore(limit) && worthPaging ? listPaged(runner, query, limit) : accumulated;
}

async function listPaged(
  runner: SearchRunner,
  query: ServerQuery,
  limit: number,
): Promise<SearchAccumulator> {
  const { pool, serverInfo } = runner.endpoint;
  const use = { signal: runner.readContext.signal, stateful: true };
  const paged = serverInfo.controls.includes(PAGED_RESULTS)
    ? await pool.read((connection) => readPages(runner, connection, { ...query, limit }), use)
    : undefined;
  const accumulated =
    paged ?? new SearchAccumulator().add(await runner.search(query, { sizeLimit: limit + 1 }));
  if (accumulated.limitResult?.code === RESULT.sizeLimitExceeded && accumulated.entries.length <= limit) {
    runner.knownSizeLimit = accumulated.entries.length;
  }
  return accumulated;
}

/** Resolves to undefined if the server does not let this account use paging. */
async function readPages(
  runner: SearchRunner,
  connection: Channel,
  query: ServerQuery & { readonly limit: number },
): Promise<SearchAccumulator | undefined> {
  const { endpoint } = runner;
  const { controls = [], timeLimit = 0 } = query.options ?? {};
  const deadline = performance.now() + (timeLimit || Infinity) * 1000;
  let accumulated = new SearchAccumulator();
  let cookie = NO_COOKIE;
  let hasRestarted = false;
  let bytes = 0;
  const requestPage = (size: number): Promise<SearchReply> =>
    runner.searchOn(connection, query, { controls: [...controls, pagedResults(size, cookie)] });

  for (;;) {
    const size = Math.min(endpoint.pageSize, query.limit + 1 - accumulated.entries.length);
    const reply = await requestPage(size);
    if (cookie.length === 0 && refusesPaging(reply.result)) {
      const smaller = SMALLER_PAGE_SIZES.find((other) => other < size);
      if (smaller === undefined || !/size/i.test(reply.result.diagnostic)) return undefined;
      endpoint.pageSize = Math.min(endpoint.pageSize, smaller);
      continue;
    }
    if (cookie.length > 0 && refusesCookie(reply.result)) {
      if (hasRestarted) throw cookieDroppedTwice(reply.result);
      hasRestarted = true;
      accumulated = new SearchAccumulator();
      bytes = 0;
      cookie = NO_COOKIE;
      continue;
    }
    accumulated.add(reply);
    cookie = reply.result.code === RESULT.success ? pagingCookieOf(reply.result) : NO_COOKIE;
    if (cookie.length === 0) return accumulated;
    if (accumulated.entries.length > query.limit) {
      await requestPage(0);
      return accumulated;
    }
    for (const entry of reply.entries) bytes += approximateBytes(entry);
    runner.readContext.checkResultSize?.(bytes);
    // The server applies the time limit to each page separately, so the total is checked here.
    if (performance.now() > deadline)
      throw toDirgraphError({ ...reply.result, code: RESULT.timeLimitExceeded });
  }
}

/** slapd says "illegal pagedResults page size" or "pagedResults control not allowed". */
export function refusesPaging({ code, diagnostic }: LdapResult): boolean {
  return code === RESULT.adminLimitExceeded && /page/i.test(diagnostic);
}

/**
 * Whether the server rejected the cookie of a later page. Active Directory drops the oldest cookies when its pool of
 * them is full, and then says only "Error processing control". slapd says "paged results cookie is invalid".
 */
export function refusesCookie({ code, diagnostic }: LdapResult): boolean {
  if (code === RESULT.unavailableCriticalExtension) return true;
  return code !== RESULT.success && /cookie|error processing control/i.test(diagnostic);
}

export function cookieDroppedTwice(result: LdapResult): DirgraphError {
  return new DirgraphError(
    'DIRECTORY_ERROR',
    `The directory dropped the paging cookie of this search twice, answering ${describeResult(result)}. Try again later; on Active Directory, raise MaxResultSetSize in the LDAP policy.`,
    { ldap: toDirgraphError(result).extensions.ldap },
  );
}
