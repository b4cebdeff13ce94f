/** Reads a batch of entries by DN in one round trip. */

import { chunks, distinctBy } from '../../common/lists.js';
import type { Dn } from '../../ldap/dn.js';
import { Entry } from '../../ldap/entry.js';
import { equal, or } from '../../ldap/filter.js';
import { Referral, type ReadResult } from '../directory.js';
import type { AttributeList } from '../attribute-list.js';
import { ANY_ENTRY } from '../../ldap-client/requests.js';
import { toDirgraphError, isOutage, isNoSuchEntry, RESULT } from '../../ldap-client/result-codes.js';
import type { ServerQuery, SearchRunner } from './search-runner.js';

export async function read(
  runner: SearchRunner,
  dns: readonly Dn[],
  attributeList: AttributeList,
  noCache = false,
): Promise<ReadResult[]> {
  const batch = new BatchRead(runner, { attributeList, noCache });
  // The root DSE is never served as an entry, even when the base DN is empty, as on a global catalog.
  const distinct = distinctBy(dns, ({ key }) => key).filter(({ key }) => key !== '');
  await Promise.all(
    runner.endpoint.serverInfo.baseDns.map((base) =>
      batch.read(
        base,
        distinct.filter((dn) => dn.isWithin(base)),
      ),
    ),
  );
  return dns.map(({ key }) => batch.results.get(key) ?? null);
}

class BatchRead {
  readonly results = new Map<string, ReadResult>();
  /** The attribute, such as `entryDN`, by which one search can find many DNs. Undefined if each needs a base search. */
  private readonly dnAttribute: string | undefined;

  constructor(
    private readonly runner: SearchRunner,
    private readonly options: Pick<ServerQuery, 'attributeList' | 'noCache'>,
  ) {
    const { vendor } = runner.endpoint.serverInfo;
    const computed = new Set(vendor.computedAttributes.map((name) => name.toLowerCase()));
    const needsBaseReads = options.attributeList.attributes.some((name) => computed.has(name.toLowerCase()));
    this.dnAttribute = needsBaseReads ? undefined : vendor.dnAttribute;
  }

  async read(base: Dn, dns: readonly Dn[]): Promise<void> {
    const { dnAttribute } = this;
    const { dnsPerSearch } = this.runner.endpoint;
    await Promise.all(
      dnAttribute && dns.length > 1 && dnsPerSearch > 1
        ? chunks(dns, dnsPerSearch).map((chunk) => this.search(base, dnAttribute, chunk))
        : dns.map((dn) => this.readOne(dn)),
    );
  }

  private async search(base: Dn, dnAttribute: string, dns: readonly Dn[]): Promise<void> {
    const { endpoint } = this.runner;
    const filter = or(dns.map((dn) => equal(dnAttribute, dn.wire)));
    const { entries, result } = await this.runner.search({
      base,
      scope: 'sub',
      filter,
      ...this.options,
    });
    for (const entry of entries) this.results.set(entry.dn.key, entry);
    const missing = dns.filter(({ key }) => !this.results.has(key));

    if (result.code === RESULT.sizeLimitExceeded && entries.length < dns.length) {
      endpoint.dnsPerSearch = Math.min(endpoint.dnsPerSearch, entries.length);
      return this.read(base, missing);
    }
    // Read the missing DNs one by one. A search by DN attribute reports no referral for them, and misses entries
    // whose DN attribute the access rules hide.
    await Promise.all(missing.map((dn) => this.readOne(dn)));
    const missedBySearch = missing.filter(({ key }) => this.results.get(key) instanceof Entry).length;
    // Stop searching by DN if that misses more entries than it finds. A single miss proves nothing, as the entry may
    // have just been added, and neither does a search that failed because the server was busy.
    if (missedBySearch > Math.max(1, entries.length) && !isOutage(result)) endpoint.dnsPerSearch = 0;
  }

  private async readOne(dn: Dn): Promise<void> {
    const query = { base: dn, scope: 'base', filter: ANY_ENTRY, ...this.options } as const;
    const { entries, references, warnings, result } = await this.runner.search(query);
    for (const warning of warnings) this.runner.readContext.warn?.(warning);
    if (result.code === RESULT.referral) {
      this.results.set(dn.key, new Referral(result.referrals));
    } else if (result.code === RESULT.success) {
      this.results.set(dn.key, entries[0] ?? (references.length > 0 ? new Referral(references) : null));
    } else if (!isNoSuchEntry(result) && result.code !== RESULT.insufficientAccessRights) {
      throw toDirgraphError(result);
    }
  }
}
