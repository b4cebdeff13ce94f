import type { FailoverPool } from '../../ldap-client/failover-pool.js';
import { equal } from '../../ldap/filter.js';
import type { Subschema } from '../../ldap/subschema.js';
import { definitionLabels } from '../snapshot.js';
import { readRawEntry } from './discover.js';

/** The names and OIDs, in lower case, of the attributes that the server defines now and `subschema` does not. */
export async function readNewAttributes(pool: FailoverPool, subschema: Subschema): Promise<string[]> {
  const [subentry] = (await readRawEntry(pool, { base: '', attributes: ['subschemaSubentry'] })).values;
  if (!subentry) return [];
  const { values } = await readRawEntry(pool, {
    base: subentry[1].toString(),
    attributes: ['attributeTypes'],
    filter: equal('objectClass', 'subschema'),
  });
  const known = new Set(subschema.definitions.attributeTypes);
  return values
    .map(([, value]) => value.toString())
    .filter((definition) => !known.has(definition))
    .flatMap(definitionLabels)
    .filter((label) => !subschema.attribute(label) && !subschema.isSecret(label));
}
