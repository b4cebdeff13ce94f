import type { SearchResult } from './directory.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import type { Warning } from '../common/errors.js';
import { parseLdapUrl } from '../ldap/ldap-url.js';

export interface PostFilter {
  /** Whether entries are expected to be taken out, so that `more` may speak of nothing but those. */
  readonly hidesEntries: boolean;
  shown(entries: readonly Entry[]): MaybePromise<readonly Entry[]>;
  /** Whether a warning or referral may speak of this DN. */
  mayMention(dn: string): boolean;
}

/** Hidden entries take up places in a search, so a full answer may take a longer one. */
export function searchWithPostFilter(
  search: (limit: number) => MaybePromise<SearchResult>,
  maxEntries: number,
  postFilter: PostFilter,
): MaybePromise<SearchResult> {
  const needed = maxEntries + Number(postFilter.hidesEntries);
  const attempt = (limit: number): MaybePromise<SearchResult> =>
    andThen(search(limit), (result) =>
      andThen(postFilter.shown(result.entries), (entries) => {
        if (result.more && entries.length < needed)
          return attempt(maxEntries + 1 + (limit - entries.length) * 2);
        return {
          entries: entries.length > maxEntries ? entries.slice(0, maxEntries) : entries,
          more: result.more || entries.length > maxEntries,
          referrals: result.referrals.filter((url) => postFilter.mayMention(parseLdapUrl(url)?.base ?? '')),
          warnings: result.warnings.map((warning) =>
            warning.dn === undefined || postFilter.mayMention(warning.dn) ? warning : withoutDn(warning),
          ),
        };
      }),
    );
  return attempt(needed);
}

function withoutDn({ code }: Warning): Warning {
  return { code, message: 'The directory returned an entry that cannot be served. It is left out.' };
}
