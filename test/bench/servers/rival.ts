/** What the rival servers share: a pool of ldapts clients, their filters and their way of listening. */
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import { AndFilter, Client, EqualityFilter, type Filter, OrFilter, SubstringFilter } from 'ldapts';

export interface Row {
  dn: string;
  cn: string;
  sn?: string;
  mail?: string;
  title?: string;
  manager?: string;
  member?: string | string[];
}

export const PERSON = ['cn', 'mail', 'title', 'manager'];
export const GROUP = ['cn', 'member'];
const NAMES = ['cn', 'sn', 'givenName', 'displayName', 'uid', 'mail'];
const POOL_SIZE = 8;

export const { ldap, redisUrl } = JSON.parse(process.argv[2]!) as {
  ldap: { url: string; bindDn: string; bindPassword: string; baseDn: string };
  redisUrl: string;
};

export async function connect(): Promise<Client> {
  const client = new Client({ url: ldap.url });
  await client.bind(ldap.bindDn, ldap.bindPassword);
  return client;
}

const pool = await Promise.all(Array.from({ length: POOL_SIZE }, connect));
let turn = 0;
const pooled = (): Client => pool[turn++ % POOL_SIZE]!;

export async function read(dn: string, attributes: string[]): Promise<Row> {
  return (await pooled().search(dn, { scope: 'base', attributes })).searchEntries[0] as unknown as Row;
}

export async function search(filter: Filter, attributes: string[], sizeLimit = 0): Promise<Row[]> {
  const { searchEntries } = await pooled().search(ldap.baseDn, { filter, attributes, sizeLimit });
  return searchEntries as unknown as Row[];
}

export const equal = (attribute: string, value: string): Filter => new EqualityFilter({ attribute, value });
export const anyOf = (filters: Filter[]): Filter => new OrFilter({ filters });
export const IS_PERSON = equal('objectClass', 'inetOrgPerson');

export function typedFilter(text: string): Filter {
  const begins = (initial: string) =>
    anyOf(NAMES.map((attribute) => new SubstringFilter({ attribute, initial })));
  return new AndFilter({ filters: [IS_PERSON, ...text.split(' ').map(begins)] });
}

/** ldapts gives an attribute that an entry lacks as an empty list. */
export const managerOf = ({ manager }: Row): string | undefined => (manager?.length ? manager : undefined);

export const { compare } = new Intl.Collator('en');
export const byName = (a: Row, b: Row): number => compare(a.cn, b.cn) || (a.dn < b.dn ? -1 : 1);

/** Climbs a level at a time, and stops at the one that holds the group. */
export async function isInGroup(dn: string, group: string, loadGroups: (dn: string) => Promise<string[]>) {
  const seen = new Set<string>();
  for (let level = [dn]; level.length > 0 && !seen.has(group);) {
    const found = (await Promise.all(level.map(loadGroups))).flat();
    level = found.filter((each) => !seen.has(each) && seen.add(each));
  }
  return seen.has(group);
}

export function serve(listener: RequestListener): void {
  const server = createServer(listener).listen(0, '127.0.0.1', () => {
    console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}/graphql`);
  });
}
