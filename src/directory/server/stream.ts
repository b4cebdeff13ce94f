/**
 * Delivers every entry that matches a query, a page at a time. The next page is requested once the last is consumed.
 */

import { digest } from '../../common/digest.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { NEVER } from '../../ldap/filter.js';
import type { OnPage, StreamedSearch } from '../directory.js';
import { DN_ONLY, attributeListFor } from '../attribute-list.js';
import { pagingCookieOf, NO_COOKIE, PAGED_RESULTS, pagedResults } from '../../ldap-client/controls.js';
import {
  cookieDroppedTwice,
  SearchAccumulator,
  refusesCookie,
  refusesPaging,
  SMALLER_PAGE_SIZES,
} from './list.js';
import type { LdapResult } from '../../ldap-client/responses.js';
import { toDirgraphError, RESULT } from '../../ldap-client/result-codes.js';
import type { ServerQuery, SearchRunner } from './search-runner.js';
import { searchByUuidRanges } from './size-limit-split.js';

/** Small, as entries may hold photos and a whole page is in memory at once. */
const PAGE_SIZE = 250;

type PageHandler = (
  accumulated: Pick<SearchAccumulator, 'entries' | 'referrals' | 'warnings'>,
) => Promise<void>;

type StreamedQuery = ServerQuery & Pick<StreamedSearch, 'scan'>;

export async function stream(runner: SearchRunner, request: StreamedQuery, onPage: OnPage): Promise<void> {
  const { endpoint } = runner;
  // If the server lacks the subordinate scope, search the subtree and leave out its base entry.
  const emulated = request.scope === 'children' && !endpoint.serverInfo.vendor.childrenScope;
  const query = emulated ? { ...request, scope: 'sub' as const } : request;
  if (query.filter === NEVER || !endpoint.serves(query.base)) return;
  const deliver: PageHandler = ({ entries, referrals, warnings }) =>
    onPage({
      entries: emulated ? entries.filter(({ dn }) => !dn.equals(query.base)) : entries,
      referrals: endpoint.withoutInternalReferrals(referrals),
      warnings,
    });

  // Delivered entries cannot be taken back, so a first pass for DNs alone finds out whether the search must be split.
  if (
    endpoint.splitsOverSizeLimit &&
    (await pages(runner, { ...query, attributeList: DN_ONLY }, () => Promise.resolve()))
  ) {
    const attributeList = attributeListFor([...query.attributeList.attributes, 'entryUUID']);
    for await (const part of searchByUuidRanges(runner, { ...query, attributeList }, {})) await deliver(part);
    return;
  }
  const limitResult = await pages(runner, query, deliver);
  if (limitResult) throw toDirgraphError(limitResult);
}

/** Reads every page. Resolves to the result that ended the search, if it exceeded a limit of the server. */
async function pages(
  runner: SearchRunner,
  query: StreamedQuery,
  onPage: PageHandler,
): Promise<LdapResult | undefined> {
  const { pool, serverInfo } = runner.endpoint;
  const largest = query.scan ? runner.endpoint.pageSize : PAGE_SIZE;
  const sizes = serverInfo.controls.includes(PAGED_RESULTS)
    ? [largest, ...SMALLER_PAGE_SIZES.filter((size) => size < largest)]
    : [];
  const deadline = performance.now() + (query.options?.timeLimit || Infinity) * 1000;
  let pagesDelivered = 0;
  const delivered = new DeliveredEntries();
  return pool.read(
    async (connection) => {
      for (let cookie = NO_COOKIE; ;) {
        const [size] = sizes;
        const paging = size === undefined ? [] : [pagedResults(size, cookie)];
        const controls = [...(query.options?.controls ?? []), ...paging];
        const reply = await runner.searchOn(connection, query, { controls }).catch((error: unknown) => {
          throw pagesDelivered > 0 ? asNonRetryable(error) : error;
        });
        if (size !== undefined && cookie.length === 0 && refusesPaging(reply.result)) {
          sizes.splice(0, /size/i.test(reply.result.diagnostic) ? 1 : sizes.length);
          continue;
        }
        if (cookie.length > 0 && refusesCookie(reply.result)) {
          if (delivered.hasRestarted) throw cookieDroppedTwice(reply.result);
          delivered.restart();
          cookie = NO_COOKIE;
          continue;
        }
        const { code } = reply.result;
        // After the first page, a missing base entry is a failure instead of an empty result.
        if (pagesDelivered > 0 && code !== RESULT.success && code !== RESULT.sizeLimitExceeded) {
          throw code === RESULT.adminLimitExceeded
            ? toDirgraphError(reply.result)
            : asNonRetryable(toDirgraphError(reply.result));
        }
        const accumulated = new SearchAccumulator().add(reply);
        if (accumulated.limitResult) return accumulated.limitResult;
        pagesDelivered++;
        const { entries, referrals, warnings } = accumulated;
        await onPage({ entries: delivered.filterNew(entries), referrals, warnings });
        cookie = code === RESULT.success ? pagingCookieOf(reply.result) : NO_COOKIE;
        if (cookie.length === 0) return undefined;
        // The server applies the time limit to each page separately, so the total is checked here.
        if (performance.now() > deadline)
          throw toDirgraphError({ ...reply.result, code: RESULT.timeLimitExceeded });
      }
    },
    { signal: runner.readContext.signal, stateful: true },
  );
}

/** The entries delivered so far, so that a restarted search repeats none, even if its order differs. */
class DeliveredEntries {
  /**
   * PERF: one string of digests for each page. A set of a million DNs would use more memory than the rest of an
   * export.
   */
  private readonly pages: string[] = [];
  private beforeRestart: ReadonlySet<string> | undefined;

  get hasRestarted(): boolean {
    return this.beforeRestart !== undefined;
  }

  restart(): void {
    this.beforeRestart = new Set(this.pages.splice(0).flatMap((page) => page.split(' ')));
  }

  /** The entries of a page that have not been delivered yet. */
  filterNew(entries: Entry[]): Entry[] {
    const { beforeRestart } = this;
    if (beforeRestart) return entries.filter((entry) => !beforeRestart.has(digestOf(entry)));
    this.pages.push(entries.map(digestOf).join(' '));
    return entries;
  }
}

function digestOf({ dn }: Entry): string {
  return digest(dn.text, 16);
}

/** Changes an error's code, so that `FailoverPool.read` does not retry the search and deliver entries twice. */
function asNonRetryable(error: unknown): unknown {
  return error instanceof DirgraphError ? new DirgraphError('DIRECTORY_ERROR', error.message) : error;
}
