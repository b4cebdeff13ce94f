// The recipe for Apollo Client and Relay, with the real packages.
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { codeBlocksOf } from '../docs/pages.js';
import { startSlapd } from '../servers/slapd.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, PASSWORD } from '../support/sample.js';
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

test("Apollo's links batch persisted queries, and subscribe over a WebSocket", async () => {
  const slapd = await startSlapd({ modules: ['syncprov'], databaseConfig: 'overlay syncprov' });
  onTestFinished(slapd.close);
  const live = await startGateway({ ldap: slapd.ldapSettings, auth: { login: true } });
  onTestFinished(live.close);
  const { login } = await live.data(
    `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token } }`,
  );
  const output = outputOf(['node', 'apollo-links.js'], cwd, { GRAPHQL_URL: live.url, TOKEN: login.token });

  // Apollo does not say when its subscription is live, so the entry keeps changing until the program has an event.
  const hasEnded = Promise.allSettled([output]);
  for (let n = 0; !(await Promise.race([hasEnded, delay(200)])); n++)
    await slapd.modify(`dn: ${ADA}\nchangetype: modify\nreplace: title\ntitle: Engineer ${n}\n`);

  const names = ['Ada Okafor', 'Mateo Ibáñez'];
  expect(await output).toEqual({
    answers: [names, names],
    batches: [
      ['hash', 'hash'],
      ['text', 'text'],
      ['hash', 'hash'],
    ],
    changed: ADA,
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
