import type { Settings } from '../config/settings.js';
import { DN_ONLY } from '../directory/attribute-list.js';
import type { Source } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import { DirgraphError } from '../common/errors.js';

/** The DNs in `hide.under` at which no entry can be read. Each may be a misspelling of the subtree that was meant. */
export async function findMissingSubtrees(source: Source, { under }: Settings['hide']): Promise<Dn[]> {
  const dns = under.map((text) => source.serverInfo.subschema.dn(text));
  if (dns.length === 0) return [];
  try {
    const results = await source.open({}).read(dns, DN_ONLY);
    return dns.filter((_dn, index) => !(results[index] instanceof Entry));
  } catch (error) {
    // Treating a subtree as missing is safe: it is then matched more loosely, which can only hide more.
    if (error instanceof DirgraphError) return dns;
    throw error;
  }
}
