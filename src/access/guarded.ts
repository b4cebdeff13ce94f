import {
  type Directory,
  type Found,
  type Holding,
  NOTHING_FOUND,
  type Reading,
  type Search,
} from '../directory/directory.js';
import { holding } from '../directory/holding.js';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import { DN_ONLY, type Selection } from '../directory/selection.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import type { Warning } from '../ldap/errors.js';
import { equal } from '../ldap/filter.js';
import { parseLdapUrl } from '../ldap/ldap-url.js';
import type { Hiding } from './hiding.js';

/** The directory as a caller may see it. It lies beneath every resolver, so no field can forget it. */
export class GuardedDirectory implements Directory {
  constructor(
    private readonly inner: Directory,
    private readonly hiding: Hiding,
  ) {}

  read(dns: readonly Dn[], selection: Selection): MaybePromise<readonly Reading[]> {
    const shown = dns.map((dn) => this.hiding.showsDn(dn));
    const asked = shown.includes(false) ? dns.filter((_dn, index) => shown[index]) : dns;
    return after(this.inner.read(asked, this.hiding.widen(selection)), (readings) => {
      let next = 0;
      return shown.map((isShown) => {
        const reading = isShown ? (readings[next++] ?? null) : null;
        return reading instanceof Entry ? this.hiding.view(reading) : reading;
      });
    });
  }

  holders(question: Holding, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    if (!this.hiding.mayMatch(question.attribute)) return values.map(() => []);
    const selection = this.hiding.widen(question.selection);
    const asked =
      selection.key === question.selection.key
        ? question
        : holding(question.attribute, question.among, selection);
    return after(this.inner.holders(asked, values), (lists) =>
      lists.map((list) => this.hiding.viewAll(list)),
    );
  }

  search(search: Search): MaybePromise<Found> {
    if (!this.hiding.showsDn(search.base)) return NOTHING_FOUND;
    const asked = {
      ...search,
      filter: this.hiding.filter(search.filter),
      selection: this.hiding.widen(search.selection),
      limit: search.limit + Number(this.hiding.hidesEntries),
    };
    return this.searchUntilFull(asked, search.limit);
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return after(this.read([dn], DN_ONLY), ([reading]) => {
      if (!(reading instanceof Entry)) return null;
      if (this.hiding.mayMatch(attribute)) return this.inner.compare(dn, attribute, value);
      const search = {
        base: dn,
        scope: 'base',
        filter: equal(attribute, value),
        selection: DN_ONLY,
        limit: 1,
      } as const;
      return after(this.search(search), (found) => found.entries.length > 0);
    });
  }

  /** Hidden entries take up places, and `more` must not speak of them, so it may take a longer search. */
  private searchUntilFull(search: Search, wanted: number): MaybePromise<Found> {
    return after(this.inner.search(search), (found) => {
      const entries = this.hiding.viewAll(found.entries);
      if (found.more && entries.length < wanted + Number(this.hiding.hidesEntries)) {
        const hidden = search.limit - entries.length;
        return this.searchUntilFull({ ...search, limit: wanted + 1 + hidden * 2 }, wanted);
      }
      return {
        entries: entries.length > wanted ? entries.slice(0, wanted) : entries,
        more: found.more || entries.length > wanted,
        referrals: found.referrals.filter((url) => this.hiding.mayMention(parseLdapUrl(url)?.base)),
        warnings: found.warnings.map((warning) =>
          this.hiding.mayMention(warning.dn) ? warning : unnamed(warning),
        ),
      };
    });
  }
}

function unnamed({ code }: Warning): Warning {
  return { code, message: 'The directory returned an entry that cannot be served. It is left out.' };
}
