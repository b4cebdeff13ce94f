/**
 * Evaluates filters and values against the entry that comes with a change, to find which cached lists it affects.
 * That entry lacks some attributes, and a server may compare in its own way, so the logic is three-valued.
 */

import type { AttributeList } from '../../directory/attribute-list.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { ALWAYS, type Filter, type FilterTerm, mapTerms, NEVER, termsOf } from '../../ldap/filter.js';
import { BITWISE_RULES } from '../../ldap/matching-rules.js';
import { equalityKey, matcher } from '../../ldap/matching.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { isBackLink, classesAllow, MEMBERSHIP_LINKS } from './back-links.js';

/** True, false, or undefined for unknown: only the server could say. */
export type Ternary = boolean | undefined;

export class ChangeImpact {
  private readonly subschema: Subschema;
  private allowedByAnyClass: Set<AttributeType> | undefined;
  private readonly requested: ReadonlySet<string> | undefined;

  /** `feedAttributes` is what the change feed reads. By default, that is every attribute but the bulky ones. */
  constructor(subschema: Subschema, feedAttributes?: AttributeList) {
    this.subschema = subschema;
    this.requested =
      feedAttributes && new Set(feedAttributes.attributes.map((name) => subschema.keyOf(name)));
  }

  /**
   * Makes a test of whether a changed entry matches the filter. The result is also unknown where it depends on a
   * folding that the server may or may not apply.
   */
  matcher(filter: Filter): (entry: Entry) => Ternary {
    const { subschema } = this;
    const strictMatcher = this.matcherWith(filter, subschema);
    if (subschema.loose === subschema) return strictMatcher;
    const looseMatcher = this.matcherWith(filter, subschema.loose);
    return (entry) => {
      const isMatch = strictMatcher(entry);
      return isMatch === looseMatcher(entry) ? isMatch : undefined;
    };
  }

  private matcherWith(filter: Filter, subschema: Subschema): (entry: Entry) => Ternary {
    const terms = termsOf(filter).map((term) => ({ term, type: this.typeComparedBy(term) }));
    const exact = matcher(filter, subschema);
    // For each combination of unknown terms, two matchers: one takes them at their worst, and one at their best. If
    // both agree, the unknown terms do not matter: `(&(uid=bo)(jpegPhoto=*))` is false for uid=ada, photo or not.
    const bounds = new Map<string, ((entry: Entry) => boolean)[]>();
    return (entry) => {
      const isUnknown = terms.map(({ type }) => !type || !this.hasAllValues(entry, type));
      if (!isUnknown.includes(true)) return exact(entry);
      const key = isUnknown.join();
      if (!bounds.has(key)) {
        const unknownTerms = new Set(terms.filter((_, index) => isUnknown[index]).map(({ term }) => term));
        bounds.set(
          key,
          [false, true].map((upper) => matcher(this.boundingFilter(filter, unknownTerms, upper), subschema)),
        );
      }
      const [mustMatch, mayMatch] = (bounds.get(key) ?? []).map((matches) => matches(entry));
      return mustMatch === mayMatch ? mustMatch : undefined;
    };
  }

  /** Whether a cached row with this attribute list is certain to equal what the changed entry would give now. */
  rowUnchanged(entry: Entry, row: Entry, attributeList: AttributeList): boolean {
    const types = attributeList.attributes.map((name) => this.subschema.attribute(name));
    if (!types.every((type) => type && this.hasAllValues(entry, type))) return false;
    const selected = entry.only((key) => types.includes(this.subschema.attribute(key)));
    return sameAttributes(selected, row);
  }

  /**
   * Replaces the unknown terms with constants, so that the filter matches the most (`upper`) or the least that it
   * could.
   */
  private boundingFilter(filter: Filter, unknownTerms: ReadonlySet<FilterTerm>, upper: boolean): Filter {
    return mapTerms(filter, (term, negated) => {
      if (!unknownTerms.has(term)) return term;
      return upper === negated ? NEVER : ALWAYS;
    });
  }

  /** The attribute type that a term compares. Undefined if the server may evaluate the term differently than we do. */
  private typeComparedBy(term: FilterTerm): AttributeType | undefined {
    const type = term.attribute === undefined ? undefined : this.subschema.attribute(term.attribute);
    if (!type || term.kind === 'approx') return undefined;
    if (term.kind === 'extensible' && (term.dnAttributes || !BITWISE_RULES.has(term.rule ?? '')))
      return undefined;
    // Active Directory accepts a class name as the value of objectCategory, and so does `matcher` in
    // ldap/matching.ts.
    if (
      type.key === 'objectcategory' &&
      term.kind === 'equal' &&
      /^(person|group|computer)$/i.test(term.value.toString())
    )
      return type;
    if ('value' in term && equalityKey(type, term.value, this.subschema) === undefined) return undefined;
    return type;
  }

  /** The loose equality keys of the entry's values of this type; undefined if they are not all known. */
  valueKeys(entry: Entry, type: AttributeType): Set<string> | undefined {
    if (!this.hasAllValues(entry, type)) return undefined;
    const keys = new Set<string>();
    for (const key of entry.keys) {
      const keyType = this.subschema.attribute(key);
      if (keyType !== type && !type.subtypes.some((subtype) => subtype === keyType)) continue;
      for (const value of entry.values(key)) {
        const equality = equalityKey(type, value, this.subschema.loose);
        if (equality === undefined) return undefined;
        keys.add(equality);
      }
    }
    return keys;
  }

  /** Whether the entry in a change has all its values of this type, so that a missing attribute really is absent. */
  private hasAllValues(entry: Entry, type: AttributeType): boolean {
    if (this.isUnrequested(type) || type.subtypes.some((subtype) => this.isUnrequested(subtype)))
      return false;
    if (type.subtypes.some((subtype) => isBulky(subtype) && classesAllow(entry, subtype, this.subschema)))
      return false;
    if (entry.has(type.key)) return true;
    if (type.readOnly || isBackLink(type)) return false;
    if (type.operational) return !type.binary && this.hasOperationalAttributes(entry);
    // An attribute that no class allows is computed by the server, such as Active Directory's anr.
    this.allowedByAnyClass ??= new Set(
      this.subschema.objectClasses.flatMap(({ must, may }) => [...must, ...may]),
    );
    return this.allowedByAnyClass.has(type) && !(isBulky(type) && classesAllow(entry, type, this.subschema));
  }

  private isUnrequested(type: AttributeType): boolean {
    return this.requested?.has(type.key) === false && !isBulky(type);
  }

  private hasOperationalAttributes(entry: Entry): boolean {
    return entry.keys.some((key) => this.subschema.attribute(key)?.operational);
  }
}

/** Binary values and member attributes, which the entry in a change may omit. */
function isBulky(type: AttributeType): boolean {
  return type.binary || MEMBERSHIP_LINKS.includes(type.key);
}

export function sameAttributes(a: Entry, b: Entry): boolean {
  if (a.layout === b.layout && a.text === b.text && !a.overflowValues && !b.overflowValues) return true;
  if (a.keys.length !== b.keys.length) return false;
  for (const key of a.keys) {
    const [values, others] = [a.values(key), b.values(key)];
    if (values.length !== others.length) return false;
    if (!values.every((value, index) => sameValue(value, others[index]))) return false;
  }
  return true;
}

function sameValue(a: Value, b: Value | undefined): boolean {
  return a === b || (typeof a === 'object' && typeof b === 'object' && a.equals(b));
}
