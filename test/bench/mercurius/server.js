/** Mercurius with compiled queries, over a `Map` of every entry. It reads the directory once, and logs nothing. */
import Fastify from 'fastify';
import mercurius from 'mercurius';
import { equal, GROUP, IS_PERSON, managerOf, PERSON, search } from '../servers/rival.js';

const entries = new Map();
for (const row of await search(IS_PERSON, PERSON)) entries.set(row.dn, { ...row, manager: managerOf(row) });
for (const row of await search(equal('objectClass', 'groupOfNames'), GROUP))
  entries.set(row.dn, { ...row, member: [row.member].flat() });

const schema = `
  scalar DN
  type People { nodes: [Person!]! }
  type Group { cn: String, people(first: Int!): People }
  type Person { dn: DN!, cn: String, mail: String, title: String, manager: Person }
  type Query { person(dn: DN!): Person, group(dn: DN!): Group }`;

const byDn = (_root, { dn }) => entries.get(dn);
const resolvers = {
  Query: { person: byDn, group: byDn },
  Group: {
    people: ({ member }, { first }) => ({ nodes: member.slice(0, first).map((dn) => entries.get(dn)) }),
  },
  Person: { manager: ({ manager }) => entries.get(manager) },
};

const app = Fastify().register(mercurius, { schema, resolvers, jit: 1 });
console.log(`${await app.listen({ port: 0, host: '127.0.0.1' })}/graphql`);
