import {
  type Directory,
  type SearchResult,
  type ValueLookup,
  EMPTY_SEARCH_RESULT,
  type ReadResult,
  readOne,
  type Search,
  type OnPage,
  type StreamedSearch,
  streamSearch,
} from '../../directory/directory.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { Task } from '../../common/task.js';
import { DN_ONLY, type AttributeList } from '../../directory/attribute-list.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry, type Value } from '../../ldap/entry.js';
import { equal } from '../../ldap/filter.js';
import type { HideRules } from './hide-rules.js';
import { pagesWithPostFilter, type PostFilter, searchWithPostFilter } from '../../directory/post-filter.js';

/** Applies the hide rules to a directory. Every resolver reads through this layer, so no field can bypass them. */
export class HideFilterDirectory implements Directory {
  constructor(
    private readonly inner: Directory,
    private readonly hideRules: HideRules,
    private readonly task = new Task(),
  ) {}

  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache = false,
  ): MaybePromise<readonly ReadResult[]> {
    const { hideRules } = this;
    const isVisible = (dn: Dn): boolean => hideRules.isDnVisible(dn);
    const visibleDns = dns.every(isVisible) ? dns : dns.filter(isVisible);
    return andThen(
      this.inner.read(visibleDns, hideRules.required.addTo(attributeList), noCache),
      (results) => {
        // `results` lines up with `visibleDns`. Put null back in the place of each hidden DN.
        let next = 0;
        return dns.map((dn) => (dn === visibleDns[next] ? this.toVisible(results[next++] ?? null) : null));
      },
    );
  }

  readOne(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult> {
    if (!this.hideRules.isDnVisible(dn)) return null;
    const result = readOne(this.inner, dn, this.hideRules.required.addTo(attributeList));
    return result instanceof Promise ? result.then(this.toVisible) : this.toVisible(result);
  }

  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    if (!this.hideRules.isSafeToMatch(lookup.attribute)) return values.map(() => []);
    return andThen(this.inner.findByValues(this.hideRules.required.addToLookup(lookup), values), (lists) =>
      mapAll(lists, (list) => this.hideRules.visibleEntriesInSlices(this.task, list)),
    );
  }

  search(search: Search): MaybePromise<SearchResult> {
    if (!this.hideRules.isDnVisible(search.base)) return EMPTY_SEARCH_RESULT;
    const filter = this.hideRules.stripHiddenTerms(search.filter);
    const attributeList = this.hideRules.required.addTo(search.attributeList);
    return searchWithPostFilter(
      (limit) => this.inner.search({ ...search, filter, attributeList, limit }),
      search.limit,
      this.postFilter(),
    );
  }

  async stream(search: StreamedSearch, onPage: OnPage): Promise<void> {
    if (!this.hideRules.isDnVisible(search.base)) return;
    const filter = this.hideRules.stripHiddenTerms(search.filter);
    const attributeList = this.hideRules.required.addTo(search.attributeList);
    await streamSearch(
      this.inner,
      { ...search, filter, attributeList },
      pagesWithPostFilter(onPage, this.postFilter()),
    );
  }

  readAll(
    dns: readonly Dn[],
    attributeList: AttributeList,
    needed: AttributeList,
  ): MaybePromise<readonly Entry[] | undefined> {
    const { hideRules, task } = this;
    return andThen(
      this.inner.readAll?.(hideRules.visibleDns(dns), hideRules.required.addTo(attributeList), needed),
      (entries) => entries && hideRules.visibleEntriesInSlices(task, entries),
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return andThen(this.readOne(dn, DN_ONLY), (result) => {
      if (!(result instanceof Entry)) return null;
      if (this.hideRules.isSafeToMatch(attribute)) return this.inner.compare(dn, attribute, value);
      // The server's compare would also match hidden attributes. A search can leave them out of its filter.
      const search = {
        base: dn,
        scope: 'base',
        filter: equal(attribute, value),
        attributeList: DN_ONLY,
        limit: 1,
      } as const;
      return andThen(this.search(search), (found) => found.entries.length > 0);
    });
  }

  private postFilter(): PostFilter {
    const { hideRules, task } = this;
    return {
      hidesEntries: hideRules.hidesEntries,
      visibleEntries: (entries) => hideRules.visibleEntriesInSlices(task, entries),
      visibleList: (list) => hideRules.visibleList(list),
      mayMention: (dn) => hideRules.mayMention(dn),
    };
  }

  /**
   * Checks the entry that came back, although the requested DN was checked already. The two DNs may differ: Active
   * Directory ignores accents, for example.
   */
  private readonly toVisible = (result: ReadResult): ReadResult =>
    result instanceof Entry ? this.hideRules.visibleEntry(result) : result;
}
