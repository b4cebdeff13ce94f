import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { as, SINGLE_SIGN_ON } from '../access/callers.js';
import { at, firstError, group, pageQuery, person, readAllPages, ROOT, times } from '../graph/support.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import type { Client } from '../support/gateway.js';
import { PASSWORD } from '../support/sample.js';
import { serve } from '../support/serve.js';

const uids = times(3100, (n) => `u${String(n).padStart(4, '0')}`);
const photo = (fill: number) => Buffer.concat([Buffer.from('ffd8ff', 'hex'), Buffer.alloc(50_000, fill)]);
// With `street`, the rows of everyone take more than the 64 MB that one search may collect.
const street = 'x'.repeat(23_000);
const ldif = uids.map((uid, n) =>
  person(uid, {
    street,
    manager: n > 0 ? at('uid=u0000') : undefined,
    title: n % 3 === 0 ? 'Spy' : 'Clerk',
    userPassword: PASSWORD,
    jpegPhoto: n < 100 ? photo(n) : undefined,
  }),
);
const slapd = await startSlapd({
  ldif:
    ROOT +
    ldif.join('') +
    group(
      'all',
      uids.map((uid) => `uid=${uid}`),
    ),
  modules: ['syncprov'],
  databaseConfig: 'overlay syncprov',
});
afterAll(() => slapd.close());
const ldap = slapd.ldapSettings;
const aliases = (count: number, field: (n: number) => string) =>
  times(count, (n) => `a${n}: ${field(n)}`).join(' ');

test('a list that is too large for one array is streamed, under the same rules and into the same snapshot', async () => {
  const gateway = await serve({
    ldap,
    hide: { under: [at('uid=u0001')], filter: '(cn=u0002)' },
    auth: { anonymous: true, rules: [{ to: 'anonymous', can: 'read', filter: '(!(cn=u3099))' }] },
  });
  const list = 'people(first: 500, after: $after, orderBy: { field: cn, direction: DESC })';
  const before = slapd.searches();
  const streamed = (await gateway.data(pageQuery(list, 'cn street'))).list;
  // Three pages until the search is too large, and four for the stream.
  expect(slapd.searches() - before).toBeGreaterThanOrEqual(7);
  expect(streamed.pageInfo).toEqual((await gateway.data(pageQuery(list))).list.pageInfo);
  const visible = uids.filter((uid) => !['u0001', 'u0002', 'u3099'].includes(uid)).reverse();
  expect(streamed.nodes.map(({ cn }: { cn: string }) => cn)).toEqual(visible.slice(0, 500));
  expect((await readAllPages(gateway, list)).map(({ cn }) => cn)).toEqual(visible);
});

test('a manager whose reports are too many for one array can still search by what only managers see', async () => {
  const rules = [
    { to: 'authenticated', can: 'read' as const, except: 'title' },
    { to: 'manager', can: 'read' as const, attributes: 'title' },
  ];
  const gateway = await serve({ ldap, auth: { ...SINGLE_SIGN_ON, rules } });
  const query = '{ people(filter: "(&(title=Spy)(cn=u000*))") { nodes { cn } } }';
  expect(await gateway.query(query, {}, as(at('uid=u0000')))).toEqual({
    data: { people: { nodes: [{ cn: 'u0003' }, { cn: 'u0006' }, { cn: 'u0009' }] } },
  });
});

test('long and short lists that are counted at once each get their own count', async () => {
  const gateway = await serve({ ldap });
  const filters = ['(title=Spy)', '(title=Clerk)', '(cn=u000*)', '(title=*)'];
  const query = `{ ${aliases(4, (n) => `people(first: 0, filter: "${filters[n]}", orderBy: { field: cn }) { totalCount }`)} }`;
  const counts = async () =>
    Object.values<{ totalCount: number }>(await gateway.data(query)).map(({ totalCount }) => totalCount);
  expect(await Promise.all(times(3, counts))).toEqual(times(3, () => [1034, 2066, 10, 3100]));
});

test('a wide response is whole and in order', async () => {
  const gateway = await serve({ ldap });
  const { people } = await gateway.data(
    `{ people(first: 400) { edges { node { cn ${aliases(150, () => 'cnValues')} } } } }`,
  );
  const expected = (cn: string) => ({
    node: { cn, ...Object.fromEntries(times(150, (n) => [`a${n}`, [cn]])) },
  });
  expect(JSON.stringify(people.edges)).toBe(JSON.stringify(uids.slice(0, 400).map(expected)));
});

test('a request that will exceed the entry budget starts few of its reads', async () => {
  const gateway = await serve({ ldap, limits: { entriesPerRequest: 500 } });
  const before = slapd.searches();
  const query = `{ ${aliases(200, (n) => `people(first: 1000, filter: "(|(cn=u00*)(cn=x${n}))") { nodes { cn } }`)} }`;
  expect(await firstError(gateway, query)).toMatchObject({ code: 'LIMIT_EXCEEDED' });
  expect(slapd.searches() - before).toBeLessThan(50);
});

test('the timeout ends work that needs no I/O', async () => {
  const gateway = await serve({ limits: { requestTimeout: '200ms' } });
  const filter = `(|${times(1999, (n) => `(cn=*x${n}*)`).join('')})`;
  const members = (args: string) => `group(cn: "all-staff") { people(nested: true, ${args}) { totalCount } }`;
  await expect.poll(() => firstError(gateway, `{ ${members('first: 1')} }`)).toBeUndefined();
  const query = `query ($filter: String) { ${aliases(200, (n) => members(`filter: $filter, first: ${n}`))} }`;
  expect(await firstError(gateway, query, { filter })).toMatchObject({ code: 'TIMEOUT' });
});

test.each([
  {
    what: 'values',
    variables: { where: { cn: { in: times(150_000, String) } } },
    names: 'limits.filterTerms',
  },
  { what: 'terms', variables: { filter: `(|${'(cn=a)'.repeat(150_000)})` }, names: 'limits.filterTerms' },
  { what: 'objects', variables: { where: { or: times(150_000, () => ({})) } }, names: 'limits.body' },
])('150,000 $what are refused', async ({ variables, names }) => {
  const query =
    'query ($where: PersonWhere, $filter: String) { people(where: $where, filter: $filter) { totalCount } }';
  expect(await firstError(await serve(), query, variables)).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining(names),
  });
});

test('photoUrl keeps no image in the cache, and follows a change of the image', async () => {
  const metricsToken = 't'.repeat(32);
  const gateway = await serve({
    ldap,
    server: { metricsToken },
    auth: { anonymous: true, rules: [{ to: 'anonymous', can: 'read' }] },
  });
  const cachedBytes = async () => {
    const metrics = await fetch(`${gateway.origin}/metrics`, {
      headers: { authorization: `Bearer ${metricsToken}` },
    });
    return Number(/^dirgraph_cache\w*bytes (\d+)/m.exec(await metrics.text())![1]);
  };
  const firstUrl = async (): Promise<string> =>
    (await gateway.data('{ people { nodes { photoUrl } } }')).people.nodes[0].photoUrl;
  await gateway.data('{ people { nodes { cn } } }');
  const before = await cachedBytes();
  const url = await firstUrl();
  expect((await cachedBytes()) - before).toBeLessThan(200_000);
  await slapd.modify(
    `dn: ${at('uid=u0000')}\nchangetype: modify\nreplace: jpegPhoto\njpegPhoto:: ${photo(255).toString('base64')}\n`,
  );
  await expect.poll(firstUrl).not.toBe(url);
  expect(Buffer.from(await (await fetch(await firstUrl())).arrayBuffer()).equals(photo(255))).toBe(true);
});

test('many Basic logins at once get the right answers, whether or not there is time to hash', async () => {
  const gateway = await serve({ ldap, auth: { login: {} } });
  const logIn = async (uid: string, n: number) => {
    const password = n % 10 === 9 ? 'wrong' : PASSWORD;
    const { data, errors } = await gateway.query(
      '{ me { username } }',
      undefined,
      basicHeader(uid, password),
    );
    return data?.me.username ?? errors?.[0]?.extensions.code;
  };
  const some = uids.slice(0, 40);
  for (let round = 0; round < 2; round++)
    expect(await Promise.all(some.map(logIn))).toEqual(
      some.map((uid, n) => (n % 10 === 9 ? 'UNAUTHENTICATED' : uid)),
    );
});

describe('unfinished bodies', () => {
  const most = Buffer.alloc(1_900_000, ' ');

  function sendMost({ url }: Client) {
    const { hostname, host, port } = new URL(url);
    const socket = connect(Number(port), hostname).on('error', () => undefined);
    onTestFinished(() => void socket.destroy());
    socket.write(
      `POST /graphql HTTP/1.1\r\nhost: ${host}\r\ncontent-type: application/json\r\ncontent-length: 2000000\r\n\r\n`,
    );
    socket.write(most);
    return socket;
  }

  test('past their bound some get 503, and a large body that arrives promptly is still answered', async () => {
    const gateway = await serve();
    const [reply] = await Promise.race(times(20, () => once(sendMost(gateway), 'data')));
    expect(String(reply)).toMatch(/^HTTP\/1.1 503[^]*retry-after: 1[^]*OVERLOADED/);
    await expect
      .poll(() => gateway.query(`{ __typename }${most}`))
      .toEqual({ data: { __typename: 'Query' } });
  });

  test('one is answered and closed at the timeout', async () => {
    expect(await text(sendMost(await serve({ limits: { requestTimeout: '1s' } })))).toMatch(
      /^HTTP\/1.1 503[^]*TIMEOUT/,
    );
  });

  test('unfinished WebSocket messages count too', async () => {
    const gateway = await serve();
    const sockets = times(20, () => new WebSocket(gateway.url.replace('http', 'ws'), 'graphql-transport-ws'));
    onTestFinished(() => sockets.forEach((socket) => socket.terminate()));
    for (const socket of sockets)
      socket.on('error', () => undefined).on('open', () => socket.send(most, { fin: false }));
    // 1006: the connection ended without a close frame.
    expect(
      await Promise.race(sockets.map((socket) => new Promise((closed) => socket.on('close', closed)))),
    ).toBe(1006);
  });
});
