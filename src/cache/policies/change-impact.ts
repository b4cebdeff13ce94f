/**
 * Evaluates filters and values against the entry that comes with a change, to find which cached lists it affects.
 * That entry lacks some attributes, and a server may compare in its own way, so the logic is three-valued.
 */

import type { AttributeList } from '../../directory/attribute-list.js';
import type { Entry, Value } from '../../ldap/entry.js';
import { type Filter, type FilterTerm, not } from '../../ldap/filter.js';
import { BITWISE_RULES } from '../../ldap/matching-rules.js';
import { equalityKey, matcher } from '../../ldap/matching.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { MEMBER_LIST_KEYS } from '../../ldap/membership-attributes.js';
import type { ChangedGroups } from '../invalidation/changed-groups.js';
import { isBackLink, classesAllow, MEMBERSHIP_LINKS } from './back-links.js';
import { looseKeyOf } from './group-members.js';
import { valuesOfType } from './link-targets.js';

/** True, false, or undefined for unknown: only the server could say. */
export type Ternary = boolean | undefined;

export type EntryTest = (entry: Entry) => Ternary;

export class ChangeImpact {
  private allowedByAnyClass: Set<AttributeType> | undefined;
  private readonly requested: ReadonlySet<string> | undefined;

  /** `feedAttributes` is what the change feed reads. By default, that is every attribute but the bulky ones. */
  constructor(
    private readonly subschema: Subschema,
    private readonly groups: ChangedGroups,
    feedAttributes?: AttributeList,
  ) {
    this.requested =
      feedAttributes && new Set(feedAttributes.attributes.map((name) => subschema.keyOf(name)));
  }

  /**
   * Makes a test of whether a changed entry matches the filter, or with `negated` its negation. An unknown term need
   * not make the result unknown: `(&(uid=bo)(jpegPhoto=*))` is false for uid=ada, photo or not.
   */
  matcher(filter: Filter, negated = false): EntryTest {
    if (filter.kind === 'not') return this.matcher(filter.filter, !negated);
    if (!('filters' in filter)) return this.termMatcher(filter, negated);
    const tests = filter.filters.map((part) => this.matcher(part, negated));
    const decisive = (filter.kind === 'or') !== negated;
    return (entry) => {
      let result: Ternary = !decisive;
      for (const test of tests) {
        const part = test(entry);
        if (part === decisive) return decisive;
        if (part === undefined) result = undefined;
      }
      return result;
    };
  }

  /** Whether the entry has a value of this type with this loose key. A group's members must have been read. */
  holds(entry: Entry, type: AttributeType, key: string): Ternary {
    const isKnown = this.hasAllValues(entry, type);
    const members = isKnown ? undefined : this.groups.get(entry.dn);
    const keys = isKnown ? this.valueKeys(entry, type) : members?.lists.get(type.key);
    if (!keys?.has(key)) return keys && false;
    // A loose key that is not plain ASCII may stand for several values that the server distinguishes.
    const isExact = this.subschema.folding.isComplete || /^[ -~]*$/.test(key);
    return (isExact && !members?.hasUids) || undefined;
  }

  /** The result is also unknown where it depends on a folding that the server may or may not apply. */
  private termMatcher(term: FilterTerm, negated: boolean): EntryTest {
    const { subschema } = this;
    const type = this.typeComparedBy(term);
    if (!type) return () => undefined;
    const memberKey = isMemberTerm(term, subschema) ? looseKeyOf(type, term.value, subschema) : undefined;
    const filter = negated ? not(term) : term;
    const strictMatcher = matcher(filter, subschema);
    const looseMatcher = subschema.loose === subschema ? undefined : matcher(filter, subschema.loose);
    return (entry) => {
      if (!this.hasAllValues(entry, type)) {
        const isHeld = memberKey === undefined ? undefined : this.holds(entry, type, memberKey);
        return isHeld === undefined ? undefined : isHeld !== negated;
      }
      const isMatch = strictMatcher(entry);
      return !looseMatcher || isMatch === looseMatcher(entry) ? isMatch : undefined;
    };
  }

  /** Whether a cached row with this attribute list is certain to equal what the changed entry would give now. */
  rowUnchanged(entry: Entry, row: Entry, attributeList: AttributeList): boolean {
    const types = attributeList.attributes.map((name) => this.subschema.attribute(name));
    if (!types.every((type) => type && this.hasAllValues(entry, type))) return false;
    const selected = entry.only((key) => types.includes(this.subschema.attribute(key)));
    return entry.dn.text === row.dn.text && sameAttributes(selected, row);
  }

  /** The attribute type that a term compares. Undefined if the server may evaluate the term differently than we do. */
  typeComparedBy(term: FilterTerm): AttributeType | undefined {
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

  /** The loose keys of the entry's values of this type. Undefined if one is invalid. */
  private valueKeys(entry: Entry, type: AttributeType): Set<string> | undefined {
    const keys = valuesOfType(entry, type, this.subschema).map((value) =>
      looseKeyOf(type, value, this.subschema),
    );
    return keys.every((key) => key !== undefined) ? new Set(keys) : undefined;
  }

  /** Whether the entry in a change has all its values of this type, so that a missing attribute really is absent. */
  hasAllValues(entry: Entry, type: AttributeType): boolean {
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

/** Whether the term asks for one value in a member list, as `(member=uid=ada,ou=people)` does. */
export function isMemberTerm(term: FilterTerm, subschema: Subschema): term is FilterTerm & { value: Value } {
  return term.kind === 'equal' && MEMBER_LIST_KEYS.includes(subschema.keyOf(term.attribute));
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
