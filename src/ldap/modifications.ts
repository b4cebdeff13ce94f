/** Changes to an entry's attributes (RFC 4511, section 4.6; RFC 4525), and their effect on an entry. */

import type { Dn } from './dn.js';
import { type Attribute, type Entry, type Value } from './entry.js';
import { equalityKey } from './matching.js';
import type { Subschema } from './subschema.js';
import { bytesOf } from './syntaxes.js';

export interface Modification extends Attribute {
  readonly operation: 'add' | 'delete' | 'replace' | 'increment';
}

/** The entry after these changes. One that a server would refuse, such as deleting an absent value, does nothing. */
export function modified(entry: Entry, changes: readonly Modification[], subschema: Subschema): Entry {
  const { attributes } = entry;
  for (const change of changes) {
    const key = subschema.keyOf(change.name);
    const values = valuesAfter(attributes.get(key)?.values ?? [], change, subschema);
    attributes.set(key, { name: change.name, values });
  }
  return subschema.entry(
    entry.dn,
    [...attributes.values()].map(({ name, values }) => [name, values]),
  );
}

/** The attribute changes that are implied when an entry gets or loses this DN's RDN (sections 4.7 and 4.9). */
export function namingChanges(dn: Dn, operation: 'add' | 'delete'): Modification[] {
  return (dn.rdns[0] ?? []).map(({ attribute, value }) => ({ operation, name: attribute, values: [value] }));
}

export function isInteger(value: Value): boolean {
  return /^-?\d{1,100}$/.test(value.toString());
}

function valuesAfter(held: readonly Value[], change: Modification, subschema: Subschema): readonly Value[] {
  const { operation, name, values } = change;
  if (operation === 'replace') return values;
  if (operation === 'increment') {
    const step = BigInt(String(values[0]));
    return held.map((value) => (isInteger(value) ? String(BigInt(value.toString()) + step) : value));
  }
  const type = subschema.attribute(name);
  const keyOf = (value: Value): string =>
    (type && equalityKey(type, value, subschema)) ?? bytesOf(value).toString('hex');
  const given = new Set(values.map(keyOf));
  const others = held.filter((value) => !given.has(keyOf(value)));
  if (operation === 'add') return [...others, ...values];
  return values.length === 0 ? [] : others;
}
