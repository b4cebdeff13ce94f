/**
 * Puts the rules into a search, so that the server matches only what the caller may see. A post-filter alone would
 * not do: a hidden value would still decide whether the search exceeds a size limit.
 *
 * No filter can say "under this DN" on every server, so a search is split into parts at the rules' `under` DNs.
 */

import type { Search } from '../../directory/directory.js';
import type { SearchBase } from '../../graph/paging/result-source.js';
import type { Dn } from '../../ldap/dn.js';
import { ALWAYS, and, type Filter, mapTerms, NEVER, or } from '../../ldap/filter.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';
import type { Grant } from '../grants.js';
import { isAlwaysVisible } from './attribute-mask.js';

/** The entries that have the caller in their chain of managers. */
export interface Team {
  readonly filter: Filter;
  /** False if the filter matches other entries too, as when the team is too large to list. */
  readonly isExact: boolean;
}

export interface SearchPart extends SearchBase {
  readonly filter: Filter;
  /** False if the filter matches more than was requested, so that the gateway must match each entry again. */
  readonly isExact: boolean;
}

export interface PlanInputs {
  readonly model: Model;
  readonly grants: readonly Grant[];
  /** The caller's own DN. */
  readonly self: Dn | null;
  /** Called only if it would change the plan. */
  readonly team: () => Team;
}

/** Splits a search into parts, outermost first. Where parts overlap, an entry belongs to the last that contains it. */
export function planSearch(search: Search, inputs: PlanInputs): SearchPart[] {
  const { grants, self } = inputs;
  const appliesAnywhere = (grant: Grant): boolean => grant.under.length === 0 && grant.relation !== 'self';
  if ((search.options?.deref ?? 'never') !== 'never') {
    // An alias may lead anywhere, so it is not known whether a grant that depends on the DN will apply.
    const certain = grants.filter(appliesAnywhere);
    return [partFor(search, search.filter, { ...inputs, certain })];
  }
  const partAt = (searchBase: SearchBase, isSelf = false): SearchPart => {
    const applicable = grants.filter(
      (grant) => grant.coversDn(searchBase.base) && (grant.relation !== 'self' || isSelf),
    );
    return partFor(searchBase, search.filter, { ...inputs, grants: applicable, certain: applicable });
  };
  const roots = grants
    .flatMap((grant) => grant.under)
    .filter((root) => !root.equals(search.base) && root.isWithin(search.base, search.scope))
    .sort((a, b) => a.key.length - b.key.length);
  const searchBases: SearchBase[] = [
    search,
    ...roots.map((root): SearchBase => ({ base: root, scope: search.scope === 'one' ? 'base' : 'sub' })),
  ];
  const parts = searchBases.map((searchBase) => partAt(searchBase));
  if (self?.isWithin(search.base, search.scope) && grants.some((grant) => grant.relation === 'self')) {
    parts.push(partAt({ base: self, scope: 'base' }, true));
  }
  // Drop a part that has the same filter as the part that encloses it.
  return parts.filter((part, index) => {
    const enclosing = parts
      .slice(0, index)
      .findLast((outer, at) => at === 0 || part.base.isWithin(outer.base));
    return (
      !enclosing ||
      enclosing.isExact !== part.isExact ||
      printFilter(enclosing.filter) !== printFilter(part.filter)
    );
  });
}

/**
 * Builds the filter for one search base. `grants` may apply to entries in it; `certain` are those that apply
 * throughout it.
 *
 * Each term is restricted to the entries on which the caller can read its attribute. If `mail` is granted only on
 * `(ou=Sales)`, then `(mail=a*)` becomes `(&(mail=a*)(ou=Sales))`.
 */
function partFor(
  { base, scope }: SearchBase,
  requested: Filter,
  inputs: PlanInputs & { certain: readonly Grant[] },
): SearchPart {
  const { model, team, grants, certain } = inputs;
  let isExact = true;

  /** Filters for the entries that these grants definitely cover, and for those that they possibly cover. */
  const coverage = (subset: readonly Grant[]): { definite: Filter; possible: Filter } => {
    const filterOf = (predicate: (grant: Grant) => boolean): Filter =>
      or(subset.filter(predicate).map(({ filter }) => filter));
    const direct = filterOf((grant) => certain.includes(grant) && grant.relation !== 'manager');
    if (direct === ALWAYS) return { definite: ALWAYS, possible: NEVER };
    const managed = filterOf((grant) => certain.includes(grant) && grant.relation === 'manager');
    const possible = filterOf((grant) => !certain.includes(grant));
    if (managed === NEVER) return { definite: direct, possible };
    const inTeam = and([managed, team().filter]);
    return team().isExact
      ? { definite: or([direct, inTeam]), possible }
      : { definite: direct, possible: or([possible, inTeam]) };
  };

  const rewritten = mapTerms(requested, (term, negated) => {
    const type = model.subschema.attribute(term.attribute ?? '');
    if (!type) return NEVER;
    if (isAlwaysVisible(type, model)) return term;
    const types: AttributeType[] = [type, ...type.subtypes];
    const granting = grants.filter((grant) => types.every((each) => grant.includes(each)));
    if (granting.length === grants.length) return term;
    const { definite, possible } = coverage(granting);
    if (definite === ALWAYS) return term;
    // A term matches every subtype, so it cannot be sent for a grant that includes only some of them.
    const partial = coverage(
      grants.filter((grant) => !granting.includes(grant) && types.some((each) => grant.includes(each))),
    );
    const uncertain = or([possible, partial.definite, partial.possible]);
    if (uncertain !== NEVER) isExact = false;
    // Uncertain entries must be returned whatever their values, and are matched again after masking. Under a
    // negation, leaving them out of the term has that effect.
    return or([and([term, definite]), negated ? NEVER : uncertain]);
  });
  const visible = coverage(grants);
  const filter = and([rewritten, or([visible.definite, visible.possible])]);
  return { base, scope, filter, isExact };
}
