/** A search or a value lookup, prepared for deciding which changes affect its cached result. */

import { LRUCache } from 'lru-cache';
import { detachString } from '../../common/detach-string.js';
import type { Search, ValueLookup } from '../../directory/directory.js';
import type { Dn, Scope } from '../../ldap/dn.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { and, equal, type Filter, type FilterTerm, mapTerms, termsOf } from '../../ldap/filter.js';
import { MEMBER_LIST_KEYS } from '../../ldap/membership-attributes.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { ChangeDetail } from '../invalidation/unread-changes.js';
import { type EntryTest, isMemberTerm, type Ternary } from './change-impact.js';
import type { ChangedEntryTest } from './changed-values-index.js';
import { categoriesBehind, Dependencies } from './dependencies.js';
import { looseKeyOf } from './group-members.js';
import type { ListContext } from './list-context.js';

export interface ListQuery {
  /** As a loose DN. Undefined for a value lookup, which searches every base DN. */
  readonly base: Dn | undefined;
  readonly scope: Scope;
  /** What finds the same entries when it is sent to the server for one DN. Undefined if nothing does. */
  filter(): Filter | undefined;
  /** Whether a changed entry in scope is in the result. */
  matches(entry: Entry): Ternary;
  /** False only if no entry that changed after `version` matches. */
  mayMatchSince(version: number): boolean;
  /** Whether the server may have changed the result by rewriting links or back links, after a change since `version`. */
  rewrittenSince(version: number): boolean;
  /** Whether the server's expansion of dynamic groups may have changed the result. */
  expandedSince(version: number): boolean;
  /** The loose keys of the DNs that `rewrittenSince` depends on. Undefined if it depends on more than some DNs. */
  dnKeys(): string[] | undefined;
  readonly detail: ChangeDetail;
  readonly hasBackLinks: boolean;
}

/** Prepared filters are kept up to this total length of their text. One takes about 30 times as much memory. */
const MAX_PREPARED_FILTER_LENGTH = 500_000;

/** Prepares searches, and keeps those in recent use. */
export class SearchQueries {
  private readonly byFilter = new LRUCache<string, FilterQuery>({
    maxSize: MAX_PREPARED_FILTER_LENGTH,
    sizeCalculation: (_query, key) => key.length,
  });

  /** `cacheKey` identifies the search, with its attribute list. */
  get(cacheKey: string, search: Search, context: ListContext): ListQuery {
    let query = this.byFilter.get(cacheKey);
    if (!query) this.byFilter.set(detachString(cacheKey), (query = new FilterQuery(search, context)));
    return query;
  }
}

class FilterQuery implements ListQuery {
  readonly base: Dn;
  readonly scope: Scope;
  readonly detail: ChangeDetail;
  readonly hasBackLinks: boolean;
  private readonly ownFilter: Filter;
  private readonly dependencies: Dependencies;
  private entryTest: EntryTest | undefined;
  private changedEntryTest: ChangedEntryTest | undefined;

  constructor(
    { base, scope, filter }: Search,
    private readonly context: ListContext,
  ) {
    const { subschema, changeImpact, rowAttributes } = context;
    // The search may spell its base in a way that only the server takes for the same DN.
    this.base = subschema.dn(detachString(base.text)).loose;
    this.scope = scope;
    this.ownFilter = mapTerms(filter, detachTerm);
    const terms = termsOf(this.ownFilter);
    this.dependencies = new Dependencies(terms, rowAttributes, context);
    this.detail = changeImpact && terms.some((term) => isMemberTerm(term, subschema)) ? 'members' : 'entry';
    this.hasBackLinks = this.dependencies.hasCategories;
  }

  filter(): Filter {
    return this.ownFilter;
  }

  matches(entry: Entry): Ternary {
    return (this.entryTest ??= this.context.changeImpact?.matcher(this.ownFilter))?.(entry);
  }

  mayMatchSince(version: number): boolean {
    return (this.changedEntryTest ??= this.context.changedValues?.testFor(this.ownFilter))?.(version) ?? true;
  }

  rewrittenSince(version: number): boolean {
    return this.dependencies.changedSince(version);
  }

  dnKeys(): string[] | undefined {
    return this.dependencies.dnKeys();
  }

  expandedSince(version: number): boolean {
    const { dynamicGroups, invalidationLog } = this.context;
    return dynamicGroups?.filterMatchesChangedSince(invalidationLog, version, this.ownFilter) ?? false;
  }
}

/** A term whose texts are copies. Those in a request may be slices that would keep its whole body in memory. */
function detachTerm(term: FilterTerm): FilterTerm {
  const detach = (value: unknown): unknown =>
    Array.isArray(value) ? value.map(detach) : typeof value === 'string' ? detachString(value) : value;
  return Object.fromEntries(Object.entries(term).map(([name, value]) => [name, detach(value)])) as FilterTerm;
}

/** What the lookups of all values have in common. */
export class LookupQueries {
  readonly type: AttributeType | undefined;
  readonly detail: ChangeDetail;
  readonly hasBackLinks: boolean;
  readonly dependencies: Dependencies;
  readonly matchesRestriction: EntryTest | undefined;

  constructor(
    readonly lookup: ValueLookup,
    readonly context: ListContext,
  ) {
    const { subschema, changeImpact, rowAttributes } = context;
    const terms = termsOf(lookup.restriction);
    this.type = subschema.attribute(lookup.attribute);
    const isOnMembers =
      MEMBER_LIST_KEYS.includes(this.type?.key ?? '') || terms.some((term) => isMemberTerm(term, subschema));
    const backLinks = categoriesBehind([lookup.attribute], context).length > 0 ? [lookup.attribute] : [];
    this.dependencies = new Dependencies(terms, [...rowAttributes, ...backLinks], context);
    this.detail = changeImpact && isOnMembers ? 'members' : 'entry';
    this.hasBackLinks = this.dependencies.hasCategories;
    this.matchesRestriction = changeImpact?.matcher(lookup.restriction);
  }

  get(value: Value): ListQuery {
    return new LookupQuery(this, value);
  }
}

class LookupQuery implements ListQuery {
  readonly base = undefined;
  readonly scope = 'sub';
  /** The value's loose key. Undefined if the value is invalid, or the attribute unknown. */
  private readonly key: string | undefined;

  constructor(
    private readonly shared: LookupQueries,
    private readonly value: Value,
  ) {
    this.key = shared.type && looseKeyOf(shared.type, value, shared.context.subschema);
  }

  get detail(): ChangeDetail {
    return this.shared.detail;
  }

  get hasBackLinks(): boolean {
    return this.shared.hasBackLinks;
  }

  filter(): Filter | undefined {
    const { lookup, type, context } = this.shared;
    // A lookup finds `uniqueMember` values with a UID too, which this filter would not. And where the server expands
    // groups, a change to one can alter the members of others.
    if (type?.kind === 'nameAndUid' || (context.dynamicGroups && this.detail === 'members')) return undefined;
    return and([lookup.restriction, equal(lookup.attribute, this.value)]);
  }

  matches(entry: Entry): Ternary {
    const { type, matchesRestriction, context } = this.shared;
    const isAllowed = matchesRestriction?.(entry);
    if (isAllowed === false) return false;
    if (!type || this.key === undefined) return undefined;
    return context.changeImpact?.holds(entry, type, this.key) && isAllowed;
  }

  mayMatchSince(version: number): boolean {
    const { type, context } = this.shared;
    return (
      !type ||
      this.key === undefined ||
      (context.changedValues?.mayHoldSince(version, type, this.key) ?? true)
    );
  }

  rewrittenSince(version: number): boolean {
    const { type, dependencies, context } = this.shared;
    const { subtrees } = context.invalidationLog;
    return (
      dependencies.changedSince(version) ||
      (this.key !== undefined && holdsDns(type?.kind) && subtrees.includeSince(version, this.key))
    );
  }

  dnKeys(): string[] | undefined {
    const { type, dependencies } = this.shared;
    return dependencies.dnKeys()?.concat(this.key !== undefined && holdsDns(type?.kind) ? this.key : []);
  }

  expandedSince(version: number): boolean {
    const { lookup, context } = this.shared;
    const term = { attribute: lookup.attribute, value: this.value };
    return context.dynamicGroups?.valueMatchesChangedSince(context.invalidationLog, version, term) ?? false;
  }
}
