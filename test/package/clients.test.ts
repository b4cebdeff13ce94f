// The recipe for Apollo Client and Relay, with the real packages.
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { codeBlocksOf } from '../docs/pages.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA } from '../support/sample.js';
import { hostApp, outputOf, writeFilesOf } from './host-apps.js';
import { succeed } from './support.js';

const RECIPE = 'docs/recipes/apollo-and-relay.md';

let gateway: TestGateway;
let cwd: string;

beforeAll(async () => {
  gateway = await startGateway();
  cwd = join(await hostApp('full'), 'clients');
  writeFilesOf(RECIPE, cwd);
  const commands = codeBlocksOf(RECIPE).filter(({ language }) => language === 'sh');
  for (const { text } of commands)
    await succeed(['sh', '-ec', text], { cwd, env: { npm_config_yes: 'false' } });
});
afterAll(() => gateway.close());

test("Apollo's cache matches fragments on interfaces, and holds an entry once, under its id", async () => {
  const { person } = await gateway.data(`{ person(dn: "${ADA}") { id } }`);
  expect(await outputOf(['node', 'apollo-cache.js'], cwd, { GRAPHQL_URL: gateway.url })).toEqual({
    found: { __typename: 'InetOrgPerson', id: person.id, cn: 'Ada Okafor' },
    keys: [person.id, 'ROOT_QUERY'].sort(),
    cachedById: { __typename: 'InetOrgPerson', cn: 'Ada Okafor', l: 'Lisbon' },
  });
});

test('Relay compiles a refetchable connection, whose query pages through node', async () => {
  const { params } = await outputOf(['node', 'relay-query.js', 'GroupPeopleQuery'], cwd);
  const { group } = await gateway.data(
    '{ group(cn: "all-staff") { id people(nested: true, first: 4) { nodes { id } } } }',
  );
  const page = async (cursor: string | null) =>
    (await gateway.data(params.text, { id: group.id, count: 2, cursor })).node.people;
  const first = await page(null);
  const second = await page(first.pageInfo.endCursor);
  const ids = [...first.edges, ...second.edges].map(({ node }) => ({ id: node.id }));
  expect(ids).toHaveLength(4);
  expect(ids).toEqual(group.people.nodes);
});
