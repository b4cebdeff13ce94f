/** Yoga resolvers that call ldapts, with a pool and no cache. */
import { randomUUID } from 'node:crypto';
import { createSchema, createYoga } from 'graphql-yoga';
import * as rival from './rival.js';
import { byName, compare, equal, GROUP, IS_PERSON, PERSON, read, type Row, search } from './rival.js';

const typeDefs = `
  scalar DN
  enum PersonOrderField { sn }
  input PersonOrder { field: PersonOrderField! }
  type PageInfo { hasNextPage: Boolean!, endCursor: String }
  type People { nodes: [Person!]!, pageInfo: PageInfo! }
  type Group { cn: String, people(first: Int!): People }
  type Person {
    dn: DN!, cn: String, mail: String, title: String
    manager: Person, directReports: [Person!], inGroup(dn: DN!): Boolean
  }
  type Query {
    person(dn: DN!): Person
    group(dn: DN!): Group
    people(text: String, first: Int!, after: String, orderBy: [PersonOrder!]): People
  }`;

interface Listing {
  text?: string;
  first: number;
  after?: string;
  orderBy?: object[];
}

/** A walk holds a paged search open between requests, so its cursor works once, and on this process only. */
const walks = new Map<string, AsyncGenerator<Row[]>>();

async function* pagesOf({ first, orderBy }: Listing): AsyncGenerator<Row[]> {
  const client = await rival.connect();
  const attributes = orderBy ? [...PERSON, 'sn'] : PERSON;
  const options = { filter: IS_PERSON, attributes, paged: { pageSize: first } };
  const all: Row[] = [];
  for await (const { searchEntries } of client.searchPaginated(rival.ldap.baseDn, options)) {
    if (orderBy) all.push(...(searchEntries as unknown as Row[]));
    else yield searchEntries as unknown as Row[];
  }
  await client.unbind();
  all.sort((a, b) => compare(a.sn!, b.sn!) || byName(a, b));
  for (let start = 0; start < all.length; start += first) yield all.slice(start, start + first);
}

async function people(listing: Listing): Promise<object> {
  const { text, first, after } = listing;
  if (text)
    return { nodes: (await search(rival.typedFilter(text), PERSON, 40)).sort(byName).slice(0, first) };
  const endCursor = after ?? randomUUID();
  const walk = walks.get(endCursor) ?? pagesOf(listing);
  const { done, value } = await walk.next();
  if (done) walks.delete(endCursor);
  else walks.set(endCursor, walk);
  return { nodes: value ?? [], pageInfo: { hasNextPage: !done, endCursor } };
}

const loadGroups = async (dn: string) => (await search(equal('member', dn), ['1.1'])).map((row) => row.dn);

const resolvers = {
  Query: {
    person: (_root: unknown, { dn }: Row) => read(dn, PERSON),
    group: (_root: unknown, { dn }: Row) => read(dn, GROUP),
    people: (_root: unknown, listing: Listing) => people(listing),
  },
  Group: {
    people: ({ member = [] }: Row, { first }: Listing) => ({
      nodes: [member]
        .flat()
        .slice(0, first)
        .map((dn) => read(dn, PERSON)),
    }),
  },
  Person: {
    manager: (row: Row) => (rival.managerOf(row) ? read(row.manager!, PERSON) : null),
    directReports: async ({ dn }: Row) => (await search(equal('manager', dn), PERSON)).sort(byName),
    inGroup: (row: Row, { dn }: Row) => rival.isInGroup(row.dn, dn, loadGroups),
  },
};

rival.serve(createYoga({ schema: createSchema({ typeDefs, resolvers }) }));
