import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { LdapServer } from '../../servers/ldap-server.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { spawnGateway } from '../../support/cli.js';
import type { Client } from '../../support/gateway.js';
import { readRecords, valuesOf } from '../../support/records.js';

/**
 * What is read within a second of a change to links is kept only for that second, and so would come right with
 * no invalidation at all. No event marks its end.
 */
export const SETTLING_TIME = 1200;

/** With a change feed, and the two overlays that rewrite entries without telling it. */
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

/** One question, put to a gateway and to `ldapsearch`. Either answer is a list of words. */
export interface Question {
  readonly name: string;
  ask(gateway: Client, headers?: Record<string, string>): Promise<string[]>;
  truth(): Promise<string[]>;
}

const tidy = (words: string[]): string[] => words.map((word) => word.toLowerCase()).sort();

/** Every string in an answer. */
function wordsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return value && typeof value === 'object' ? Object.values(value).flatMap(wordsIn) : [];
}

export function questionsFor(server: LdapServer) {
  const search = (...args: string[]) =>
    server.ldapsearch(args).then(readRecords, (error: Error) => {
      if (/No such object/i.test(error.message)) return [];
      throw error;
    });
  const dnsOf = async (...args: string[]) => (await search(...args, '1.1')).map(({ dn }) => dn);
  const exists = async (dn: string) => (await dnsOf('-b', dn, '-s', 'base')).length > 0;
  const valuesAt = async (dn: string, attribute: string) =>
    (await search('-b', dn, '-s', 'base', attribute)).flatMap((record) => valuesOf(record, attribute));
  // Active Directory puts each new user in this group, whose `member` does not list them.
  const primaryGroupOf = async (dn: string) =>
    (await valuesAt(dn, 'primaryGroupID')).includes('513')
      ? [`CN=Domain Users,CN=Users,${server.baseDn}`]
      : [];
  const question = (name: string, query: string, truth: () => Promise<string[]>): Question => ({
    name,
    async ask(gateway, headers) {
      const { data, errors } = await gateway.query(query, {}, headers);
      if (errors) throw new Error(`${name}: ${JSON.stringify(errors)}`);
      return tidy(wordsIn(data));
    },
    truth: async () => tidy(await truth()),
  });
  const of = (dn: string, fields: string) => `{ entry(dn: ${JSON.stringify(dn)}) { ${fields} } }`;

  return {
    entry: (dn: string) => question(`the entry ${dn}`, of(dn, 'dn'), () => dnsOf('-b', dn, '-s', 'base')),
    values: (dn: string, attribute: string) =>
      question(`${attribute} of ${dn}`, of(dn, `attribute(name: "${attribute}")`), () =>
        valuesAt(dn, attribute),
      ),
    search: (base: string, filter: string) =>
      question(
        `${filter} under ${base}`,
        `{ search(base: "${base}", filter: "${filter}") { nodes { dn } } }`,
        () => dnsOf('-b', base, filter),
      ),
    reports: (dn: string) =>
      question(`the reports of ${dn}`, of(dn, '... on Person { directReports { dn } }'), async () =>
        (await exists(dn)) ? dnsOf(`(manager=${dn})`) : [],
      ),
    groups: (dn: string) =>
      question(`the groups of ${dn}`, of(dn, 'memberOf { dn }'), async () =>
        (await exists(dn)) ? [...(await dnsOf(`(member=${dn})`)), ...(await primaryGroupOf(dn))] : [],
      ),
    members: (dn: string) =>
      question(`the members of ${dn}`, of(dn, '... on Group { members { nodes { dn } } }'), async () => {
        const members = await valuesAt(dn, 'member');
        const found = await Promise.all(members.map(exists));
        return members.filter((_member, index) => found[index]);
      }),
  };
}

/** Each answer under the name of its question, so that a failure says which is wrong. */
export async function answers(
  questions: readonly Question[],
  answer: (question: Question) => Promise<string[]>,
): Promise<Record<string, string[]>> {
  return Object.fromEntries(
    await Promise.all(questions.map(async (each) => [each.name, await answer(each)])),
  );
}
