import type { Client } from '../support/gateway.js';
import { attributesOf, writeRecords } from '../support/records.js';
import { BASE } from '../support/sample.js';

type Fields = Parameters<typeof attributesOf>[0];

export const at = (rdns: string): string => `${rdns},${BASE}`;

export function record(rdns: string, fields: Fields): string {
  const [, name, value] = /^(\w+)=([^,]+)/.exec(rdns)!;
  return `${writeRecords([{ dn: at(rdns), attributes: attributesOf({ [name!]: value, ...fields }) }])}\n`;
}

export const ROOT = `dn: ${BASE}\nobjectClass: domain\ndc: example\n\n`;
export const unit = (rdns: string): string => record(rdns, { objectClass: 'organizationalUnit' });
export const person = (uid: string, fields: Fields = {}): string =>
  record(`uid=${uid}`, { objectClass: 'inetOrgPerson', cn: uid.split(',')[0], sn: 'Wren', ...fields });
export const group = (cn: string, members: string[]): string =>
  record(`cn=${cn}`, { objectClass: 'groupOfNames', member: members.map((rdns) => rdns && at(rdns)) });

export const cns = (entries: { cn: string }[]): string[] => entries.map(({ cn }) => cn);

export const times = <T>(length: number, make: (index: number) => T): T[] =>
  Array.from({ length }, (_, index) => make(index));

/** The query for one page. `list` is a root field that takes `after: $after`. */
export const pageQuery = (list: string, fields = 'cn'): string =>
  `query ($after: String) { list: ${list} { nodes { ${fields} } pageInfo { hasNextPage endCursor } } }`;

/** Every node of a list, page by page. `between` runs after each page but the last. */
export async function readAllPages(
  client: Pick<Client, 'data'>,
  list: string,
  fields = 'cn',
  between?: (page: number) => Promise<unknown>,
) {
  const nodes = [];
  for (let page = 0, after = null; ; page++) {
    const data = await client.data(pageQuery(list, fields), { after });
    nodes.push(...data.list.nodes);
    if (!data.list.pageInfo.hasNextPage) return nodes;
    after = data.list.pageInfo.endCursor;
    await between?.(page);
  }
}

/** What a query cost the directory. */
export async function costOf(client: Client, query: string, variables?: object) {
  const { data, errors, extensions } = await client.query(query, variables, { 'x-dirgraph-explain': '1' });
  if (errors) throw new Error(JSON.stringify(errors));
  const operations: { entries: number }[] = extensions.explain.operations;
  return {
    data,
    searches: operations.length,
    entries: operations.reduce((sum, each) => sum + each.entries, 0),
  };
}

export async function firstError(client: Client, query: string, variables?: object) {
  const [error] = (await client.query(query, variables)).errors ?? [];
  return error && { message: error.message, ...error.extensions };
}
