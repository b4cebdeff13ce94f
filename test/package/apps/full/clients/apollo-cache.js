// Reaches one person in two ways with the recipe's cache, and prints what the cache then holds.
import { ApolloClient, gql, HttpLink } from '@apollo/client';
import { cache } from './cache.js';

const client = new ApolloClient({ cache, link: new HttpLink({ uri: process.env.GRAPHQL_URL }) });
const fetchData = async (text) => (await client.query({ query: gql(text) })).data;

const { entry } = await fetchData(
  '{ entry(dn: "uid=ada.okafor,ou=people,dc=example,dc=com") { id ... on Person { cn } } }',
);
await fetchData('{ person(uid: "ada.okafor") { id l } }');
console.log(
  JSON.stringify({
    found: entry,
    keys: Object.keys(cache.extract()).sort(),
    cachedById: cache.readQuery({ query: gql(`{ node(id: "${entry.id}") { ... on Person { cn l } } }`) })
      .node,
  }),
);
