import type { Found } from '../directory/directory.js';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import type { Entry } from '../ldap/entry.js';
import type { Warning } from '../ldap/errors.js';
import { parseLdapUrl } from '../ldap/ldap-url.js';

export interface Sieve {
  /** Whether entries are expected to be taken out, so that `more` may speak of nothing but those. */
  readonly hidesEntries: boolean;
  shown(entries: readonly Entry[]): MaybePromise<readonly Entry[]>;
  /** Whether a warning or referral may speak of this DN. */
  mayMention(dn: string): boolean;
}

/** Hidden entries take up places in a search, so a full answer may take a longer one. */
export function searchUntilFull(
  search: (limit: number) => MaybePromise<Found>,
  wanted: number,
  sieve: Sieve,
): MaybePromise<Found> {
  const enough = wanted + Number(sieve.hidesEntries);
  const attempt = (limit: number): MaybePromise<Found> =>
    after(search(limit), (found) =>
      after(sieve.shown(found.entries), (entries) => {
        if (found.more && entries.length < enough) return attempt(wanted + 1 + (limit - entries.length) * 2);
        return {
          entries: entries.length > wanted ? entries.slice(0, wanted) : entries,
          more: found.more || entries.length > wanted,
          referrals: found.referrals.filter((url) => sieve.mayMention(parseLdapUrl(url)?.base ?? '')),
          warnings: found.warnings.map((warning) =>
            warning.dn === undefined || sieve.mayMention(warning.dn) ? warning : unnamed(warning),
          ),
        };
      }),
    );
  return attempt(enough);
}

function unnamed({ code }: Warning): Warning {
  return { code, message: 'The directory returned an entry that cannot be served. It is left out.' };
}
