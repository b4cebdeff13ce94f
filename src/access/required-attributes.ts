import type { ValueLookup } from '../directory/directory.js';
import { valueLookup } from '../directory/value-lookup.js';
import { attributeListFor, type AttributeList } from '../directory/attribute-list.js';
import type { AttributeType } from '../ldap/subschema.js';

/**
 * Adds to every read the attributes that hide rules or grants need, so that each entry can be checked without a
 * second read. Results are memoized, so the same input gives the same object.
 */
export class RequiredAttributes {
  private readonly extendedLists = new WeakMap<AttributeList, AttributeList>();
  private readonly extendedLookups = new WeakMap<ValueLookup, ValueLookup>();
  /** PERF: the last list that needed nothing added. It is nearly always the main attribute list. */
  private lastCompleteList: AttributeList | undefined;

  constructor(private readonly requiredAttributes: readonly AttributeType[]) {}

  addTo(attributeList: AttributeList): AttributeList {
    if (this.requiredAttributes.length === 0 || attributeList === this.lastCompleteList) return attributeList;
    let extended = this.extendedLists.get(attributeList);
    if (!extended)
      this.extendedLists.set(
        attributeList,
        (extended = withAttributes(attributeList, this.requiredAttributes)),
      );
    if (extended === attributeList) this.lastCompleteList = attributeList;
    return extended;
  }

  addToLookup(lookup: ValueLookup): ValueLookup {
    const attributeList = this.addTo(lookup.attributeList);
    if (attributeList === lookup.attributeList) return lookup;
    let extended = this.extendedLookups.get(lookup);
    if (!extended)
      this.extendedLookups.set(
        lookup,
        (extended = valueLookup(lookup.attribute, lookup.restriction, attributeList)),
      );
    return extended;
  }
}

/** The attribute list with these types added. Returns the same object if none is missing. */
export function withAttributes(attributeList: AttributeList, types: readonly AttributeType[]): AttributeList {
  const missing = types.map((type) => type.name).filter((name) => !attributeList.attributes.includes(name));
  return missing.length === 0 ? attributeList : attributeListFor([...attributeList.attributes, ...missing]);
}
