import type { Filter } from '../ldap/filter.js';
import { printFilter } from '../ldap/print-filter.js';
import type { Holding } from './directory.js';
import type { Selection } from './selection.js';

/** The question "who, among these entries, holds a value of this attribute?" Make it once and ask it often. */
export function holding(attribute: string, among: Filter, selection: Selection): Holding {
  return {
    key: `${attribute.toLowerCase()} ${selection.key} ${printFilter(among)}`,
    attribute,
    among,
    selection,
  };
}
