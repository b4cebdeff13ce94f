// An app on the newest Yoga, which composes the gateway's schema with its own and gives the gateway plugins.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Walkthrough } from '../docs/walkthrough.js';
import { codesOf, eventsOf, post } from '../library/hosts.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import type { Running } from '../support/cli.js';
import { clientOf } from '../support/gateway.js';
import { ADA, GATEWAY } from '../support/sample.js';
import { hostApp, ltsNode } from './host-apps.js';
import { launch, originOf } from './support.js';

const [AS_ADA, AS_YUKI] = [{ 'x-user': 'ada.okafor' }, { 'x-user': 'yuki.tanaka' }];

let app: string;
let slapd: Slapd;
let server: Running;
let origin: string;

beforeAll(async () => {
  app = await hostApp('yoga-6');
  slapd = await startSlapd({ access: `access to * by dn.exact="${GATEWAY}" write by users read` });
  const rules = [
    { to: 'authenticated', can: 'read', except: ['title'] },
    { to: 'self', can: 'read' },
    { to: 'self', can: 'write', attributes: ['mobile'] },
  ];
  // With no change feed, every search that slapd counts belongs to a request.
  const settings = { ldap: slapd.ldapSettings, cache: { watch: 'off' }, writes: true, auth: { rules } };
  server = launch([await ltsNode(), 'serve.js'], { cwd: app, env: { SETTINGS: JSON.stringify(settings) } });
  origin = await originOf(server);
});
afterAll(async () => {
  server.child.kill('SIGKILL');
  await Promise.all([server.exited, slapd.close()]);
});

describe.each(['mergeSchemasHost', 'stitchSchemasHost', 'pothosHost'])('%s', (name) => {
  const host = () => clientOf(`${origin}/${name}`);

  test('reads 250 rows that each link to a person with one search, and then from the cache', async () => {
    const { people } = await clientOf(`${origin}/cached`).data(
      '{ people(first: 250, where: { uid: { present: true } }) { nodes { uid } } }',
    );
    const usernames = people.nodes.map(({ uid }: { uid: string }) => uid);
    const query = 'query ($usernames: [String!]!) { rows(usernames: $usernames) { owner { uid } } }';
    const rows = people.nodes.map((owner: object) => ({ owner }));
    const before = slapd.searches();
    expect(await host().data(query, { usernames })).toEqual({ rows });
    expect(await host().data(query, { usernames })).toEqual({ rows });
    expect([rows.length, slapd.searches() - before]).toEqual([250, 1]);
  });

  test("applies each caller's rules", async () => {
    const query = '{ rows(usernames: ["ada.okafor", "nobody"]) { owner { title manager { cn } } } }';
    const rowsWith = (title: unknown) => ({
      data: { rows: [{ owner: { title, manager: { cn: 'Mateo Ibáñez' } } }, { owner: null }] },
    });
    expect(await host().query(query, {}, AS_ADA)).toEqual(rowsWith(expect.any(String)));
    expect(await host().query(query, {}, AS_YUKI)).toEqual(rowsWith(null));
  });

  test("answers as the gateway's own server does, with its scalars, inputs, enums and interfaces", async () => {
    const query = `query ($dn: DN!, $where: PersonWhere) {
      entry(dn: $dn) { __typename id dn createdAt ... on InetOrgPerson { uidNumber memberOf { cn } } }
      people(first: 2, where: $where, orderBy: { field: sn, direction: DESC }) { totalCount nodes { sn } }
      search(base: $dn, scope: BASE) { nodes { dn } }
    }`;
    const variables = { dn: ADA, where: { l: { eq: 'Lisbon' }, manager: { present: true } } };
    const expected = await clientOf(`${origin}/cached`).data(query, variables);
    expect(await host().data(query, variables)).toEqual(expected);
  });

  test.each([
    { code: 'BAD_USER_INPUT', query: '{ search(filter: "(cn=") { totalCount } }', headers: AS_ADA },
    {
      code: 'UNAUTHENTICATED',
      query: '{ person(uid: "ada.okafor") { cn } }',
      headers: { 'x-user': 'nobody' },
    },
    {
      code: 'FORBIDDEN',
      query: `mutation { updatePerson(dn: "${ADA}", input: { mobile: "1" }) { dn } }`,
      headers: AS_YUKI,
    },
  ])('keeps the code $code', async ({ code, query, headers }) => {
    expect(codesOf(await host().query(query, {}, headers))).toEqual([code]);
  });

  test('runs a mutation, and reports it to a subscription', async () => {
    const subscription = 'subscription { entryChanged { kind entry { ... on Person { mobile } } } }';
    const events = eventsOf(await fetch(host().url, post(subscription, {}, { accept: 'text/event-stream' })));
    const mobile = `+351 ${name.length}`;
    const mutation = `mutation { updatePerson(dn: "${ADA}", input: { mobile: "${mobile}" }) { mobile } }`;
    expect(await host().query(mutation, {}, AS_ADA)).toEqual({ data: { updatePerson: { mobile } } });
    expect((await events.next()).value).toEqual({
      data: { entryChanged: { kind: 'MODIFIED', entry: { mobile } } },
    });
    await events.return!();
  });
});

test("the response cache, keyed by caller, never gives one caller another's answer", async () => {
  const answers = [];
  for (const headers of [AS_ADA, AS_YUKI, AS_ADA, AS_YUKI]) {
    const query = '{ person(uid: "ada.okafor") { title } }';
    const { data, extensions } = await clientOf(`${origin}/cached`).query(query, {}, headers);
    answers.push({ hasTitle: data.person.title !== null, hit: extensions.responseCache.hit });
  }
  expect(answers).toEqual([
    { hasTitle: true, hit: false },
    { hasTitle: false, hit: false },
    { hasTitle: true, hit: true },
    { hasTitle: false, hit: true },
  ]);
});

test.each(['backend-for-frontend', 'yoga-plugins'])('the recipe %s works', async (name) => {
  const reader = new Walkthrough({ replacements: { 'node ': `${await ltsNode()} ` } });
  symlinkSync(join(app, 'node_modules'), join(reader.folder, 'node_modules'));
  await reader.follow(`docs/recipes/${name}.md`);
});
