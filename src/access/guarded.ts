import {
  type Directory,
  type Found,
  type Holding,
  NOTHING_FOUND,
  type Reading,
  readOne,
  type Search,
} from '../directory/directory.js';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import { DN_ONLY, type Selection } from '../directory/selection.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { equal } from '../ldap/filter.js';
import type { Hiding } from './hiding.js';
import { searchUntilFull } from './until-full.js';

/** The directory less what no caller sees. It lies beneath every resolver, so no field can forget it. */
export class GuardedDirectory implements Directory {
  constructor(
    private readonly inner: Directory,
    private readonly hiding: Hiding,
  ) {}

  read(dns: readonly Dn[], selection: Selection, passing = false): MaybePromise<readonly Reading[]> {
    const { hiding } = this;
    const isShown = (dn: Dn): boolean => hiding.showsDn(dn);
    const asked = dns.every(isShown) ? dns : dns.filter(isShown);
    return after(this.inner.read(asked, hiding.widener.selection(selection), passing), (readings) => {
      let next = 0;
      return dns.map((dn) => (dn === asked[next] ? this.viewOf(readings[next++] ?? null) : null));
    });
  }

  readOne(dn: Dn, selection: Selection): MaybePromise<Reading> {
    if (!this.hiding.showsDn(dn)) return null;
    const reading = readOne(this.inner, dn, this.hiding.widener.selection(selection));
    return reading instanceof Promise ? reading.then(this.viewOf) : this.viewOf(reading);
  }

  holders(question: Holding, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    if (!this.hiding.mayMatch(question.attribute)) return values.map(() => []);
    return after(this.inner.holders(this.hiding.widener.holding(question), values), (lists) =>
      lists.map((list) => this.hiding.shown(list)),
    );
  }

  search(search: Search): MaybePromise<Found> {
    if (!this.hiding.showsDn(search.base)) return NOTHING_FOUND;
    const filter = this.hiding.filter(search.filter);
    const selection = this.hiding.widener.selection(search.selection);
    return searchUntilFull(
      (limit) => this.inner.search({ ...search, filter, selection, limit }),
      search.limit,
      this.hiding,
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return after(this.readOne(dn, DN_ONLY), (reading) => {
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

  /** A server may answer to a spelling that is not the entry's own: Active Directory ignores accents. */
  private readonly viewOf = (reading: Reading): Reading =>
    reading instanceof Entry ? this.hiding.view(reading) : reading;
}
