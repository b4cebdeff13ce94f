import {
  type Directory,
  type SearchResult,
  type ValueLookup,
  EMPTY_SEARCH_RESULT,
  type ReadResult,
  readOne,
  type Search,
} from '../../directory/directory.js';
import { andThen, mapAll, type MaybePromise } from '../../common/maybe-promise.js';
import { DN_ONLY, type AttributeList } from '../../directory/attribute-list.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry, type Value } from '../../ldap/entry.js';
import { equal, type Filter, NEVER, termsOf } from '../../ldap/filter.js';
import { matcher } from '../../ldap/matching.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import { withoutHiddenTerms } from '../hide/strip-hidden-terms.js';
import type { AttributeMask } from './attribute-mask.js';
import type { CallerRelations } from '../caller-relations.js';
import { type SearchPart, planSearch, type Team } from './filter-pushdown.js';
import type { ReadDecision, ReadPolicy } from './read-policy.js';
import { searchWithPostFilter } from '../../directory/post-filter.js';
import { widened, type RequiredAttributes } from '../required-attributes.js';

export interface RuledParts {
  readonly model: Model;
  readonly readPolicy: ReadPolicy;
  readonly relations: CallerRelations;
  readonly required: RequiredAttributes;
  /** Hears how each entry that was asked for by DN was judged. */
  readonly onDecision: ((dn: Dn, mask: AttributeMask | null) => void) | undefined;
}

/** The directory as `auth.rules` show it to one caller: what is not granted does not exist. */
export class AuthorizedDirectory implements Directory {
  constructor(
    private readonly inner: Directory,
    private readonly parts: RuledParts,
  ) {}

  read(
    dns: readonly Dn[],
    attributeList: AttributeList,
    noCache = false,
  ): MaybePromise<readonly ReadResult[]> {
    return andThen(this.inner.read(dns, this.parts.required.selection(attributeList), noCache), (results) =>
      mapAll(dns, (dn, index) => this.judge(dn, results[index] ?? null)),
    );
  }

  readOne(dn: Dn, attributeList: AttributeList): MaybePromise<ReadResult> {
    const result = readOne(this.inner, dn, this.parts.required.selection(attributeList));
    return result instanceof Promise ? this.judgeLater(dn, result) : this.judge(dn, result);
  }

  findByValues(lookup: ValueLookup, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    const { readPolicy, required } = this.parts;
    const family = this.familyOf(lookup.attribute);
    const showsAll = (shows: (type: AttributeType) => boolean): boolean => family.every(shows);
    if (!showsAll((type) => readPolicy.maskOfAll?.shows(type) ?? false)) return values.map(() => []);
    return andThen(this.inner.findByValues(required.holding(lookup), values), (lists) =>
      mapAll(lists, (list) => this.sift(list, (_entry, mask) => showsAll((type) => mask.shows(type)))),
    );
  }

  search(search: Search): MaybePromise<SearchResult> {
    const filter = withoutHiddenTerms(search.filter, this.parts.model);
    return andThen(this.plan({ ...search, filter }), (parts) =>
      andThen(
        mapAll(parts, (part, index) => this.searchPart({ ...search, filter }, part, parts.slice(index + 1))),
        (answers) => joined(answers, search.limit),
      ),
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return andThen(this.readOne(dn, DN_ONLY), (result) => {
      if (!(result instanceof Entry)) return null;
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

  private judgeLater(dn: Dn, awaited: Promise<ReadResult>): Promise<ReadResult> {
    return awaited.then((result) => this.judge(dn, result));
  }

  private judge(dn: Dn, result: ReadResult): MaybePromise<ReadResult> {
    if (!(result instanceof Entry)) return result && this.parts.readPolicy.isVisibleByDn(dn) ? result : null;
    const { readPolicy, onDecision } = this.parts;
    const seen = readPolicy.see(result);
    const mask = this.maskOf(result, seen);
    return mask === readPolicy.standingOf(seen).mask && !onDecision ? seen.masked : this.masked(result, mask);
  }

  private masked(entry: Entry, awaited: MaybePromise<AttributeMask | null>): MaybePromise<Entry | null> {
    return andThen(awaited, (mask) => {
      this.parts.onDecision?.(entry.dn, mask);
      return mask?.apply(entry) ?? null;
    });
  }

  private maskOf(entry: Entry, seen: ReadDecision): MaybePromise<AttributeMask | null> {
    const standing = this.parts.readPolicy.standingOf(seen);
    if (standing.relations.length === 0) return standing.mask;
    const held = this.parts.relations.to(entry, standing.relations, seen);
    return held instanceof Promise || held.length > 0 ? andThen(held, standing.maskWith) : standing.mask;
  }

  /** The entries that the caller sees and `keep` accepts, masked. */
  private sift(
    entries: readonly Entry[],
    keep: (masked: Entry, mask: AttributeMask) => boolean,
  ): MaybePromise<readonly Entry[]> {
    if (entries.length === 0) return entries;
    const { readPolicy } = this.parts;
    return andThen(
      mapAll(entries, (entry) => this.maskOf(entry, readPolicy.see(entry))),
      (masks) => {
        const shown: Entry[] = [];
        for (const [index, entry] of entries.entries()) {
          const mask = masks[index];
          const masked = mask?.apply(entry);
          if (mask && masked && keep(masked, mask)) shown.push(masked);
        }
        return readPolicy.sameAsBefore(entries, shown);
      },
    );
  }

  /** The caller's team is looked up only if a first plan turns out to need it. */
  private plan(search: Search): MaybePromise<SearchPart[]> {
    const { model, readPolicy, relations } = this.parts;
    const planWith = (team: () => Team): SearchPart[] =>
      planSearch(search, { model, grants: readPolicy.grants, self: relations.self, team });
    const asked: Promise<Team>[] = [];
    const parts = planWith(() => {
      asked.push(relations.team());
      return { filter: NEVER, isExact: true };
    });
    return asked[0]?.then((team) => planWith(() => team)) ?? parts;
  }

  private searchPart(
    asked: Search,
    part: SearchPart,
    within: readonly SearchPart[],
  ): MaybePromise<SearchResult> {
    if (part.filter === NEVER) return EMPTY_SEARCH_RESULT;
    const { model, readPolicy, required } = this.parts;
    // An exact part is the server's to match: it alone knows rules such as Active Directory's in-chain.
    const matches = part.isExact ? undefined : matcher(asked.filter, model.subschema);
    const attributeList = widened(
      required.selection(asked.attributeList),
      matches ? this.attributesIn(asked.filter) : [],
    );
    const keep = (masked: Entry): boolean =>
      !within.some(({ base, scope }) => masked.dn.isWithin(base, scope)) && (matches?.(masked) ?? true);
    const { base, scope, filter } = part;
    return searchWithPostFilter(
      (limit) => this.inner.search({ ...asked, base, scope, filter, attributeList, limit }),
      asked.limit,
      {
        hidesEntries: readPolicy.hidesEntries || !part.isExact || within.length > 0,
        shown: (entries) => this.sift(entries, keep),
        mayMention: (text) => {
          const dn = model.subschema.tryDn(text);
          return !readPolicy.hidesEntries || (dn !== null && readPolicy.isVisibleByDn(dn) === true);
        },
      },
    );
  }

  private attributesIn(filter: Filter): AttributeType[] {
    return [...new Set(termsOf(filter).flatMap(({ attribute }) => this.familyOf(attribute ?? '')))];
  }

  /** An attribute and its subtypes, all of which a match on it reaches. */
  private familyOf(attribute: string): AttributeType[] {
    const type = this.parts.model.subschema.attribute(attribute);
    return type ? [type, ...type.subtypes] : [];
  }
}

/** Part after part, as far as the first that has more. */
function joined(answers: readonly SearchResult[], limit: number): SearchResult {
  const telling = answers.filter(
    (found) => found.entries.length + found.referrals.length + found.warnings.length > 0,
  );
  if (telling.length <= 1) return telling[0] ?? EMPTY_SEARCH_RESULT;
  const entries = telling.flatMap((found) => found.entries);
  return {
    entries: entries.slice(0, limit),
    more: entries.length > limit || telling.some((found) => found.more),
    referrals: [...new Set(telling.flatMap((found) => found.referrals))],
    warnings: telling.flatMap((found) => found.warnings),
  };
}
