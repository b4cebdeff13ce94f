/**
 * Confirms that entries which were reported as deleted or moved away are still missing.
 *
 * PERF: it takes one search, where a patch would otherwise send one for each delete of a bulk job.
 */

import { DirgraphError } from '../../common/errors.js';
import { chunks } from '../../common/lists.js';
import { DN_ONLY } from '../../directory/attribute-list.js';
import type { Directory } from '../../directory/directory.js';
import type { ServerInfo } from '../../directory/source.js';
import type { Dn } from '../../ldap/dn.js';
import { equal, or } from '../../ldap/filter.js';

const MIN_DNS = 3;
const DNS_PER_SEARCH = 200;

/**
 * The keys of those `dns` that are certainly missing. `existing` is the DN of an entry that should be there. A search
 * that does not find it proves nothing, as the server's access rules may hide the attribute that is searched.
 */
export async function confirmMissing(
  directory: Directory,
  { dns, existing }: { dns: readonly Dn[]; existing: Dn | undefined },
  { vendor: { dnAttribute }, baseDns }: ServerInfo,
): Promise<ReadonlySet<string>> {
  const missing = new Set<string>();
  const base = baseDns.find((each) => existing?.isWithin(each));
  const candidates = base ? dns.filter((dn) => dn.isWithin(base)) : [];
  if (!dnAttribute || !base || !existing || candidates.length < MIN_DNS) return missing;
  try {
    for (const chunk of chunks(candidates, DNS_PER_SEARCH)) {
      const filter = or([existing, ...chunk].map((dn) => equal(dnAttribute, dn.wire)));
      const limit = chunk.length + 1;
      const found = await directory.search({ base, scope: 'sub', filter, attributeList: DN_ONLY, limit });
      const keys = new Set(found.entries.map(({ dn }) => dn.loose.key));
      if (!keys.has(existing.loose.key) || found.more || found.warnings.length > 0) break;
      for (const dn of chunk) if (!keys.has(dn.loose.key)) missing.add(dn.key);
    }
  } catch (error) {
    // It searches the whole base DN, so a limit or a referral may fail it although the list can be read.
    if (!(error instanceof DirgraphError)) throw error;
  }
  return missing;
}
