import { DirgraphError } from '../../common/errors.js';
import { NEVER } from '../../ldap/filter.js';
import { EMPTY_SEARCH_RESULT, type SearchResult, type Search } from '../directory.js';
import { PAGED_RESULTS } from '../../ldap-client/controls.js';
import { list } from './list.js';
import type { SearchRunner } from './search-runner.js';
import { complete } from './size-limit-split.js';

export async function search(runner: SearchRunner, asked: Search): Promise<SearchResult> {
  const { endpoint } = runner;
  const { vendor } = endpoint.serverInfo;
  if (asked.filter === NEVER || !endpoint.serves(asked.base)) return EMPTY_SEARCH_RESULT;
  // The caller's one page would pass for the whole answer.
  if (asked.options?.controls?.some(({ oid }) => oid === PAGED_RESULTS)) {
    throw new DirgraphError(
      'BAD_USER_INPUT',
      'The gateway pages by itself. Leave the paging control out, and use first and after.',
    );
  }

  // Without the subordinate scope, the subtree is searched and its top left out.
  const emulated = asked.scope === 'children' && !vendor.childrenScope;
  const query = emulated ? { ...asked, scope: 'sub' as const, limit: asked.limit + 1 } : asked;
  const listing = await complete(runner, query, await list(runner, query, query.limit));
  const entries = emulated ? listing.entries.filter(({ dn }) => !dn.equals(asked.base)) : listing.entries;
  return {
    entries: entries.slice(0, asked.limit),
    more: entries.length > asked.limit || listing.cut !== undefined,
    referrals: endpoint.elsewhere(listing.referrals),
    warnings: listing.warnings,
  };
}
