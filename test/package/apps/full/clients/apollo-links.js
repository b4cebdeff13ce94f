// Uses the recipe's link for two queries, twice, and for a subscription. Prints the answers and the HTTP bodies.
import { ApolloClient, gql, InMemoryCache } from '@apollo/client';
import { firstValueFrom } from 'rxjs';
import WebSocket from 'ws';
import { createLink } from './link.js';

globalThis.WebSocket ??= WebSocket;
const { fetch } = globalThis;
const batches = [];
globalThis.fetch = (url, init) => {
  batches.push(JSON.parse(init.body).map(({ query }) => (query ? 'text' : 'hash')));
  return fetch(url, init);
};

const { GRAPHQL_URL, TOKEN } = process.env;
const client = new ApolloClient({ cache: new InMemoryCache(), link: createLink(GRAPHQL_URL, TOKEN) });

async function nameOf(uid) {
  const query = gql(`{ person(uid: "${uid}") { cn } }`);
  return (await client.query({ query, fetchPolicy: 'no-cache' })).data.person.cn;
}
const names = () => Promise.all(['ada.okafor', 'mateo.ibanez'].map(nameOf));
const answers = [await names(), await names()];

const event = await firstValueFrom(client.subscribe({ query: gql('subscription { entryChanged { dn } }') }));
console.log(JSON.stringify({ answers, batches, changed: event.data.entryChanged.dn }));
