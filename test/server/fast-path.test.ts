import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';

const gateway = await startGateway();
afterAll(() => gateway.close());

async function summarize(pending: Promise<Response>): Promise<object> {
  const response = await pending;
  const [type, caching] = ['content-type', 'cache-control'].map((name) => response.headers.get(name));
  return { status: response.status, type, caching, body: await response.text() };
}

const QUERIES = [`{ entry(dn: "${ADA}") { dn } }`, '{ nothing }', '{ people(first: -1) { totalCount } }'];

// JSON takes the fast path, and application/graphql goes to Yoga.
test.each([
  '*/*',
  'application/json',
  'application/graphql-response+json',
  'application/graphql-response+json,application/json;q=0.9',
  'application/json, text/plain, */*',
  'application/xml',
])('a JSON body is answered as any other is, to Accept: %s', async (accept) => {
  const post = (type: string, body: string) =>
    summarize(fetch(gateway.url, { method: 'POST', headers: { accept, 'content-type': type }, body }));
  for (const query of QUERIES) {
    expect(await post('application/json', JSON.stringify({ query }))).toEqual(
      await post('application/graphql', query),
    );
  }
});
