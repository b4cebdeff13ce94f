/** Links as equi-joins: two entries are linked if a key of one equals a key of the other. */

import type { Entry, Value } from '../ldap/entry.js';
import { equalityKey } from '../ldap/matching.js';
import { MAX_PACKED_VALUES } from '../ldap/packing.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';

/** Gives the keys of an entry on one side of a join. */
export interface RowKeys {
  /** Equal only for two that give the same keys. What is computed with them is remembered under it. */
  readonly name: string;
  /** What `of` reads, apart from the DN and `objectClass`. */
  readonly attributes: readonly AttributeType[];
  of(row: Entry): readonly string[];
}

/** For `manager`, `from` gives the DN keys of that attribute's values, and `to` gives an entry's own DN key. */
export interface Join {
  readonly from: RowKeys;
  readonly to: RowKeys;
}

export const OWN_DN: RowKeys = { name: 'dn', attributes: [], of: ({ dn }) => [dn.key] };

export function reversed({ from, to }: Join): Join {
  return { from: to, to: from };
}

/** An entry returns a long list of values as the same array each time. */
const keysOfLongLists = new WeakMap<readonly Value[], readonly string[]>();

/** The equality keys of an attribute's values. */
export function valueKeys(model: Model, type: AttributeType): RowKeys {
  return {
    name: `values of ${type.key}`,
    attributes: [type],
    of(row) {
      const values = row.values(type.key);
      if (values.length <= MAX_PACKED_VALUES) return equalityKeys(model, type, values);
      let keys = keysOfLongLists.get(values);
      if (!keys) keysOfLongLists.set(values, (keys = equalityKeys(model, type, values)));
      return keys;
    },
  };
}

/** Empty and invalid values have no key, as they name nothing. */
export function equalityKeys({ subschema }: Model, type: AttributeType, values: readonly Value[]): string[] {
  const keys: string[] = [];
  for (const value of values) {
    const key = equalityKey(type, value, subschema);
    if (key) keys.push(key);
  }
  return keys;
}
