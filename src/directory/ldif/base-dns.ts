import { outermost } from '../../ldap/ancestry.js';
import type { Dn } from '../../ldap/dn.js';
import { quote, SetupError } from '../../common/errors.js';

/** The suffixes under which a server would hold these entries. A dump often lacks the suffix entries themselves. */
export function namingContextsOf(dns: readonly Dn[]): Dn[] {
  return outermost(outermost(dns).map(suffixOf));
}

/** The base DNs from the settings, each of which must contain an entry. If none is set, the naming contexts. */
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

/** The domain that an entry lies in; else its organization or country; else its parent. */
function suffixOf(top: Dn): Dn {
  const lineage: Dn[] = [];
  for (let dn: Dn | null = top; dn?.key; dn = dn.parent) lineage.push(dn);
  const domain = lineage[lineage.findLastIndex(({ key }) => !key.startsWith('dc=')) + 1];
  return domain ?? lineage.find(({ key }) => /^(?:dc|o|c)=/.test(key)) ?? lineage[1] ?? top;
}
