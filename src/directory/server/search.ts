import { DirgraphError } from '../../common/errors.js';
import { NEVER } from '../../ldap/filter.js';
import { EMPTY_SEARCH_RESULT, type SearchResult, type Search } from '../directory.js';
import { PAGED_RESULTS } from '../../ldap-client/controls.js';
import { list } from './list.js';
import type { SearchRunner } from './search-runner.js';
import { completeBySplitting } from './size-limit-split.js';

/** `Directory.search` on one endpoint. Referrals are returned, not followed. */
export async function search(runner: SearchRunner, request: Search): Promise<SearchResult> {
  const { endpoint } = runner;
  const { vendor } = endpoint.serverInfo;
  if (request.filter === NEVER || !endpoint.serves(request.base)) return EMPTY_SEARCH_RESULT;
  // With the caller's own paging control, one page would be mistaken for the whole result.
  if (request.options?.controls?.some(({ oid }) => oid === PAGED_RESULTS)) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      'The gateway pages by itself. Leave the paging control out, and use first and after.',
    );
  }

  // If the server lacks the subordinate scope, search the subtree and leave out its base entry.
  const emulated = request.scope === 'children' && !vendor.childrenScope;
  const query = emulated ? { ...request, scope: 'sub' as const, limit: request.limit + 1 } : request;
  const accumulated = await completeBySplitting(runner, query, await list(runner, query, query.limit));
  const entries = emulated
    ? accumulated.entries.filter(({ dn }) => !dn.equals(request.base))
    : accumulated.entries;
  return {
    entries: entries.slice(0, request.limit),
    more: entries.length > request.limit || accumulated.limitResult !== undefined,
    referrals: endpoint.withoutInternalReferrals(accumulated.referrals),
    warnings: accumulated.warnings,
  };
}
