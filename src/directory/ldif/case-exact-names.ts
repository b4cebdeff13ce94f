/**
 * Infers which attributes are case-sensitive. If a dump holds both `automountKey=Data` and `automountKey=data`, and
 * no schema defines `automountKey`, the server that it came from must have compared it case-sensitively.
 */

import type { Settings } from '../../config/settings.js';
import type { Dn, NameComponent } from '../../ldap/dn.js';
import { mergeDefinitions, Subschema } from '../../ldap/subschema.js';
import { SYNTAX } from '../../ldap/value-kinds.js';
import { squeezed } from '../../ldap/string-preparation.js';
import { inferredDefinition } from './infer-definitions.js';

/**
 * The known schema, plus a case-exact definition for each undefined attribute whose case alone distinguishes two DNs.
 */
export function withCaseExactNames(
  known: Subschema,
  records: readonly { dn: string }[],
  { binary }: Settings['schema'],
): Subschema {
  const firstByKey = new Map<string, Dn>();
  const names = new Map<string, string>();
  for (const record of records) {
    const dn = known.tryDn(record.dn);
    const first = dn && firstByKey.get(dn.key);
    if (dn && !first) firstByKey.set(dn.key, dn);
    for (const { attribute } of dn && first ? differingInCase(dn, first, known) : []) {
      if (!known.isSecret(attribute)) names.set(attribute.toLowerCase(), attribute);
    }
  }
  if (names.size === 0) return known;
  const attributeTypes = [...names.values()]
    .filter((name) => isUndefined(name, known))
    .map(caseExactDefinition);
  const inferred = { attributeTypes, objectClasses: [], dITContentRules: [] };
  return new Subschema(mergeDefinitions(known.definitions, inferred), { binary });
}

/** The components of `dn` that `other`, which has the same key, holds in another case. */
function differingInCase(dn: Dn, other: Dn, { folding }: Subschema): NameComponent[] {
  const exact = ({ value }: NameComponent): string => squeezed(folding.caseExact(value), 'whole');
  return dn.rdns.flatMap((rdn, at) =>
    rdn.filter((component) => !other.rdns[at]?.some((each) => exact(each) === exact(component))),
  );
}

/** An attribute that a class names and nothing defines has its name in place of an OID. */
function isUndefined(name: string, known: Subschema): boolean {
  const type = known.attribute(name);
  return !type || type.oid === type.name;
}

function caseExactDefinition(name: string): string {
  return inferredDefinition(name, {
    EQUALITY: ['caseExactMatch'],
    ORDERING: ['caseExactOrderingMatch'],
    SUBSTR: ['caseExactSubstringsMatch'],
    SYNTAX: [SYNTAX.directoryString],
  });
}
