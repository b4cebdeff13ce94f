import type { Dn } from '../../ldap/dn.js';
import { quote, SetupError } from '../../ldap/errors.js';

/** The keys of a DN's ancestors, nearest first, down to the root's. */
export function* ancestorKeys({ key }: Dn): Generator<string> {
  for (let comma = key.indexOf(','); comma !== -1; comma = key.indexOf(',', comma + 1)) {
    yield key.slice(comma + 1);
  }
  if (key !== '') yield '';
}

/** Whether the DN is one of these keys, or lies beneath one. */
export function isAtOrUnder(dn: Dn, keys: { has(key: string): boolean }): boolean {
  return keys.has(dn.key) || isUnder(dn, keys);
}

function isUnder(dn: Dn, keys: { has(key: string): boolean }): boolean {
  for (const key of ancestorKeys(dn)) if (keys.has(key)) return true;
  return false;
}

/** The suffixes under which a server would hold these entries. A dump often lacks the entries of those. */
export function namingContextsOf(dns: readonly Dn[]): Dn[] {
  return outermost(outermost(dns).map(suffixOf));
}

/** The base DNs that the settings name, checked against the entries; without any, the naming contexts. */
export function chooseBaseDns(wanted: readonly Dn[], dns: readonly Dn[], contexts: readonly Dn[]): Dn[] {
  const empty = wanted.find((base) => !dns.some((dn) => dn.isWithin(base)));
  if (empty) {
    const shown = contexts.slice(0, 5).map(({ text }) => quote(text));
    throw new SetupError(
      `No entry of the LDIF lies under the base DN ${quote(empty.text)}. Its entries are under ${shown.join(', ')}: set --base-dn (ldap.baseDn) to match, or leave it out.`,
    );
  }
  return outermost(wanted.length > 0 ? wanted : contexts);
}

function outermost(dns: readonly Dn[]): Dn[] {
  const byKey = new Map<string, Dn>();
  for (const dn of dns) if (!byKey.has(dn.key)) byKey.set(dn.key, dn);
  return [...byKey.values()].filter((dn) => !isUnder(dn, byKey));
}

/** The domain that an entry lies in; else its organization or country; else its parent. */
function suffixOf(top: Dn): Dn {
  const lineage: Dn[] = [];
  for (let dn: Dn | null = top; dn?.key; dn = dn.parent) lineage.push(dn);
  const domain = lineage[lineage.findLastIndex(({ key }) => !key.startsWith('dc=')) + 1];
  return domain ?? lineage.find(({ key }) => /^(?:dc|o|c)=/.test(key)) ?? lineage[1] ?? top;
}
