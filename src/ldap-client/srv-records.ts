/** Finds the servers of `ldap.domain` from its SRV records (RFC 2782). */

import type { SrvRecord } from 'node:dns';
import type { Resolver } from 'node:dns/promises';
import { messageOf, quote, SetupError } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import { isNoRecord } from './dns.js';

/** A record has the plain port even where LDAPS is wanted. 3268 is Active Directory's global catalog. */
const LDAPS_PORTS = new Map([
  [389, 636],
  [3268, 3269],
]);

export type DomainSettings = Pick<Settings['ldap'], 'site' | 'startTls' | 'sasl'> & {
  readonly domain: string;
};

export interface LocatedServer {
  readonly url: string;
  /** Servers of one site and priority have the same rank. A later rank is used only if all before it are down. */
  readonly rank: number;
}

/** DNS gave no answer, so the records may well exist. */
export class DnsUnavailable extends SetupError {}

/** The servers in the order in which to try them. Rejects with a `SetupError` if there is none. */
export async function locateServers(
  resolver: Pick<Resolver, 'resolveSrv'>,
  settings: DomainSettings,
): Promise<{ servers: LocatedServer[]; warnings: string[] }> {
  const { domain, site } = settings;
  const domainName = `_ldap._tcp.${domain}`;
  const siteName = site === undefined ? undefined : `_ldap._tcp.${site}._sites.${domain}`;
  const [inDomain, inSite] = await Promise.all([
    readRecords(resolver, domainName),
    siteName === undefined ? [] : readRecords(resolver, siteName),
  ]);

  const servers = new Map<string, LocatedServer>();
  const outside = new Set<string>();
  const ranks: string[] = [];
  for (const records of [inSite, inDomain]) {
    for (const { name, port, priority } of records) {
      if (!isHostUnder(name, domain)) {
        outside.add(name);
        continue;
      }
      const url = urlOf(name, port, settings);
      const rank = `${records === inSite} ${priority}`;
      if (!ranks.includes(rank)) ranks.push(rank);
      if (!servers.has(url)) servers.set(url, { url, rank: ranks.indexOf(rank) });
    }
  }

  const ignored = `SRV records of ${quote(domain)} name hosts outside that domain (${[...outside].map(quote).join(', ')}), which are not trusted: correct the records, or list the servers in ldap.url.`;
  if (servers.size === 0) {
    throw new SetupError(
      outside.size > 0
        ? `All the ${ignored}`
        : `DNS has no SRV record ${quote(domainName)}: check ldap.domain, set ldap.dnsServers to the domain's own DNS servers, or list the servers in ldap.url.`,
    );
  }
  const warnings = outside.size > 0 ? [`Some ${ignored}`] : [];
  if (siteName !== undefined && inSite.length === 0) {
    warnings.push(
      `DNS has no SRV record ${quote(siteName)}, so servers of any site are used: check ldap.site.`,
    );
  }
  return { servers: [...servers.values()], warnings };
}

/**
 * Sorted by priority, then by weight, then by name. RFC 2782 picks at random by weight, but every lookup and every
 * replica must agree on the first server, as it takes the writes and the change feed can resume on no other.
 */
async function readRecords(resolver: Pick<Resolver, 'resolveSrv'>, name: string): Promise<SrvRecord[]> {
  const records = await resolver.resolveSrv(name).catch((error: unknown) => {
    if (isNoRecord(error)) return [];
    const reason = (error as NodeJS.ErrnoException).code ?? messageOf(error);
    throw new DnsUnavailable(
      `DNS did not answer for the SRV record ${quote(name)} (${reason}): check ldap.dnsServers or the system's DNS servers.`,
    );
  });
  return (
    records
      .map((record) => ({ ...record, name: record.name.toLowerCase().replace(/\.$/, '') }))
      // The target "." says that the service is not offered.
      .filter((record) => record.name !== '' && record.port !== 0)
      .sort(
        (a, b) =>
          a.priority - b.priority ||
          b.weight - a.weight ||
          Number(a.name > b.name) - Number(a.name < b.name) ||
          a.port - b.port,
      )
  );
}

/** A DNS label may hold any byte, so "evil.test/.example.com" must not pass for a host of example.com. */
function isHostUnder(host: string, domain: string): boolean {
  return /^[\w-]+(\.[\w-]+)*$/.test(host) && `.${host}`.endsWith(`.${domain}`);
}

function urlOf(host: string, port: number, { startTls, sasl }: DomainSettings): string {
  return startTls || sasl === 'GSSAPI'
    ? `ldap://${host}:${port}`
    : `ldaps://${host}:${LDAPS_PORTS.get(port) ?? port}`;
}
