/** Ancestry tests against many DNs at once. Their cost depends on a DN's depth, not on the number of DNs. */
import type { Dn } from './dn.js';

/** The keys of a DN's ancestors, nearest first, up to the root's. */
export function* ancestorKeys({ key }: Pick<Dn, 'key'>): Generator<string> {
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

/** The DNs that lie beneath none of the others, each once. */
export function outermost(dns: readonly Dn[]): Dn[] {
  const byKey = new Map<string, Dn>();
  for (const dn of dns) if (!byKey.has(dn.key)) byKey.set(dn.key, dn);
  return [...byKey.values()].filter((dn) => !isUnder(dn, byKey));
}
