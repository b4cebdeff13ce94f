/** The membership kind in which a group's members are the entries that match its LDAP URLs. */

import { digest } from '../../common/digest.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { DirgraphError } from '../../common/errors.js';
import { ALWAYS, and, type Filter, mapTerms, NEVER, or, present } from '../../ldap/filter.js';
import { parseLdapUrl } from '../../ldap/ldap-url.js';
import { memberAttributeNames } from '../../ldap/membership-attributes.js';
import { parseFilter } from '../../ldap/parse-filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Graph } from '../graph.js';
import { OWN_DN, type RowKeys } from '../row-keys.js';
import { searchResultSource, searchStream } from '../paging/result-source.js';
import { resolveSearchBases } from '../search-bases.js';
import { memoizePerModel, memoizePerRequest } from '../memoize.js';
import { entryMatcher, type EntryPredicate, valueTestFor } from '../conditions/entry-matcher.js';
import { warnOfInvalidValue } from '../values.js';
import type { MembershipKind } from './membership-kind.js';

/** The search that one LDAP URL describes. */
interface UrlSearch {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: Filter;
}

/** The group holds LDAP URLs, as in `memberURL`, and its members are the entries that match them. */
export function dynamicGroups(attribute: string): MembershipKind {
  return {
    attribute,
    isOnGroup: true,
    removalHint: `matches the group's ${attribute}. Change the entry or the URL`,
    members: (graph, group, type) =>
      urlSearchesOf(graph, group, type).map(({ base, scope, filter }) =>
        searchStream(graph, { searchBases: resolveSearchBases(graph.model, base, scope), filter }),
      ),
    groups: (graph, entry, type) =>
      andThen(loadDynamicGroups(graph, type), (groups) =>
        andThen(
          mapAll(groups, ({ includes }) => includes(entry)),
          (results) => groups.filter((_group, index) => results[index]).map(({ group }) => group),
        ),
      ),
    join: (graph, type) =>
      andThen(loadDynamicGroups(graph, type), (groups) => {
        const to = keysOfDynamicGroups(graph, groups);
        return to && { from: OWN_DN, to };
      }),
  };
}

/** Gives the DN keys of the dynamic groups that an entry is in. Undefined if only the server can evaluate some URL. */
function keysOfDynamicGroups({ model }: Graph, groups: readonly DynamicGroup[]): RowKeys | undefined {
  const searches = groups.flatMap(({ group, urlSearches }) =>
    urlSearches.map((search) => ({ ...search, key: group.dn.key })),
  );
  const tests = searches.map(({ filter }) => valueTestFor(model, filter));
  if (!tests.every((test) => test !== null)) return undefined;
  const definitions = searches.map(({ key, base, scope, filter }) => [
    key,
    base.key,
    scope,
    printFilter(filter),
  ]);
  return {
    name: `dynamic groups ${digest(JSON.stringify(definitions))}`,
    attributes: tests.flatMap(({ attributes }) => attributes),
    of: (row) =>
      searches
        .filter(({ base, scope }, index) => row.dn.isWithin(base, scope) && tests[index]?.accepts(row))
        .map(({ key }) => key),
  };
}

interface DynamicGroup {
  readonly group: Entry;
  readonly urlSearches: readonly UrlSearch[];
  readonly includes: EntryPredicate;
}

/**
 * PERF: one query object for each model. Roles need it in every request, and the cache must print each new filter
 * object.
 */
const dynamicGroupsQuery = memoizePerModel((model) => ({
  searchBases: resolveSearchBases(model),
  filter: and([
    model.classes.filterFor('Group'),
    or(memberAttributeNames('url').map((name) => present(name))),
  ]),
}));

function loadDynamicGroups(graph: Graph, type: AttributeType): MaybePromise<DynamicGroup[]> {
  return memoizePerRequest(graph, 'dynamic groups', type.key, () => listDynamicGroups(graph, type));
}

/** Lists every dynamic group with a test of its URLs. No server can be asked which URLs match a given entry. */
function listDynamicGroups(graph: Graph, type: AttributeType): MaybePromise<DynamicGroup[]> {
  return andThen(
    searchResultSource(graph, dynamicGroupsQuery(graph.model)).firstPage(graph.limits.scan),
    (listed) => {
      graph.checkScan(listed.more ? Infinity : listed.entries.length);
      return listed.entries.map((group) => {
        const urlSearches = urlSearchesOf(graph, group, type);
        return { group, urlSearches, includes: predicateFor(graph, urlSearches) };
      });
    },
  );
}

function predicateFor(graph: Graph, searches: readonly UrlSearch[]): EntryPredicate {
  const tests = searches.map(({ base, scope, filter }): EntryPredicate => {
    const matches = entryMatcher(graph, filter);
    return (entry) => entry.dn.isWithin(base, scope) && matches(entry);
  });
  return (entry) =>
    andThen(
      mapAll(tests, (test) => test(entry)),
      (results) => results.includes(true),
    );
}

function urlSearchesOf(graph: Graph, group: Entry, type: AttributeType): UrlSearch[] {
  return group.values(type.key).flatMap((value) => {
    const search = parseUrlSearch(graph, value);
    if (!search) warnOfInvalidValue(graph, group, type, value);
    return search ?? [];
  });
}

function parseUrlSearch({ model }: Graph, value: Value): UrlSearch | undefined {
  const url = typeof value === 'string' ? parseLdapUrl(value) : undefined;
  if (url?.host !== '') return undefined;
  try {
    // A term on an unknown attribute is Undefined (RFC 4511, section 4.5.1.7): negated or not, it matches no entry.
    const filter = mapTerms(parseFilter(url.filter), (term, negated) => {
      if (term.attribute === undefined || model.subschema.attribute(term.attribute)) return term;
      return negated ? ALWAYS : NEVER;
    });
    return { base: model.subschema.dn(url.base), scope: url.scope, filter };
  } catch (error) {
    if (error instanceof DirgraphError) return undefined;
    throw error;
  }
}
