/** What the tests of the schema mapping share. */

import {
  buildClientSchema,
  getIntrospectionQuery,
  getNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  isLeafType,
  isRequiredArgument,
} from 'graphql';
import type { SettingsInput } from '../../src/config/settings.js';
import { folderOf } from '../support/cleanup.js';
import type { Client, GraphqlResponse, TestGateway } from '../support/gateway.js';
import { serve } from '../support/serve.js';

export { record } from '../directory/ldif/dumps.js';

export const B = 'dc=wren,dc=test';
export const TOP = `dn: ${B}\nobjectClass: domain\ndc: wren\n\n`;
export const EXPLAIN = { 'x-dirgraph-explain': '1' };

/** A gateway over one LDIF file, until the test ends. */
export function serveLdif(ldif: string | Buffer, input: SettingsInput = {}): Promise<TestGateway> {
  return serve({ ldif: folderOf({ 'a.ldif': ldif }), ...input });
}

/** A definition for each name, of the syntax with that number in RFC 4517. */
export function attributeTypes(syntax: number, ...names: string[]): string[] {
  return names.map(
    (name) => `attributeTypes: ( ${name}-oid NAME '${name}' SYNTAX 1.3.6.1.4.1.1466.115.121.1.${syntax} )`,
  );
}

export async function schemaOf(client: Client): Promise<GraphQLSchema> {
  return buildClientSchema(await client.data(getIntrospectionQuery()));
}

/** The code of each error, then of each warning. */
export function codesOf({ errors = [], extensions }: GraphqlResponse): string[] {
  const notes: { code: string }[] = [
    ...errors.map((error) => error.extensions),
    ...(extensions?.warnings ?? []),
  ];
  return notes.map(({ code }) => code);
}

/** Asks every entry for every field of its type that needs no argument. Gives the answers by DN. */
export async function everyFieldOfEveryEntry(client: Client): Promise<Map<string, GraphqlResponse['data']>> {
  const schema = await schemaOf(client);
  const dnsByType = new Map<string, string[]>();
  for (let after: string | undefined, more = true; more;) {
    const { search } = await client.data(
      'query ($after: String) { search(after: $after) { nodes { __typename dn } pageInfo { hasNextPage endCursor } } }',
      { after },
    );
    for (const { __typename, dn } of search.nodes)
      dnsByType.set(__typename, [...(dnsByType.get(__typename) ?? []), dn]);
    ({ hasNextPage: more, endCursor: after } = search.pageInfo);
  }
  const answers = new Map();
  for (const [name, dns] of dnsByType) {
    const fields = everyField(schema.getType(name) as GraphQLObjectType);
    const query = `query ($dns: [DN!]!) { entries(dns: $dns) { __typename ... on ${name} { ${fields} } } }`;
    while (dns.length > 0) {
      const { entries } = await client.data(query, { dns: dns.splice(0, 50) });
      for (const entry of entries) answers.set(entry.dn, entry);
    }
  }
  return answers;
}

function everyField(type: GraphQLObjectType): string {
  const parts: Record<string, string> = {
    NameComponent: 'attribute value',
    Attribute: 'name values binary',
    SignInStatus: 'allowed blockedBy',
  };
  return Object.values(type.getFields())
    .filter(({ args }) => !args.some(isRequiredArgument))
    .map(({ name, type }) => {
      const named = getNamedType(type);
      if (isLeafType(named)) return name;
      return `${name} { ${named.name.endsWith('Connection') ? 'totalCount' : (parts[named.name] ?? 'dn')} }`;
    })
    .join(' ');
}
