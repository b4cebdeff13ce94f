import type { Filter } from '../ldap/filter.js';
import { printFilter } from '../ldap/print-filter.js';
import type { ValueLookup } from './directory.js';
import type { AttributeList } from './attribute-list.js';

/**
 * Describes a search for the entries that hold a value of `attribute`. Create it once and reuse it: its key takes
 * work.
 */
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
