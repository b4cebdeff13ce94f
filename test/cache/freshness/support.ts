import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { LdapServer } from '../../servers/ldap-server.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { spawnGateway } from '../../support/cli.js';
import type { Client } from '../../support/gateway.js';
import { readRecords, valuesOf } from '../../support/records.js';

/**
 * Slightly more than the quiet period, whose end no event marks. Values that are read in it expire when it ends,
 * which would hide a missed invalidation.
 */
export const QUIET_PERIOD_WAIT_MS = 1200;

/** A slapd with a change feed, and with the two overlays that rewrite entries without reporting it. */
export function startSyncedSlapd(options: { access?: string } = {}): Promise<Slapd> {
  return startSlapd({
    ...options,
    modules: ['syncprov', 'memberof', 'refint'],
    databaseConfig: 'overlay memberof\noverlay refint\nrefint_attributes member manager\noverlay syncprov',
  });
}

/** A gateway process with TTLs of an hour, so that only an invalidation can change an answer. */
export async function spawnReplica(ldap: object, redisUrl: string, more: object = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-replica-'));
  const cache = { entryTtl: '1h', searchTtl: '1h', missTtl: '1h' };
  writeFileSync(
    join(folder, 'dirgraph.yaml'),
    JSON.stringify({ ldap, redis: { url: redisUrl }, cache, ...more }),
  );
  return spawnGateway(['--config', join(folder, 'dirgraph.yaml')]).finally(() =>
    rmSync(folder, { recursive: true }),
  );
}

/** One read, made through a gateway and through `ldapsearch`. Either result is a sorted list of strings. */
export interface Probe {
  readonly name: string;
  fromGateway(gateway: Client, headers?: Record<string, string>): Promise<string[]>;
  fromDirectory(): Promise<string[]>;
}

const normalize = (values: string[]): string[] => values.map((value) => value.toLowerCase()).sort();

/** Every string in an answer. */
function stringsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return value && typeof value === 'object' ? Object.values(value).flatMap(stringsIn) : [];
}

export function probesFor(server: LdapServer) {
  const search = (...args: string[]) =>
    server.ldapsearch(args).then(readRecords, (error: Error) => {
      if (/No such object/i.test(error.message)) return [];
      throw error;
    });
  const searchDns = async (...args: string[]) => (await search(...args, '1.1')).map(({ dn }) => dn);
  const exists = async (dn: string) => (await searchDns('-b', dn, '-s', 'base')).length > 0;
  const valuesAt = async (dn: string, attribute: string) =>
    (await search('-b', dn, '-s', 'base', attribute)).flatMap((record) => valuesOf(record, attribute));
  // Active Directory puts each new user in this group, whose `member` does not list them.
  const readPrimaryGroup = async (dn: string) =>
    (await valuesAt(dn, 'primaryGroupID')).includes('513')
      ? [`CN=Domain Users,CN=Users,${server.baseDn}`]
      : [];
  const probe = (name: string, query: string, fromDirectory: () => Promise<string[]>): Probe => ({
    name,
    async fromGateway(gateway, headers) {
      const { data, errors } = await gateway.query(query, {}, headers);
      if (errors) throw new Error(`${name}: ${JSON.stringify(errors)}`);
      return normalize(stringsIn(data));
    },
    fromDirectory: async () => normalize(await fromDirectory()),
  });
  const of = (dn: string, fields: string) => `{ entry(dn: ${JSON.stringify(dn)}) { ${fields} } }`;

  return {
    entry: (dn: string) => probe(`the entry ${dn}`, of(dn, 'dn'), () => searchDns('-b', dn, '-s', 'base')),
    values: (dn: string, attribute: string) =>
      probe(`${attribute} of ${dn}`, of(dn, `attribute(name: "${attribute}")`), () =>
        valuesAt(dn, attribute),
      ),
    search: (base: string, filter: string) =>
      probe(
        `${filter} under ${base}`,
        `{ search(base: "${base}", filter: "${filter}") { nodes { dn } } }`,
        () => searchDns('-b', base, filter),
      ),
    reports: (dn: string) =>
      probe(`the reports of ${dn}`, of(dn, '... on Person { directReports { dn } }'), async () =>
        (await exists(dn)) ? searchDns(`(manager=${dn})`) : [],
      ),
    groups: (dn: string) =>
      probe(`the groups of ${dn}`, of(dn, 'memberOf { dn }'), async () =>
        (await exists(dn)) ? [...(await searchDns(`(member=${dn})`)), ...(await readPrimaryGroup(dn))] : [],
      ),
    members: (dn: string) =>
      probe(`the members of ${dn}`, of(dn, '... on Group { members { nodes { dn } } }'), async () => {
        const members = await valuesAt(dn, 'member');
        const found = await Promise.all(members.map(exists));
        return members.filter((_member, index) => found[index]);
      }),
  };
}

/** Each result under the name of its probe, so that a failure says which is wrong. */
export async function runProbes(
  probes: readonly Probe[],
  run: (probe: Probe) => Promise<string[]>,
): Promise<Record<string, string[]>> {
  return Object.fromEntries(await Promise.all(probes.map(async (each) => [each.name, await run(each)])));
}
