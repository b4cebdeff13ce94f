import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { at, firstError, group, person, ROOT, times } from '../graph/support.js';
import { FAKE_BASE, startFakeLdap } from '../servers/fake-ldap.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { spawnGateway } from '../support/cli.js';
import { ALL_STAFF, CHIEF, ENGINEERING } from '../support/sample.js';
import { startProxy } from '../servers/proxy.js';
import { serve } from '../support/serve.js';
import { serveLdif } from './mapping.js';

test.each([
  { limit: 'scan', max: 322, field: 'people(first: 1) { totalCount }' },
  { limit: 'scan', max: 322, field: 'people(first: 1, orderBy: { field: sn }) { nodes { cn } }' },
  { limit: 'scan', max: 199, field: `group(dn: "${ENGINEERING}") { members(first: 1) { totalCount } }` },
  { limit: 'scan', max: 318, field: `person(dn: "${CHIEF}") { reports(nested: true) { totalCount } }` },
  { limit: 'pageSize', max: 4, field: 'people(first: 5) { nodes { cn } }' },
  {
    limit: 'filterTerms',
    max: 2,
    field: 'people(where: { sn: { in: ["a", "b"] } }, filter: "cn=c") { totalCount }',
  },
  {
    limit: 'filterTerms',
    max: 1,
    field: `people(where: { not: { memberOf: { eq: "${ALL_STAFF}" } } }, filter: "cn=c") { totalCount }`,
  },
  { limit: 'filterTerms', max: 2, field: 'peopleBy(attribute: "uid", values: ["a", "b", "c"]) { cn }' },
  { limit: 'entriesPerRequest', max: 9, field: 'people(first: 10) { nodes { cn } }' },
  { limit: 'entriesPerRequest', max: 9, field: 'people(first: 10) { edges { cursor } }' },
  { limit: 'entriesPerRequest', max: 200, field: `group(dn: "${ENGINEERING}") { member { cn } }` },
])('limits.$limit of $max refuses $field, and one more allows it', async ({ limit, max, field }) => {
  expect(await firstError(await serve({ limits: { [limit]: max } }), `{ ${field} }`)).toEqual({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining(`limits.${limit}`),
  });
  expect(await firstError(await serve({ limits: { [limit]: max + 1 } }), `{ ${field} }`)).toBeUndefined();
});

test('a first page is within any scan limit, and the default page within any page size', async () => {
  const { people } = await (
    await serve({ limits: { scan: 10, pageSize: 5 } })
  ).data('{ people { nodes { cn } } }');
  expect(people.nodes).toHaveLength(5);
});

describe.each([true, false])('in a heap of 512 MB (cache: %s)', (cache) => {
  const groups = times(150, (n) => `cn=g${n}`);
  const ldif = [
    ROOT,
    ...times(300, (n) => person(`u${n}`, { manager: at('uid=u0') })),
    ...times(150, (n) => group(`g${n}`, groups)),
  ];
  let slapd: Awaited<ReturnType<typeof startSlapd>>;
  let gateway: Awaited<ReturnType<typeof spawnGateway>>;
  beforeAll(async () => {
    slapd = await startSlapd({ ldif: ldif.join(''), stats: false });
    const env = {
      NODE_OPTIONS: '--max-old-space-size=512',
      DIRGRAPH_LDAP_URL: slapd.url,
      DIRGRAPH_LDAP_BIND_DN: slapd.bindDn,
      DIRGRAPH_LDAP_BIND_PASSWORD: slapd.bindPassword,
      DIRGRAPH_CACHE_ENABLED: String(cache),
    };
    gateway = await spawnGateway([], { env });
  });
  afterAll(async () => {
    await gateway.close();
    await slapd.close();
  });

  test.each([
    { from: 'group(cn: "g0")', step: 'member { ... on Group { # } }' },
    { from: 'group(cn: "g0")', step: 'links(attribute: "member") { # }' },
    { from: 'group(cn: "g0")', step: 'members { totalCount nodes { ... on Group { # } } }' },
    {
      from: 'group(cn: "g0")',
      step: 'members(nested: true, orderBy: { field: cn }) { nodes { ... on Group { # } } }',
    },
    { from: 'group(cn: "g0")', step: 'memberOf { # }' },
    { from: 'group(cn: "g0")', step: `memberOf(nested: true) { inGroup(dn: "${at('cn=g1')}") # }` },
    { from: 'group(cn: "g0")', step: 'linkedFrom(attribute: "member") { nodes { # } }' },
    { from: 'person(uid: "u0")', step: 'directReports { manager { # } }' },
    { from: 'person(uid: "u0")', step: 'parent { children { nodes { # } } }' },
  ])('a query that repeats $step is refused', async ({ from, step }) => {
    const query = `{ ${from} { ${times(4, () => step)
      .reduce((outer, inner) => outer.replace('#', inner))
      .replace('#', 'cn')} } }`;
    for (const fresh of [{ 'x-dirgraph-fresh': '1' }, undefined]) {
      expect(await gateway.query(query, undefined, fresh)).toMatchObject({
        data: null,
        errors: [
          {
            message: expect.stringContaining('limits.entriesPerRequest'),
            extensions: { code: 'LIMIT_EXCEEDED' },
          },
        ],
      });
    }
  });
});

describe('a client that disconnects', () => {
  const query = '{ search(filter: "sn=Slow") { nodes { cn } } }';

  /** A server that holds its answer to that search back, and the abandon requests that it has been sent. */
  async function slowServer(cache: object) {
    const fake = await closing(startFakeLdap());
    const proxy = await closing(startProxy(fake.url));
    const gateway = await serve({ ldap: { url: proxy.url }, cache: { watch: 'off', ...cache } });
    fake.script = ({ filter }) => (filter.includes('Slow') ? 'silence' : undefined);
    const start = (text = query) => {
      const controller = new AbortController();
      const init = {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ query: text }),
      };
      const ended = fetch(gateway.url, { ...init, signal: controller.signal }).catch(() => undefined);
      return () => (controller.abort(), ended);
    };
    const received = (word: string) =>
      expect.poll(() => fake.searches.filter(({ filter }) => filter.includes(word))).toHaveLength(1);
    // SEQUENCE { messageID, [APPLICATION 16] messageID } (RFC 4511, section 4.11)
    const abandoned = () =>
      proxy
        .sent()
        .toString('hex')
        .match(/30060201..5001../g)?.length ?? 0;
    return { gateway, start, received, abandoned };
  }

  test.each([true, false])('has its search abandoned (cache: %s)', async (enabled) => {
    const { start, received, abandoned } = await slowServer({ enabled });
    const disconnect = start();
    await received('Slow');
    expect(abandoned()).toBe(0);
    await disconnect();
    await expect.poll(abandoned).toBe(1);
  });

  test('leaves a search that another request shares', async () => {
    const { gateway, start, received, abandoned } = await slowServer({});
    const withOwn = (sn: string) => query.replace(/}$/, `own: search(filter: "cn=${sn}") { totalCount } }`);
    const first = start(withOwn('Slow first'));
    await received('first');
    const second = start(withOwn('second'));
    await received('second');
    await first();
    await expect.poll(abandoned).toBeGreaterThan(0);
    await gateway.data(`{ entry(dn: "${FAKE_BASE}") { dn } }`);
    expect(abandoned()).toBe(1);
    await second();
    await expect.poll(abandoned).toBe(2);
  });
});

test('an answer past 256 MB is refused whole, and the next request is unaffected', async () => {
  const people = times(700, (n) => person(`u${n}`, { title: 'x'.repeat(2000) }));
  const gateway = await serveLdif(ROOT + people.join(''));
  const titles = times(200, (n) => `a${n}: title`).join(' ');
  const { data, errors } = await gateway.query(`{ people(first: 700) { nodes { ${titles} } } }`);
  expect([data, errors]).toMatchObject([
    null,
    [{ message: expect.stringContaining('256 MB'), extensions: { code: 'LIMIT_EXCEEDED' } }],
  ]);
  expect(await gateway.data('{ person(uid: "u1") { cn } }')).toEqual({ person: { cn: 'u1' } });
});
