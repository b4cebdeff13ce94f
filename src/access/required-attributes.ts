import type { ValueLookup } from '../directory/directory.js';
import { valueLookup } from '../directory/value-lookup.js';
import { attributeListFor, type AttributeList } from '../directory/attribute-list.js';
import type { AttributeType } from '../ldap/subschema.js';

/** Adds to every read the attributes that a guard judges entries by, so that each can be judged as it comes. */
export class RequiredAttributes {
  private readonly selections = new WeakMap<AttributeList, AttributeList>();
  private readonly lookups = new WeakMap<ValueLookup, ValueLookup>();
  /** The main selection has them all, and is the one that nearly every read asks for. */
  private lastWhole: AttributeList | undefined;

  constructor(private readonly requiredAttributes: readonly AttributeType[]) {}

  selection(attributeList: AttributeList): AttributeList {
    if (this.requiredAttributes.length === 0 || attributeList === this.lastWhole) return attributeList;
    let wider = this.selections.get(attributeList);
    if (!wider) this.selections.set(attributeList, (wider = widened(attributeList, this.requiredAttributes)));
    if (wider === attributeList) this.lastWhole = attributeList;
    return wider;
  }

  holding(lookup: ValueLookup): ValueLookup {
    const attributeList = this.selection(lookup.attributeList);
    if (attributeList === lookup.attributeList) return lookup;
    let wider = this.lookups.get(lookup);
    if (!wider)
      this.lookups.set(lookup, (wider = valueLookup(lookup.attribute, lookup.restriction, attributeList)));
    return wider;
  }
}

/** The selection itself, if it has them all. */
export function widened(attributeList: AttributeList, types: readonly AttributeType[]): AttributeList {
  const missing = types.map((type) => type.name).filter((name) => !attributeList.attributes.includes(name));
  return missing.length === 0 ? attributeList : attributeListFor([...attributeList.attributes, ...missing]);
}
