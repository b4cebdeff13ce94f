import { afterAll, beforeAll, expect, test } from 'vitest';
import { Referral } from '../../../src/directory/directory.js';
import { FAKE_BASE, startFakeLdap } from '../../servers/fake-ldap.js';
import { freePort } from '../../servers/ports.js';
import { startSlapd, type Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { connect, dnsOf } from './client.js';
import { ldif } from '../feed/support.js';

const B = 'dc=wren,dc=test';
const [NEAR, AWAY] = [`cn=near,${B}`, `ou=away,${B}`];
const [ANN, BO] = [`cn=ann,${AWAY}`, `cn=bo,${AWAY}`];
const TOP = `dn: ${B}\nobjectClass: domain\n\n`;

const person = (dn: string): string => ldif.person(dn).replace('\n\n', `\nmanager: ${NEAR}\n\n`);
const referral = (dn: string, ...urls: string[]): string =>
  `dn: ${dn}\nobjectClass: referral\nobjectClass: extensibleObject\n${urls.map((url) => `ref: ${url}\n`).join('')}\n`;

let home: Slapd;
let remote: Slapd;
let dead: string;
beforeAll(async () => {
  dead = `ldap://127.0.0.1:${await freePort()}`;
  remote = await startSlapd({
    suffix: B,
    ldif: TOP + ldif.unit(AWAY) + person(ANN) + person(BO) + person(`cn=other,${B}`),
  });
  home = await startSlapd({
    suffix: B,
    ldif: TOP + person(NEAR) + referral(AWAY, `${dead}/${AWAY}`, `${remote.url}/${AWAY}`),
  });
});
afterAll(() => Promise.all([home.close(), remote.close()]));

// A larger pool grows in the background, and the server could log that connection during the next test.
const following = (...followReferrals: string[]) =>
  connect({ ...home.ldapSettings, followReferrals, pool: { size: 1 } });

test('a listed server answers reads, value lookups and comparisons, past one that is down', async () => {
  const { read, findByValues, compare } = await following(dead, remote.url);
  expect(dnsOf(await read([ANN, NEAR, `cn=no,${AWAY}`]))).toEqual([ANN, NEAR, null]);
  expect((await findByValues('manager', [NEAR, ANN])).map(dnsOf)).toEqual([[NEAR, ANN, BO], []]);
  expect(await compare(ANN, 'sn', 'Lind')).toBe(true);
});

test.each([
  { options: {}, found: [NEAR, ANN, BO], more: false },
  { options: { limit: 2 }, found: [NEAR, ANN], more: true },
  { options: { limit: 1 }, found: [NEAR], more: true },
  { options: { scope: 'one' as const }, found: [NEAR], more: false },
  { options: { scope: 'one' as const, base: AWAY }, found: [ANN, BO], more: false },
])('a search with $options goes on at the listed server', async ({ options, found, more }) => {
  const answer = await (await following(remote.url)).search('(sn=Lind)', options);
  expect({ ...answer, entries: dnsOf(answer.entries) }).toEqual({
    entries: found,
    more,
    referrals: [],
    warnings: [],
  });
});

test('a server that is not listed is never contacted', async () => {
  const from = remote.log().length;
  const { read, search } = await following();
  expect(await read([ANN])).toEqual([expect.any(Referral)]);
  expect((await search('(sn=Lind)')).referrals).toHaveLength(2);
  expect(remote.log().slice(from)).not.toContain('ACCEPT');
});

test('a listed server that is down is an outage, not an absence', async () => {
  await expect((await following(dead)).read([ANN])).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
});

test('the bind identity is kept on the referred server', async () => {
  const { read } = await following(remote.url);
  const from = remote.log().length;
  expect(await read([ANN], [], { bindIdentity: { kind: 'anonymous' } })).not.toEqual(await read([ANN]));
  expect(
    remote
      .log()
      .slice(from)
      .match(/ BIND dn="cn=gateway.* method=/g),
  ).toHaveLength(1);
});

test.each([
  { leads: 'in a loop', next: (base: string) => base, searches: 2 },
  { leads: 'ever deeper', next: (base: string) => `OU=x,${base}`, searches: 6 },
  { leads: 'out of the base DN', next: () => 'DC=lark,DC=test', searches: 1 },
])('a referral that leads $leads ends, and is reported', async ({ next, searches }) => {
  const fake = await closing(startFakeLdap());
  const { search } = await connect({ url: fake.url, followReferrals: fake.url });
  fake.searches.length = 0;
  fake.script = ({ base }) => ({ references: [`${fake.url}/${next(base)}`] });
  expect((await search('(cn=*)', { base: FAKE_BASE })).referrals).toHaveLength(1);
  expect(fake.searches).toHaveLength(searches);
});
