import {
  type Directory,
  type Found,
  type Holding,
  NOTHING_FOUND,
  type Reading,
  readOne,
  type Search,
} from '../directory/directory.js';
import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import { DN_ONLY, type Selection } from '../directory/selection.js';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { equal, type Filter, NEVER, termsOf } from '../ldap/filter.js';
import { matcher } from '../ldap/matching.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';
import { withoutHiddenTerms } from './hidden-terms.js';
import type { Mask } from './mask.js';
import type { Relations } from './relations.js';
import { type Part, planSearch, type Team } from './search-plan.js';
import type { Seen, Sight } from './sight.js';
import { searchUntilFull } from './until-full.js';
import { widened, type Widener } from './widen.js';

export interface RuledParts {
  readonly model: Model;
  readonly sight: Sight;
  readonly relations: Relations;
  readonly widener: Widener;
  /** Hears how each entry that was asked for by DN was judged. */
  readonly onDecision: ((dn: Dn, mask: Mask | null) => void) | undefined;
}

/** The directory as `auth.rules` show it to one caller: what is not granted does not exist. */
export class RuledDirectory implements Directory {
  constructor(
    private readonly inner: Directory,
    private readonly parts: RuledParts,
  ) {}

  read(dns: readonly Dn[], selection: Selection, passing = false): MaybePromise<readonly Reading[]> {
    return after(this.inner.read(dns, this.parts.widener.selection(selection), passing), (readings) =>
      mapAll(dns, (dn, index) => this.judge(dn, readings[index] ?? null)),
    );
  }

  readOne(dn: Dn, selection: Selection): MaybePromise<Reading> {
    const reading = readOne(this.inner, dn, this.parts.widener.selection(selection));
    return reading instanceof Promise ? this.judgeLater(dn, reading) : this.judge(dn, reading);
  }

  holders(question: Holding, values: readonly Value[]): MaybePromise<readonly (readonly Entry[])[]> {
    const { sight, widener } = this.parts;
    const family = this.familyOf(question.attribute);
    const showsAll = (shows: (type: AttributeType) => boolean): boolean => family.every(shows);
    if (!showsAll((type) => sight.maskOfAll?.shows(type) ?? false)) return values.map(() => []);
    return after(this.inner.holders(widener.holding(question), values), (lists) =>
      mapAll(lists, (list) => this.sift(list, (_entry, mask) => showsAll((type) => mask.shows(type)))),
    );
  }

  search(search: Search): MaybePromise<Found> {
    const filter = withoutHiddenTerms(search.filter, this.parts.model);
    return after(this.plan({ ...search, filter }), (parts) =>
      after(
        mapAll(parts, (part, index) => this.searchPart({ ...search, filter }, part, parts.slice(index + 1))),
        (answers) => joined(answers, search.limit),
      ),
    );
  }

  compare(dn: Dn, attribute: string, value: Value): MaybePromise<boolean | null> {
    return after(this.readOne(dn, DN_ONLY), (reading) => {
      if (!(reading instanceof Entry)) return null;
      const search = {
        base: dn,
        scope: 'base',
        filter: equal(attribute, value),
        selection: DN_ONLY,
        limit: 1,
        scan: true,
      } as const;
      return after(this.search(search), (found) => found.entries.length > 0);
    });
  }

  private judgeLater(dn: Dn, awaited: Promise<Reading>): Promise<Reading> {
    return awaited.then((reading) => this.judge(dn, reading));
  }

  private judge(dn: Dn, reading: Reading): MaybePromise<Reading> {
    if (!(reading instanceof Entry)) return reading && this.parts.sight.showsByName(dn) ? reading : null;
    const { sight, onDecision } = this.parts;
    const seen = sight.see(reading);
    const mask = this.maskOf(reading, seen);
    return mask === sight.standingOf(seen).mask && !onDecision ? seen.masked : this.masked(reading, mask);
  }

  private masked(entry: Entry, awaited: MaybePromise<Mask | null>): MaybePromise<Entry | null> {
    return after(awaited, (mask) => {
      this.parts.onDecision?.(entry.dn, mask);
      return mask?.apply(entry) ?? null;
    });
  }

  private maskOf(entry: Entry, seen: Seen): MaybePromise<Mask | null> {
    const standing = this.parts.sight.standingOf(seen);
    if (standing.relations.length === 0) return standing.mask;
    const held = this.parts.relations.to(entry, standing.relations, seen);
    return held instanceof Promise || held.length > 0 ? after(held, standing.maskWith) : standing.mask;
  }

  /** The entries that the caller sees and `keep` accepts, masked. */
  private sift(
    entries: readonly Entry[],
    keep: (masked: Entry, mask: Mask) => boolean,
  ): MaybePromise<readonly Entry[]> {
    if (entries.length === 0) return entries;
    const { sight } = this.parts;
    return after(
      mapAll(entries, (entry) => this.maskOf(entry, sight.see(entry))),
      (masks) => {
        const shown: Entry[] = [];
        for (const [index, entry] of entries.entries()) {
          const mask = masks[index];
          const masked = mask?.apply(entry);
          if (mask && masked && keep(masked, mask)) shown.push(masked);
        }
        return sight.sameAsBefore(entries, shown);
      },
    );
  }

  /** The caller's team is looked up only if a first plan turns out to need it. */
  private plan(search: Search): MaybePromise<Part[]> {
    const { model, sight, relations } = this.parts;
    const planWith = (team: () => Team): Part[] =>
      planSearch(search, { model, grants: sight.grants, self: relations.self, team });
    const asked: Promise<Team>[] = [];
    const parts = planWith(() => {
      asked.push(relations.team());
      return { filter: NEVER, isExact: true };
    });
    return asked[0]?.then((team) => planWith(() => team)) ?? parts;
  }

  private searchPart(asked: Search, part: Part, within: readonly Part[]): MaybePromise<Found> {
    if (part.filter === NEVER) return NOTHING_FOUND;
    const { model, sight, widener } = this.parts;
    // An exact part is the server's to match: it alone knows rules such as Active Directory's in-chain.
    const matches = part.isExact ? undefined : matcher(asked.filter, model.subschema);
    const selection = widened(
      widener.selection(asked.selection),
      matches ? this.attributesIn(asked.filter) : [],
    );
    const keep = (masked: Entry): boolean =>
      !within.some(({ base, scope }) => masked.dn.isWithin(base, scope)) && (matches?.(masked) ?? true);
    const { base, scope, filter } = part;
    return searchUntilFull(
      (limit) => this.inner.search({ ...asked, base, scope, filter, selection, limit }),
      asked.limit,
      {
        hidesEntries: sight.hidesEntries || !part.isExact || within.length > 0,
        shown: (entries) => this.sift(entries, keep),
        mayMention: (text) => {
          const dn = model.subschema.tryDn(text);
          return !sight.hidesEntries || (dn !== null && sight.showsByName(dn) === true);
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
function joined(answers: readonly Found[], limit: number): Found {
  const telling = answers.filter(
    (found) => found.entries.length + found.referrals.length + found.warnings.length > 0,
  );
  if (telling.length <= 1) return telling[0] ?? NOTHING_FOUND;
  const entries = telling.flatMap((found) => found.entries);
  return {
    entries: entries.slice(0, limit),
    more: entries.length > limit || telling.some((found) => found.more),
    referrals: [...new Set(telling.flatMap((found) => found.referrals))],
    warnings: telling.flatMap((found) => found.warnings),
  };
}
