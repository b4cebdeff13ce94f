/** What makes a view: search bases, a filter and a caller's access. It also rules out entries with no I/O. */

import { digest } from '../../common/digest.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Directory } from '../../directory/directory.js';
import type { Dn } from '../../ldap/dn.js';
import type { Entry } from '../../ldap/entry.js';
import { ALWAYS, type Filter, type FilterTerm, mapTerms, NEVER, termsOf } from '../../ldap/filter.js';
import { BITWISE_RULES } from '../../ldap/matching-rules.js';
import { matcher } from '../../ldap/matching.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { holdsDns } from '../../ldap/value-kinds.js';
import type { Model } from '../../model/model.js';
import type { SearchBase } from '../paging/result-source.js';

export interface ViewQuery {
  readonly searchBases: readonly SearchBase[];
  readonly filter: Filter;
}

/** The part of a caller's permissions that decides which entries one query finds. */
export interface ViewAccess {
  /** Equal for two callers only if the query finds the same entries for both. */
  readonly key: string;
  readonly callerKey: string;
  /** Whether the caller reads as the service account. If not, only the server can say what they see. */
  readonly isServiceAccount: boolean;
  /** Which entries in scope the rules give: all, only those related to the caller, or some others. */
  readonly reach: 'all' | 'related' | 'some';
  readonly dependsOnManagers: boolean;
  /** The attributes that the hide rules and the grants read. */
  readonly attributes: readonly string[];
  /** Whether the caller may see an entry, but not this attribute of it. */
  mayMask(type: AttributeType): boolean;
  /** False only if no grant covers the entry. `managerKeys` has the DN keys of its chain of managers. */
  mayRead(entry: Entry, managerKeys: ReadonlySet<string>): boolean;
  /** The directory beneath the cache, with the hide rules and the grants applied. */
  open(signal: AbortSignal): Directory;
  /** Applies the grants to entries that have `attributes`. One result for each, null if it is not visible. */
  authorize(entries: readonly Entry[], signal: AbortSignal): MaybePromise<readonly (Entry | null)[]>;
}

export interface ViewEnvironment {
  readonly model: Model;
  /** The attributes that the entry in a change has. */
  readonly feedAttributes: ReadonlySet<string>;
  readonly hasFeed: boolean;
}

/** A compiled term takes up to 1 kB, so a longer filter is not kept compiled. */
const MAX_COMPILED_TERMS = 32;

/** The attributes that a term reads. Undefined unless the gateway can evaluate it on those alone. */
export function attributesOfTerm(
  { catalog, serverInfo }: Model,
  term: FilterTerm,
): AttributeType[] | undefined {
  if (term.kind === 'approx' || term.attribute === undefined) return undefined;
  if (term.kind === 'extensible' && (term.dnAttributes || !BITWISE_RULES.has(term.rule ?? '')))
    return undefined;
  const type = catalog.attribute(term.attribute);
  if (!type || catalog.attributes(serverInfo.vendor.computedAttributes).includes(type)) return undefined;
  return type.subtypes.some((subtype) => catalog.hidden.has(subtype)) ? undefined : [type, ...type.subtypes];
}

export function viewKeyOf({ searchBases, filter }: ViewQuery, access: ViewAccess): string {
  return digest(JSON.stringify([keyOfSearchBases(searchBases), printFilter(filter), access.key]));
}

export function keyOfSearchBases(searchBases: readonly SearchBase[]): string {
  return JSON.stringify(searchBases.map(({ base, scope }) => [base.key, scope]));
}

export class ViewDefinition {
  readonly searchBases: readonly SearchBase[];
  readonly filter: Filter;
  /** A filter that matches at least the entries that `filter` matches for this caller, as the service account reads them. */
  readonly prefilter: Filter;
  /** The attributes that the prefilter and the rules read, but the entry in a change lacks. */
  readonly extraAttributes: readonly string[];
  /** Whether the view's entries can be picked from a scan that the service account makes for several views. */
  readonly canShareScan: boolean;
  /** Whether an entry can enter or leave the view with no change reported for it, as when its manager's manager changes. */
  readonly changesSilently: boolean;
  /** False only for an entry that `prefilter` does not match. */
  readonly mayMatch: (entry: Entry) => boolean;

  constructor(
    { searchBases, filter }: ViewQuery,
    readonly access: ViewAccess,
    { model, feedAttributes, hasFeed }: ViewEnvironment,
  ) {
    this.searchBases = searchBases;
    this.filter = filter;
    // What the gateway cannot evaluate is taken to match. An attribute that may be masked can only fail to match.
    const relaxed = mapTerms(filter, (term, negated) => {
      const types = attributesOfTerm(model, term);
      if (!types) return negated ? NEVER : ALWAYS;
      return negated && types.some((type) => access.mayMask(type)) ? NEVER : term;
    });
    this.prefilter = access.isServiceAccount ? relaxed : ALWAYS;

    const termTypes = termsOf(filter).map((term) => attributesOfTerm(model, term));
    const names = new Set([
      ...termTypes.flatMap((types) => types ?? []).map(({ name }) => name),
      ...access.attributes,
    ]);
    this.extraAttributes = access.isServiceAccount
      ? [...names].filter((name) => !feedAttributes.has(name))
      : [];
    const isLocal =
      access.isServiceAccount && !termTypes.includes(undefined) && this.extraAttributes.length === 0;
    const isShort = termTypes.length <= MAX_COMPILED_TERMS;
    this.canShareScan = isLocal && isShort && access.reach !== 'related';
    // A server may rewrite links and hasSubordinates without reporting it.
    const isRewritten = (name: string): boolean =>
      name === 'hasSubordinates' || holdsDns(model.subschema.attribute(name)?.kind);
    this.changesSilently = !hasFeed || !isLocal || [...names].some(isRewritten);
    this.mayMatch = isShort ? matcher(this.prefilter, model.subschema) : () => true;
  }

  isInScope(dn: Dn): boolean {
    for (const { base, scope } of this.searchBases) if (dn.isWithin(base, scope)) return true;
    return false;
  }

  /** The part of the scope that is at or beneath this DN. */
  searchBasesUnder(top: Dn): SearchBase[] {
    return this.searchBases.flatMap((searchBase): SearchBase[] => {
      const { base, scope } = searchBase;
      if (base.isWithin(top)) return [searchBase];
      return top.isWithin(base, scope) ? [{ base: top, scope: scope === 'one' ? 'base' : 'sub' }] : [];
    });
  }

  /** Whether any of the scope is at or beneath this DN. */
  overlaps(top: Dn): boolean {
    return this.isInScope(top) || this.searchBases.some(({ base }) => base.isWithin(top));
  }
}
