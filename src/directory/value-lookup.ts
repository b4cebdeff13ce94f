import type { Filter } from '../ldap/filter.js';
import { printFilter } from '../ldap/print-filter.js';
import type { ValueLookup } from './directory.js';
import type { AttributeList } from './attribute-list.js';

/** The question "who, among these entries, holds a value of this attribute?" Make it once and ask it often. */
export function valueLookup(
  attribute: string,
  restriction: Filter,
  attributeList: AttributeList,
): ValueLookup {
  return {
    key: `${attribute.toLowerCase()} ${attributeList.key} ${printFilter(restriction)}`,
    attribute,
    restriction,
    attributeList,
  };
}
