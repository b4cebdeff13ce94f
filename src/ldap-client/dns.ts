/** DNS queries, to `ldap.dnsServers` or to the system's servers. */

import type { LookupAddress } from 'node:dns';
import { Resolver } from 'node:dns/promises';
import type { LookupFunction } from 'node:net';
import type { Settings } from '../config/settings.js';

type DnsSettings = Pick<Settings['ldap'], 'dnsServers' | 'connectTimeout'>;

export function createResolver({ dnsServers, connectTimeout }: DnsSettings): Resolver {
  // The second try waits twice as long as the first.
  const resolver = new Resolver({ timeout: Math.ceil(connectTimeout / 3), tries: 2 });
  if (dnsServers.length > 0) resolver.setServers(dnsServers);
  return resolver;
}

/** Whether DNS answered that there is no such record. Any other error is an outage. */
export function isNoRecord(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'ENOTFOUND' || code === 'ENODATA';
}

/** The `lookup` option for a socket. Undefined without `ldap.dnsServers`, which leaves host names to the system. */
export function createHostLookup(settings: DnsSettings): LookupFunction | undefined {
  if (settings.dnsServers.length === 0) return undefined;
  const resolver = createResolver(settings);
  return (host, { all }, callback) => {
    void Promise.allSettled([resolver.resolve4(host), resolver.resolve6(host)]).then((answers) => {
      const addresses = answers.flatMap((answer, index): LookupAddress[] =>
        answer.status === 'fulfilled'
          ? answer.value.map((address) => ({ address, family: index ? 6 : 4 }))
          : [],
      );
      const [first] = addresses;
      const isOutage = answers.some((answer) => answer.status === 'rejected' && !isNoRecord(answer.reason));
      const code = isOutage ? 'EAI_AGAIN' : 'ENOTFOUND';
      if (first) callback(null, all ? addresses : first.address, first.family);
      else callback(Object.assign(new Error(`${code} ${host}`), { code }), []);
    });
  };
}
