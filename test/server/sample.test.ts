import { getIntrospectionQuery } from 'graphql';
import { afterAll, expect, test } from 'vitest';
import { startGateway } from '../support/gateway.js';

const gateway = await startGateway();
afterAll(() => gateway.close());

test("GraphiQL's introspection passes the default limits", async () => {
  expect((await gateway.data(getIntrospectionQuery())).__schema.queryType.name).toBe('Query');
});

test('a photoUrl gives the bytes of the photo', async () => {
  const { people } = await gateway.data(
    '{ people(filter: "jpegPhoto=*", first: 1) { nodes { photoUrl jpegPhoto } } }',
  );
  const response = await fetch(people.nodes[0].photoUrl);
  expect(response.headers.get('content-type')).toBe('image/jpeg');
  expect(Buffer.from(await response.arrayBuffer()).toString('base64')).toBe(people.nodes[0].jpegPhoto);
  expect((await fetch(`${gateway.origin}/photo/nobody`)).status).toBe(404);
});

test.each([
  { as: 'a literal', query: '{ entry(dn: "cn=a,,") { dn } }' },
  { as: 'a variable', query: 'query ($dn: DN!) { entry(dn: $dn) { dn } }' },
  { as: 'a variable in a list', query: 'query ($dns: [DN!]!) { entries(dns: $dns) { dn } }' },
])('a malformed DN as $as says where', async ({ query }) => {
  const { errors } = await gateway.query(query, { dn: 'cn=a,,', dns: ['cn=a', 'cn=a,,'] });
  expect(errors?.map((error) => error.extensions)).toEqual([{ code: 'BAD_USER_INPUT', position: 6 }]);
});
