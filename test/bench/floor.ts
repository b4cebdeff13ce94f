/** The least that a cold group can take: the directory sends what is asked of its members and their managers, and nobody reads it. */
import { once } from 'node:events';
import { connect } from 'node:net';
import { chunks } from '../../src/common/lists.js';
import { Connection } from '../../src/ldap-client/connection.js';
import { ANY_ENTRY, bindRequest, searchRequest } from '../../src/ldap-client/requests.js';
import { equal, or } from '../../src/ldap/filter.js';
import { ask } from './load.js';
import type { Ldap, Server } from './site.js';
import type { Workload } from './workloads.js';

/** slapd takes longer for each entry in a larger OR, and in a smaller. */
const DNS_TO_A_SEARCH = 50;
const NAMES = 'query ($dn: DN!) { group(dn: $dn) { people(first: 200) { nodes { dn manager { dn } } } } }';

export async function openFloor(ldap: Ldap, informant: Server, { bodies }: Workload) {
  const groups: { dn: string; levels: string[][] }[] = [];
  for (const body of bodies) {
    const { variables } = JSON.parse(body);
    const { nodes } = (await ask(informant, JSON.stringify({ query: NAMES, variables }))).group.people;
    const people = nodes as { dn: string; manager: { dn: string } | null }[];
    const managers = new Set(people.flatMap(({ manager }) => manager?.dn ?? []));
    groups.push({ dn: variables.dn, levels: [people.map(({ dn }) => dn), [...managers]] });
  }
  const { hostname, port } = new URL(ldap.url);
  const socket = connect({ host: hostname, port: Number(port), noDelay: true });
  await once(socket, 'connect');
  const connection = new Connection(socket, { timeout: 10_000, inFlight: 100 });
  await connection.send(bindRequest(ldap.bindDn, ldap.bindPassword));

  return {
    /** In milliseconds. Nothing that comes back is decoded. */
    async time(index: number): Promise<number> {
      const { dn, levels } = groups[index]!;
      let found = 0;
      const began = performance.now();
      await connection.send(
        searchRequest({ base: dn, scope: 'base', filter: ANY_ENTRY, attributes: ['member'] }),
      );
      for (const level of levels) {
        const searches = chunks(level, DNS_TO_A_SEARCH).map((dns) => {
          const filter = or(dns.map((each) => equal('entryDN', each)));
          const request = searchRequest({
            base: ldap.baseDn,
            scope: 'sub',
            filter,
            attributes: ['cn', 'mail', 'manager'],
          });
          return connection.send(request, { onMessage: () => found++ });
        });
        await Promise.all(searches);
      }
      const milliseconds = performance.now() - began;
      if (found !== levels.flat().length)
        throw new Error(`The directory found only ${found} entries of ${dn}.`);
      return milliseconds;
    },
    close: () => connection.close(),
  };
}
