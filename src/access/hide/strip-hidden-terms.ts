import { withoutOptions } from '../../ldap/entry.js';
import { type Filter, type FilterTerm, mapTerms, NEVER, or } from '../../ldap/filter.js';
import { ruleApplies } from '../../ldap/matching.js';
import type { AttributeType } from '../../ldap/subschema.js';
import type { Model } from '../../model/model.js';

/**
 * Rewrites a filter so that it cannot match on a hidden attribute.
 *
 * A term matches more than the attribute that it names: it also matches every subtype, and a term with no attribute
 * matches every attribute that supports its matching rule (RFC 4511, section 4.5.1.7). Such a term is expanded over
 * the served attributes. For example, with `sn` hidden, `(name=Lee)` becomes `(|(cn=Lee)(givenName=Lee)…)`.
 */
export function withoutHiddenTerms(filter: Filter, model: Model): Filter {
  const { catalog, subschema } = model;
  const isSafe = (type: AttributeType): boolean =>
    !catalog.hidden.has(type) && !type.subtypes.some((subtype) => catalog.hidden.has(subtype));

  return mapTerms(filter, (term) => {
    if (term.attribute === undefined) return expandUnnamedTerm(term, model, isSafe);
    const type = subschema.attribute(term.attribute);
    if (!type) return NEVER;
    if (isSafe(type)) return term;
    const options = term.attribute.slice(withoutOptions(term.attribute).length);
    return or(type.subtypes.filter(isSafe).map(({ name }) => ({ ...term, attribute: name + options })));
  });
}

/** Expands an extensible match with no attribute, such as `(:caseExactMatch:=Lee)`. */
function expandUnnamedTerm(term: FilterTerm, model: Model, isSafe: (type: AttributeType) => boolean): Filter {
  const rule = term.kind === 'extensible' ? term.rule : undefined;
  if (rule === undefined) return NEVER;
  const served = model.catalog.attributes(model.attributeLists.main.attributes);
  const applicable = served.filter(
    (type) => !type.operational && isSafe(type) && ruleApplies(rule, type) !== false,
  );
  return or(applicable.map(({ name }) => ({ ...term, attribute: name })));
}
