// When the name index is built, rebuilt or given up, and what `text` answers meanwhile.

import { afterAll, describe, expect, test } from 'vitest';
import { startSlapd } from '../../servers/slapd.js';
import { basicHeader } from '../../support/basic-auth.js';
import { change } from '../../support/changes.js';
import { closing } from '../../support/cleanup.js';
import type { TestGateway } from '../../support/gateway.js';
import { ADA, ADA_MANAGER, PEOPLE, personDn } from '../../support/sample.js';
import { serve } from '../../support/serve.js';
import { at, costOf, person, record, ROOT, times, unit } from '../support.js';
import { OPEN_AUTH } from '../writes/support.js';
import { found, search } from './support.js';

const FEED = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };
const crowd =
  ROOT + unit('ou=crowd') + times(6000, (n) => person(`u${n},ou=crowd`, { cn: `Søren ${n}` })).join('');
const [slapd, large] = await Promise.all([
  startSlapd({
    ...FEED,
    // Only Ada's manager can see the auditor. The service account cannot.
    access: `access to dn.exact="${personDn('auditor')}" by dn.exact="${ADA_MANAGER}" read by * none
access to dn.exact="${personDn('tomasz.wrobel')}" by dn.exact="${ADA}" none by users read
access to * by users read`,
    extraLdif: change.person(personDn('auditor'), 'uid: auditor\ncn: Wrobel Auditor\n'),
  }),
  startSlapd({ ...FEED, ldif: crowd, access: 'access to * by users write' }),
]);
afterAll(() => Promise.all([slapd.close(), large.close()]));
const ldap = slapd.ldapSettings;

const NOT_READY = expect.stringMatching(/^The name index is not ready yet, so text may find only/);
const NOT_AVAILABLE = expect.stringMatching(/^The name index is not available for this search, so text/);
const logged = ({ logs }: TestGateway, start: string) => logs.filter(({ msg }) => msg?.startsWith(start));
const builds = (gateway: TestGateway) => logged(gateway, 'The name index is built');

test('a large directory is indexed after first use, in the background, within maxMemory', async () => {
  const metricsToken = 'the-token-for-the-metrics-of-this-test';
  const gateway = await serve({ ldap: large.ldapSettings, server: { metricsToken } });
  const cachedBytes = async () => {
    const response = await fetch(`${gateway.origin}/metrics`, {
      headers: { authorization: `Bearer ${metricsToken}` },
    });
    return Number(/^dirgraph_cache_memory_bytes (\d+)/m.exec(await response.text())![1]);
  };
  await gateway.data('{ people(first: 1) { nodes { cn } } }');
  expect(await cachedBytes()).toBeLessThan(100_000);
  expect(await search(gateway, 'u5999')).toEqual({ usernames: ['u5999'], warnings: [NOT_READY] });
  await expect.poll(() => found(gateway, 'soren 5999')).toEqual(['u5999']);
  expect(builds(gateway)).toMatchObject([{ entries: 6000 }]);
  expect(await cachedBytes()).toBeGreaterThan(6000 * 400);

  // A new text for an entry that is in memory needs no search.
  expect(await costOf(gateway, '{ people(text: "5999 sor") { nodes { cn } } }')).toMatchObject({
    searches: 0,
  });
  // A selective condition goes to the server, instead of every candidate being read.
  const selective = await costOf(
    gateway,
    '{ people(text: "s", where: { uid: { eq: "u999" } }, first: 1) { nodes { uid } } }',
  );
  expect(selective.data.people.nodes).toEqual([{ uid: 'u999' }]);
  expect(selective.entries).toBeLessThan(300);

  // The result for one letter is remembered, until a change affects it.
  expect(await found(gateway, 's', 'first: 1')).toEqual(['u0']);
  await large.modify(person('sam'));
  await expect.poll(() => found(gateway, 's', 'first: 1')).toEqual(['sam']);

  // After a reset the old index still proposes candidates, and is not rebuilt at once.
  await gateway.data('mutation { flushCache }');
  expect(await search(gateway, 'soren 5999')).toEqual({ usernames: ['u5999'], warnings: [NOT_READY] });
  expect(builds(gateway)).toHaveLength(1);
});

test('while a large subtree is read again after a move, text warns that it may miss entries', async () => {
  const gateway = await serve({ ldap: large.ldapSettings, writes: true, auth: OPEN_AUTH });
  await expect.poll(() => found(gateway, 'soren 5999')).toEqual(['u5999']);
  await gateway.data(`mutation { moveEntry(dn: "${at('ou=crowd')}", newRdn: "ou=moved") { dn } }`);
  // The read may have ended by now. If it has not, a short answer must not come without a warning.
  const { data, extensions } = await gateway.query('{ people(text: "soren 5999") { nodes { uid } } }');
  expect(extensions?.warnings[0].message ?? data.people.nodes[0]?.uid).toMatch(/^u5999$|not ready yet/);
  await expect.poll(() => found(gateway, 'soren 5999')).toEqual(['u5999']);
});

describe('where there is no index, the server answers, with a warning', () => {
  const expectServerAlone = async (gateway: TestGateway, more = '') => {
    expect(await search(gateway, 'ibáñez', more)).toEqual({
      usernames: ['mateo.ibanez'],
      warnings: [NOT_AVAILABLE],
    });
    expect(await search(gateway, 'ibanez', more)).toEqual({ usernames: [], warnings: [NOT_AVAILABLE] });
  };

  test.each([{ enabled: false }, { maxMemory: 0 }, { bases: [PEOPLE] }])(
    'with the cache at %o',
    async (cache) => {
      await expectServerAlone(await serve({ ldap, cache }));
    },
  );

  test('when aliases are dereferenced', async () => {
    await expectServerAlone(await serve({ ldap }), 'options: { deref: ALWAYS }');
  });

  test('when it does not fit', async () => {
    const gateway = await serve({ ldap, cache: { maxMemory: '200kB' } });
    await expectServerAlone(gateway);
    expect(logged(gateway, 'The name index cannot')).toMatchObject([
      { msg: expect.stringContaining('cache.maxMemory') },
    ]);
  });

  test('under a size limit, unless searches may be split', async () => {
    const limited = (await closing(startSlapd({ sizeLimit: '100' }))).ldapSettings;
    const gateway = await serve({ ldap: limited });
    await expectServerAlone(gateway);
    expect(logged(gateway, 'The name index cannot')).toMatchObject([
      { msg: expect.stringContaining('overSizeLimit') },
    ]);
    const splitting = await serve({ ldap: { ...limited, overSizeLimit: 'split' } });
    await expect.poll(() => found(splitting, 'ibanez')).toEqual(['mateo.ibanez']);
  });

  test("but a group's members need none", async () => {
    const gateway = await serve({ ldap, cache: { enabled: false } });
    expect(
      await gateway.query('{ group(cn: "admins") { people(text: "ibanez") { nodes { uid } } } }'),
    ).toEqual({
      data: { group: { people: { nodes: [{ uid: 'mateo.ibanez' }] } } },
    });
  });
});

test('with no change feed the server is asked too, and a reset brings the index up to date', async () => {
  const gateway = await serve({ ldap, cache: { watch: 'off' } });
  await expect.poll(() => found(gateway, 'winkle')).toEqual(['rip.winkle']);
  await slapd.modify(
    change.person(personDn('new.quill'), 'uid: new.quill\ncn: Newt Vole-Quill\n') +
      change.remove(personDn('rip.winkle')),
  );
  expect(await found(gateway, 'newt')).toEqual(['new.quill']);
  expect(await found(gateway, 'quill')).toEqual([]);
  expect(await found(gateway, 'winkle', '', { 'x-dirgraph-fresh': '1' })).toEqual([]);

  await gateway.data('mutation { flushCache }');
  await expect.poll(() => found(gateway, 'quill')).toEqual(['new.quill']);
  const [first, second] = builds(gateway);
  expect(second!.entries).toBe(first!.entries);
});

test('an outage is an error, and the index takes in what changed while the feed was down', async () => {
  const fragile = await closing(startSlapd({ ...FEED, ldif: ROOT + person('ann', { cn: 'Ann Müller' }) }));
  const gateway = await serve({ ldap: fragile.ldapSettings });
  await expect.poll(() => found(gateway, 'muller')).toEqual(['ann']);
  await fragile.stop();
  await expect.poll(() => search(gateway, 'nobody').catch(String)).toMatch('DIRECTORY_UNAVAILABLE');
  await fragile.start();
  await fragile.modify(person('bo', { cn: 'Bo Müller' }));
  await expect.poll(() => found(gateway, 'muller'), { timeout: 15_000 }).toEqual(['ann', 'bo']);
});

test("with the caller's own bind, the directory decides what they find", async () => {
  const gateway = await serve({ ldap, auth: { login: {}, actAs: 'user' } });
  await expect
    .poll(() => found(gateway, 'wrobel', '', basicHeader('mateo.ibanez')))
    .toEqual(['auditor', 'tomasz.wrobel']);
  expect(await found(gateway, 'wrobel', '', basicHeader('ada.okafor'))).toEqual([]);
  const query =
    '{ people(text: "wrobel", first: 1, orderBy: { field: uid, direction: DESC }) { totalCount nodes { uid } } }';
  expect(await gateway.query(query, {}, basicHeader('mateo.ibanez'))).toEqual({
    data: { people: { totalCount: 2, nodes: [{ uid: 'tomasz.wrobel' }] } },
  });
});

test.each(['auto', 'off'] as const)(
  'the next search finds what a mutation wrote (watch: %s)',
  async (watch) => {
    const text = ROOT + unit('ou=east') + person('ann,ou=east');
    const gateway = await serve({ ldif: [{ text }], writes: true, auth: OPEN_AUTH, cache: { watch } });
    const dnsOf = async (typed: string) =>
      (await gateway.data(`{ people(text: "${typed}") { nodes { dn } } }`)).people.nodes;
    expect(await dnsOf('strauss')).toEqual([]);
    await gateway.data(
      `mutation { updatePerson(dn: "${at('uid=ann,ou=east')}", input: { sn: "Strauß" }) { dn } }`,
    );
    expect(await dnsOf('strauss')).toEqual([{ dn: at('uid=ann,ou=east') }]);
    await gateway.data(`mutation { moveEntry(dn: "${at('ou=east')}", newRdn: "ou=west") { dn } }`);
    expect(await dnsOf('strauss')).toEqual([{ dn: at('uid=ann,ou=west') }]);
    expect(builds(gateway)).toHaveLength(1);
  },
);

test('referrals, values with no letters and telephone numbers are answered as the server answers them', async () => {
  const ref = 'ldap://elsewhere.invalid/ou=far,dc=example,dc=com';
  const text =
    ROOT +
    person('ann', { cn: '*** Ann', telephoneNumber: '+1 312 555 0100' }) +
    record('ou=far', { objectClass: ['referral', 'extensibleObject'], ref });
  const { ldapSettings } = await closing(startSlapd({ ...FEED, ldif: text }));
  for (const source of [{ ldif: [{ text }] }, { ldap: ldapSettings }]) {
    const gateway = await serve(source);
    expect(await found(gateway, '**')).toEqual(['ann']);
    expect(await gateway.data('{ people(text: "ann") { totalCount referrals } }')).toEqual({
      people: { totalCount: 1, referrals: [expect.stringContaining(ref)] },
    });
  }
  const byPhone = await serve({ ldif: [{ text }], schema: { textAttributes: ['telephoneNumber'] } });
  expect([await found(byPhone, '+131255'), await found(byPhone, '0100')]).toEqual([['ann'], ['ann']]);
});
