/**
 * Puts the rules into a search, so that the server matches only what the caller may see. Sifting its answer
 * afterwards would not do: a hidden value would still decide whether the search meets a size limit.
 *
 * No filter can say "under this DN" on every server, so a search divides where the rules do.
 */

import type { Search } from '../../directory/directory.js';
import type { SearchBase } from '../../graph/paging/result-source.js';
import type { Dn } from '../../ldap/dn.js';
import { ALWAYS, and, type Filter, mapTerms, NEVER, or } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Grant } from '../grants.js';
import { isAlwaysShown } from './attribute-mask.js';

/** The entries whose chain of managers holds the caller. */
export interface Team {
  readonly filter: Filter;
  /** False: the filter matches others too, as when the team is too large to spell out. */
  readonly isExact: boolean;
}

export interface SearchPart extends SearchBase {
  readonly filter: Filter;
  /** False: the filter matches more than was asked for, so each entry must be matched again here. */
  readonly isExact: boolean;
}

export interface PlanInputs {
  readonly model: Model;
  readonly grants: readonly Grant[];
  readonly self: Dn | null;
  /** Called only if it would change the plan. */
  readonly team: () => Team;
}

/** Outer parts first. An entry belongs to the last part that holds it. */
export function planSearch(search: Search, inputs: PlanInputs): SearchPart[] {
  const { grants, self } = inputs;
  const isAnywhere = (grant: Grant): boolean => grant.under.length === 0 && grant.relation !== 'self';
  if ((search.options?.deref ?? 'never') !== 'never') {
    // An alias may lead to any place, so a grant that depends on the place may hold or not.
    const certain = grants.filter(isAnywhere);
    return [partFor(search, search.filter, { ...inputs, certain })];
  }
  const partAt = (region: SearchBase, isSelf = false): SearchPart => {
    const here = grants.filter(
      (grant) => grant.reaches(region.base) && (grant.relation !== 'self' || isSelf),
    );
    return partFor(region, search.filter, { ...inputs, grants: here, certain: here });
  };
  const roots = grants
    .flatMap((grant) => grant.under)
    .filter((root) => !root.equals(search.base) && root.isWithin(search.base, search.scope))
    .sort((a, b) => a.key.length - b.key.length);
  const searchBases: SearchBase[] = [
    search,
    ...roots.map((root): SearchBase => ({ base: root, scope: search.scope === 'one' ? 'base' : 'sub' })),
  ];
  const parts = searchBases.map((region) => partAt(region));
  if (self?.isWithin(search.base, search.scope) && grants.some((grant) => grant.relation === 'self')) {
    parts.push(partAt({ base: self, scope: 'base' }, true));
  }
  // A part that asks the same as the one around it adds nothing.
  return parts.filter((part, index) => {
    const around = parts.slice(0, index).findLast((outer, at) => at === 0 || part.base.isWithin(outer.base));
    return (
      !around || around.isExact !== part.isExact || printFilter(around.filter) !== printFilter(part.filter)
    );
  });
}

/** `grants` are those that may hold in the region, and `certain` those of them that hold all over it. */
function partFor(
  { base, scope }: SearchBase,
  asked: Filter,
  inputs: PlanInputs & { certain: readonly Grant[] },
): SearchPart {
  const { model, team, grants, certain } = inputs;
  let isExact = true;

  /** The entries that these grants cover: those that it is sure of, and those that it cannot rule out. */
  const coverage = (some: readonly Grant[]): { sure: Filter; maybe: Filter } => {
    const filterOf = (suits: (grant: Grant) => boolean): Filter =>
      or(some.filter(suits).map(({ filter }) => filter));
    const direct = filterOf((grant) => certain.includes(grant) && grant.relation !== 'manager');
    if (direct === ALWAYS) return { sure: ALWAYS, maybe: NEVER };
    const managed = filterOf((grant) => certain.includes(grant) && grant.relation === 'manager');
    const maybe = filterOf((grant) => !certain.includes(grant));
    if (managed === NEVER) return { sure: direct, maybe };
    const inTeam = and([managed, team().filter]);
    return team().isExact
      ? { sure: or([direct, inTeam]), maybe }
      : { sure: direct, maybe: or([maybe, inTeam]) };
  };

  const matched = mapTerms(asked, (term, negated) => {
    const type = model.subschema.attribute(term.attribute ?? '');
    if (!type) return NEVER;
    if (isAlwaysShown(type, model)) return term;
    const family: AttributeType[] = [type, ...type.subtypes];
    const showing = grants.filter((grant) => family.every((each) => grant.includes(each)));
    if (showing.length === grants.length) return term;
    const { sure, maybe } = coverage(showing);
    if (sure === ALWAYS) return term;
    // A term reaches every subtype, so it cannot be sent for a grant that shows only some of them.
    const partly = coverage(
      grants.filter((grant) => !showing.includes(grant) && family.some((each) => grant.includes(each))),
    );
    const unsure = or([maybe, partly.sure, partly.maybe]);
    if (unsure !== NEVER) isExact = false;
    return or([and([term, sure]), negated ? NEVER : unsure]);
  });
  const visible = coverage(grants);
  const filter = and([matched, or([visible.sure, visible.maybe])]);
  return { base, scope, filter, isExact };
}
