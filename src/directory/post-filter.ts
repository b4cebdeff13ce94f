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
  wanted: number,
  postFilter: PostFilter,
): MaybePromise<SearchResult> {
  const enough = wanted + Number(postFilter.hidesEntries);
  const attempt = (limit: number): MaybePromise<SearchResult> =>
    andThen(search(limit), (found) =>
      andThen(postFilter.shown(found.entries), (entries) => {
        if (found.more && entries.length < enough) return attempt(wanted + 1 + (limit - entries.length) * 2);
        return {
          entries: entries.length > wanted ? entries.slice(0, wanted) : entries,
          more: found.more || entries.length > wanted,
          referrals: found.referrals.filter((url) => postFilter.mayMention(parseLdapUrl(url)?.base ?? '')),
          warnings: found.warnings.map((warning) =>
            warning.dn === undefined || postFilter.mayMention(warning.dn) ? warning : unnamed(warning),
          ),
        };
      }),
    );
  return attempt(enough);
}

function unnamed({ code }: Warning): Warning {
  return { code, message: 'The directory returned an entry that cannot be served. It is left out.' };
}
