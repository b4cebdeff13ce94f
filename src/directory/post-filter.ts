/** Removes entries from a search result after the server has answered, and still fills the requested limit. */

import type { OnPage, SearchResult } from './directory.js';
import { lazyEntriesOf, withLazyEntries } from './lazy-entries.js';
import type { LazyList } from './list-edits.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import type { Warning } from '../common/errors.js';
import { parseLdapUrl } from '../ldap/ldap-url.js';

export interface PostFilter {
  /**
   * Whether entries are expected to be removed. If so, one extra entry is requested, so that `more` is true only when
   * another visible entry exists. Otherwise `more` would reveal that hidden entries match.
   */
  readonly hidesEntries: boolean;
  /** The entries that pass the filter, possibly with attributes removed. */
  visibleEntries(entries: readonly Entry[]): MaybePromise<readonly Entry[]>;
  /** The same for a patched list, if it follows from an earlier result and the edits since. */
  visibleList?(list: LazyList<Entry>): LazyList<Entry> | undefined;
  /** Whether a warning or referral may mention this DN. */
  mayMention(dn: string): boolean;
}

/**
 * Runs a search and filters its result. Removed entries count against the server's limit, so the search is repeated
 * with a higher limit until enough entries remain or there are no more.
 */
export function searchWithPostFilter(
  search: (limit: number) => MaybePromise<SearchResult>,
  maxEntries: number,
  postFilter: PostFilter,
): MaybePromise<SearchResult> {
  const needed = maxEntries + Number(postFilter.hidesEntries);
  const attempt = (limit: number): MaybePromise<SearchResult> =>
    andThen(search(limit), (result) => {
      const list = result.more ? undefined : lazyEntriesOf(result);
      const visible = list && postFilter.visibleList?.(list);
      if (visible && visible.length <= maxEntries)
        return withLazyEntries(visible, { more: false, ...visibleNotices(result, postFilter) });
      return andThen(postFilter.visibleEntries(result.entries), (entries) => {
        if (result.more && entries.length < needed)
          return attempt(maxEntries + 1 + (limit - entries.length) * 2);
        return {
          entries: entries.length > maxEntries ? entries.slice(0, maxEntries) : entries,
          more: result.more || entries.length > maxEntries,
          ...visibleNotices(result, postFilter),
        };
      });
    });
  return attempt(needed);
}

/** The same for `Directory.stream`: filters each page before `onPage` gets it. */
export function pagesWithPostFilter(onPage: OnPage, postFilter: PostFilter): OnPage {
  return async (page) =>
    onPage({ entries: await postFilter.visibleEntries(page.entries), ...visibleNotices(page, postFilter) });
}

type Notices = Pick<SearchResult, 'referrals' | 'warnings'>;

function visibleNotices({ referrals, warnings }: Notices, postFilter: PostFilter): Notices {
  return {
    referrals: referrals.filter((url) => postFilter.mayMention(parseLdapUrl(url)?.base ?? '')),
    warnings: warnings.map((warning) =>
      warning.dn === undefined || postFilter.mayMention(warning.dn) ? warning : withoutDn(warning),
    ),
  };
}

function withoutDn({ code }: Warning): Warning {
  return { code, message: 'The directory returned an entry that cannot be served. It is left out.' };
}
