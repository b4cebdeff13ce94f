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
import { mapInSlices } from '../../common/slices.js';
import type { Task } from '../../common/task.js';
import { DN_ONLY, type AttributeList } from '../../directory/attribute-list.js';
import { countEntries } from '../../directory/lazy-entries.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry, type Value } from '../../ldap/entry.js';
import { ALWAYS, equal, type Filter, NEVER, termsOf } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import { withoutHiddenTerms } from '../hide/strip-hidden-terms.js';
import type { AttributeMask } from './attribute-mask.js';
import type { CallerRelations } from '../caller-relations.js';
import { type SearchPart, planSearch, type Team } from './filter-pushdown.js';
import type { ReadDecision, ReadPolicy } from './read-policy.js';
import { pagesWithPostFilter, type PostFilter, searchWithPostFilter } from '../../directory/post-filter.js';
import { withAttributes, type RequiredAttributes } from '../required-attributes.js';

export interface AuthorizedDirectoryParts {
  readonly model: Model;
  readonly readPolicy: ReadPolicy;
  readonly relations: CallerRelations;
  readonly required: RequiredAttributes;
  readonly task: Task;
  /** Called with the decision for each entry that is read by DN. A null mask means that access is refused. */
  readonly onDecision: ((dn: Dn, mask: AttributeMask | null) => void) | undefined;
}

/** Applies one caller's read grants to a directory. An entry or attribute that is not granted appears not to exist. */
export class AuthorizedDirectory implements Directory {
  constructor(
    private readonly inner: Directory,
    private readonly parts: AuthorizedDirectoryParts,
  ) {}

  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache = false,
  ): MaybePromise<readonly ReadResult[]> {
    return andThen(this.inner.read(dns, this.parts.required.addTo(attributeList), noCache), (results) =>
      mapAll(dns, (dn, index) => this.authorizeResult(dn, results[index] ?? null)),
    );
  }

  readOne(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult> {
    const result = readOne(this.inner, dn, this.parts.required.addTo(attributeList));
    return result instanceof Promise ? this.authorizePending(dn, result) : this.authorizeResult(dn, result);
  }

  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    const { readPolicy, required } = this.parts;
    const types = this.withSubtypes(lookup.attribute);
    const includesAll = (test: (type: AttributeType) => boolean): boolean => types.every(test);
    if (!includesAll((type) => readPolicy.widestMask?.includes(type) ?? false)) return values.map(() => []);
    return andThen(this.inner.findByValues(required.addToLookup(lookup), values), (lists) =>
      mapAll(lists, (list) =>
        this.filterAndMask(list, (_entry, mask) => includesAll((type) => mask.includes(type))),
      ),
    );
  }

  search(search: Search): MaybePromise<SearchResult> {
    const filter = withoutHiddenTerms(search.filter, this.parts.model);
    return andThen(this.plan({ ...search, filter }), (plan) =>
      andThen(
        mapAll(plan, (part, index) => this.searchPart({ ...search, filter }, part, plan.slice(index + 1))),
        (results) => mergeResults(results, search.limit),
      ),
    );
  }

  async stream(given: StreamedSearch, onPage: OnPage): Promise<void> {
    const filter = withoutHiddenTerms(given.filter, this.parts.model);
    const search = { ...given, scope: given.scope ?? 'sub', filter, limit: Infinity };
    const plan = await this.plan(search);
    for (const [index, part] of plan.entries()) {
      if (part.filter === NEVER) continue;
      const { partSearch, postFilter } = this.preparePart(search, part, plan.slice(index + 1));
      await streamSearch(this.inner, partSearch, pagesWithPostFilter(onPage, postFilter));
    }
  }

  readAll(
    dns: readonly Dn[],
    attributeList: AttributeList,
    needed: AttributeList,
  ): MaybePromise<readonly Entry[] | undefined> {
    // Each decision about an entry that is read by DN must be logged.
    if (this.parts.onDecision) return undefined;
    return andThen(
      this.inner.readAll?.(dns, this.parts.required.addTo(attributeList), needed),
      (entries) => entries && this.maskRows(entries, needed),
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return andThen(this.readOne(dn, DN_ONLY), (result) => {
      if (!(result instanceof Entry)) return null;
      // A search goes through filter pushdown, so an attribute that the caller cannot read does not match.
      const search = {
        base: dn,
        scope: 'base',
        filter: equal(attribute, value),
        attributeList: DN_ONLY,
        limit: 1,
        scan: true,
      } as const;
      return andThen(this.search(search), (found) => found.entries.length > 0);
    });
  }

  readableAttributes(dn: Dn, types: readonly AttributeType[]): MaybePromise<readonly AttributeType[]> {
    const { model, readPolicy, required } = this.parts;
    const grants = readPolicy.grants.filter((grant) => grant.coversDn(dn));
    const certain = grants.filter(({ relation, filter }) => relation === 'any' && filter === ALWAYS);
    const possible = types.filter((type) => grants.some((grant) => grant.includes(type)));
    if (possible.every((type) => certain.some((grant) => grant.includes(type)))) return possible;
    // The grants depend on the entry, and the caller's masked copy may lack the attributes that decide.
    return andThen(readOne(this.inner, dn, required.addTo(model.attributeLists.main)), (entry) =>
      andThen(entry instanceof Entry ? this.maskFor(entry, readPolicy.decide(entry)) : null, (mask) =>
        possible.filter((type) => mask?.includes(type)),
      ),
    );
  }

  /** PERF: a method of its own, so that `readOne` allocates no closure when the read is warm. */
  private authorizePending(dn: Dn, pending: Promise<ReadResult>): Promise<ReadResult> {
    return pending.then((result) => this.authorizeResult(dn, result));
  }

  private authorizeResult(dn: Dn, result: ReadResult): MaybePromise<ReadResult> {
    // A referral has no attributes to test, so it is returned only if its DN alone makes it visible.
    if (!(result instanceof Entry)) return result && this.parts.readPolicy.isVisibleByDn(dn) ? result : null;
    const { readPolicy, onDecision } = this.parts;
    const decision = readPolicy.decide(result);
    const mask = this.maskFor(result, decision);
    // If no relation added a grant, the decision already holds the masked entry.
    return mask === readPolicy.grantMatchOf(decision).mask && !onDecision
      ? decision.masked
      : this.applyMask(result, mask);
  }

  private applyMask(entry: Entry, pending: MaybePromise<AttributeMask | null>): MaybePromise<Entry | null> {
    return andThen(pending, (mask) => {
      this.parts.onDecision?.(entry.dn, mask);
      return mask?.apply(entry) ?? null;
    });
  }

  /** The entry's mask for this caller, including their `self` and `manager` grants. Null if it is not visible. */
  private maskFor(entry: Entry, decision: ReadDecision): MaybePromise<AttributeMask | null> {
    const grantMatch = this.parts.readPolicy.grantMatchOf(decision);
    if (grantMatch.relations.length === 0) return grantMatch.mask;
    const held = this.parts.relations.relationsTo(entry, grantMatch.relations, decision);
    return held instanceof Promise || held.length > 0 ? andThen(held, grantMatch.maskWith) : grantMatch.mask;
  }

  /**
   * `filterAndMask` for a long list, of which only the attributes in `needed` are used. Unless `self` or `manager` grants
   * add one of those, callers with these grants all get the same array, and no manager is looked up.
   */
  private maskRows(rows: readonly Entry[], needed: AttributeList): MaybePromise<readonly Entry[]> {
    const { readPolicy, task } = this.parts;
    const { lists, viewOf } = readPolicy.sharedView(needed);
    return (
      lists.get(rows, viewOf) ??
      andThen(mapInSlices(task, rows, viewOf), (views) =>
        views.every((view) => view !== undefined)
          ? lists.set(rows, views)
          : this.filterAndMask(rows, () => true),
      )
    );
  }

  /** Masks each entry, and drops those that the caller cannot see or that `accept` rejects. */
  private filterAndMask(
    entries: readonly Entry[],
    accept: (masked: Entry, mask: AttributeMask) => boolean,
  ): MaybePromise<readonly Entry[]> {
    if (entries.length === 0) return entries;
    const { readPolicy, task } = this.parts;
    const applyMask = (entry: Entry, mask: AttributeMask | null): Entry | null => {
      const masked = mask?.apply(entry);
      return mask && masked && accept(masked, mask) ? masked : null;
    };
    const toVisible = (entry: Entry): MaybePromise<Entry | null> => {
      const mask = this.maskFor(entry, readPolicy.decide(entry));
      return mask instanceof Promise ? mask.then(applyMask.bind(undefined, entry)) : applyMask(entry, mask);
    };
    return andThen(mapInSlices(task, entries, toVisible), (views) =>
      readPolicy.reuseIfEqual(
        entries,
        views.filter((view) => view !== null),
      ),
    );
  }

  /** Plans the search with a placeholder team. Only if the plan used it is the real team loaded and the plan redone. */
  private plan(search: Search): MaybePromise<SearchPart[]> {
    const { model, readPolicy, relations } = this.parts;
    const planWith = (team: () => Team): SearchPart[] =>
      planSearch(search, { model, grants: readPolicy.grants, self: relations.self, team });
    const teamLoads: Promise<Team>[] = [];
    const provisional = planWith(() => {
      teamLoads.push(relations.loadTeam());
      return { filter: NEVER, isExact: true };
    });
    return teamLoads[0]?.then((team) => planWith(() => team)) ?? provisional;
  }

  private searchPart(
    search: Search,
    part: SearchPart,
    innerParts: readonly SearchPart[],
  ): MaybePromise<SearchResult> {
    if (part.filter === NEVER) return EMPTY_SEARCH_RESULT;
    const { partSearch, postFilter } = this.preparePart(search, part, innerParts);
    return searchWithPostFilter(
      (limit) => this.inner.search({ ...partSearch, limit }),
      search.limit,
      postFilter,
    );
  }

  /** How to run one part of a plan. Entries within `innerParts` are dropped, because those parts return them. */
  private preparePart(
    search: Search,
    part: SearchPart,
    innerParts: readonly SearchPart[],
  ): { partSearch: Search; postFilter: PostFilter } {
    const { model, readPolicy, required } = this.parts;
    // Only an inexact part is matched again here. An exact one is left to the server, which alone knows matching
    // rules such as Active Directory's in-chain rule.
    const recheck = part.isExact ? undefined : matcher(search.filter, model.subschema);
    const attributeList = withAttributes(
      required.addTo(search.attributeList),
      recheck ? this.attributesIn(search.filter) : [],
    );
    const accept = (masked: Entry): boolean =>
      !innerParts.some(({ base, scope }) => masked.dn.isWithin(base, scope)) && (recheck?.(masked) ?? true);
    const { base, scope, filter } = part;
    const isShared = search.scan && !recheck && innerParts.length === 0;
    return {
      partSearch: { ...search, base, scope, filter, attributeList },
      postFilter: {
        hidesEntries: readPolicy.hidesEntries || !part.isExact || innerParts.length > 0,
        visibleEntries: (entries) =>
          isShared ? this.maskRows(entries, search.attributeList) : this.filterAndMask(entries, accept),
        visibleList: (list) => {
          const view = isShared ? readPolicy.sharedView(search.attributeList) : undefined;
          return view?.lists.getLazily(list, view.viewOf);
        },
        mayMention: (text) => {
          const dn = model.subschema.tryDn(text);
          return !readPolicy.hidesEntries || (dn !== null && readPolicy.isVisibleByDn(dn) === true);
        },
      },
    };
  }

  private attributesIn(filter: Filter): AttributeType[] {
    return [...new Set(termsOf(filter).flatMap(({ attribute }) => this.withSubtypes(attribute ?? '')))];
  }

  /** An attribute and its subtypes. A match on the attribute covers all of them. */
  private withSubtypes(attribute: string): AttributeType[] {
    const type = this.parts.model.subschema.attribute(attribute);
    return type ? [type, ...type.subtypes] : [];
  }
}

/** Concatenates the results of a plan's parts, up to the limit. */
function mergeResults(results: readonly SearchResult[], limit: number): SearchResult {
  const nonEmpty = results.filter(
    (found) => countEntries(found) + found.referrals.length + found.warnings.length > 0,
  );
  if (nonEmpty.length <= 1) return nonEmpty[0] ?? EMPTY_SEARCH_RESULT;
  const entries = nonEmpty.flatMap((found) => found.entries);
  return {
    entries: entries.slice(0, limit),
    more: entries.length > limit || nonEmpty.some((found) => found.more),
    referrals: [...new Set(nonEmpty.flatMap((found) => found.referrals))],
    warnings: nonEmpty.flatMap((found) => found.warnings),
  };
}
