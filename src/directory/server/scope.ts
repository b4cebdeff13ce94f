/**
 * Checks that entries are in the scope of a search (RFC 4511, section 4.5.1.2), which some servers ignore. lldap
 * answers a base search of its suffix with every user and group, and a one-level search of a user with that user.
 * Kanidm answers a base search of its suffix with an entry beneath it.
 */

import type { Dn } from '../../ldap/dn.js';
import type { NameComponent } from '../../ldap/parse-rdns.js';

type Rdn = readonly NameComponent[];
type KeyOf = (attribute: string) => string;

/** Ignores every difference that any server ignores: Active Directory finds `CN=José` when asked for `CN=Jose`. */
const LOOSE_COLLATOR = new Intl.Collator('en', {
  sensitivity: 'base',
  ignorePunctuation: true,
  numeric: true,
});

/**
 * Finds the base entry among those that a base search returned. If there is only one, its DN may be spelled
 * differently, as the server decides which names are equal. Without `keyOf`, attribute names are not compared.
 */
export function findBaseEntry<T>(
  entries: readonly T[],
  base: Dn,
  { dnOf, keyOf = () => '' }: { dnOf: (entry: T) => Dn | null; keyOf?: KeyOf },
): T | undefined {
  const exact = entries.find((entry) => dnOf(entry)?.equals(base));
  const [single] = entries;
  if (exact !== undefined || single === undefined || entries.length > 1) return exact;
  const rdns = dnOf(single)?.rdns;
  const isRespelling =
    rdns?.length === base.rdns.length && rdns.every((rdn, at) => areAlike(rdn, base.rdns[at] ?? [], keyOf));
  return isRespelling ? single : undefined;
}

/** Accepts any DN at the right depth, as the server may spell the base differently. */
export function isOneLevelBeneath(dn: Dn, base: Dn): boolean {
  return dn.isWithin(base, 'one') || dn.rdns.length === base.rdns.length + 1;
}

function areAlike(a: Rdn, b: Rdn, keyOf: KeyOf): boolean {
  const isAlike = (one: NameComponent, other: NameComponent): boolean =>
    keyOf(one.attribute) === keyOf(other.attribute) &&
    LOOSE_COLLATOR.compare(one.value.toUpperCase(), other.value.toUpperCase()) === 0;
  return a.length === b.length && a.every((one) => b.some((other) => isAlike(one, other)));
}
