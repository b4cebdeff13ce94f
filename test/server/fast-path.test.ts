import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';

const gateway = await startGateway();
afterAll(() => gateway.close());

async function seen(answer: Promise<Response>): Promise<object> {
  const response = await answer;
  const [type, caching] = ['content-type', 'cache-control'].map((name) => response.headers.get(name));
  return { status: response.status, type, caching, body: await response.text() };
}

const QUERIES = [`{ entry(dn: "${ADA}") { dn } }`, '{ nothing }', '{ people(first: -1) { totalCount } }'];

// JSON is read directly, and application/graphql by Yoga.
test.each([
  '*/*',
  'application/json',
  'application/graphql-response+json',
  'application/graphql-response+json,application/json;q=0.9',
  'application/json, text/plain, */*',
  'application/xml',
])('a JSON body is answered as any other is, to Accept: %s', async (accept) => {
  const post = (type: string, body: string) =>
    seen(fetch(gateway.url, { method: 'POST', headers: { accept, 'content-type': type }, body }));
  for (const query of QUERIES) {
    expect(await post('application/json', JSON.stringify({ query }))).toEqual(
      await post('application/graphql', query),
    );
  }
});
