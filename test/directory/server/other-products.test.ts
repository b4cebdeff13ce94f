/** Searches on lldap, Kanidm and OpenDJ, against scripted servers. */
import { describe, expect, test } from 'vitest';
import { diagnose } from '../../cli/support.js';
import { FAKE_BASE, type FakeEntry, type FakeLdap, startFakeLdap } from '../../servers/fake-ldap.js';
import { startKanidm, startLldap, startOpenDj, SUFFIX } from '../../servers/scripted-directories.js';
import { closing } from '../../support/cleanup.js';
import { startGateway } from '../../support/gateway.js';
import { connect, dnsOf } from './client.js';

async function gatewayOn(starting: Promise<FakeLdap>) {
  const { url } = await closing(starting);
  return closing(startGateway({ ldap: { url }, cache: { watch: 'off' } }));
}

function person(uid: string, parent: string, more: FakeEntry['attributes'] = {}): FakeEntry {
  const objectClass = ['top', 'person', 'organizationalPerson', 'inetOrgPerson'];
  const attributes = { objectClass, uid: [uid], cn: [`Dr ${uid}`], mail: [`${uid}@wren.test`], ...more };
  return { dn: `uid=${uid},${parent}`, attributes };
}

describe('lldap', () => {
  const PEOPLE = `ou=people,${SUFFIX}`;
  const pia = person('pia', PEOPLE);
  const ife = person('ife', PEOPLE);

  test.each([
    { holds: 'several people', entries: [pia, ife] },
    { holds: 'one person', entries: [pia] },
  ])('the suffix stays the base DN when it holds $holds', async ({ entries }) => {
    const gateway = await gatewayOn(startLldap(entries));
    const data = await gateway.data(`{
      people { nodes { dn } }
      suffix: entry(dn: "${SUFFIX}") { dn }
      unit: entry(dn: "${PEOPLE}") { dn }
      atSuffix: search(scope: BASE) { totalCount }
      beneathSuffix: search(scope: ONE) { totalCount }
      byAnotherAttribute: entry(dn: "cn=Dr pia,${PEOPLE}") { dn }
      person(dn: "${pia.dn}") { uid children { totalCount } }
    }`);
    expect(data).toEqual({
      people: { nodes: entries.map(({ dn }) => ({ dn })) },
      suffix: null,
      unit: { dn: PEOPLE },
      atSuffix: { totalCount: 0 },
      beneathSuffix: { totalCount: 0 },
      byAnotherAttribute: null,
      person: { uid: 'pia', children: { totalCount: 0 } },
    });
  });

  test('doctor finds entries beneath the suffix', async () => {
    const { url } = await closing(startLldap([pia, ife]));
    const found = await diagnose({ ldap: { url }, cache: { watch: 'off' } });
    expect(found['Base DN']).toBe(`ok: "${SUFFIX}" has entries that can be read.`);
  });
});

test.each([
  { returns: 'its base after another entry', sent: ['CN=Bo', 'CN=Jose'], read: 'CN=Jose' },
  { returns: 'a sibling', sent: ['CN=Bo'], read: null },
  { returns: 'a child', sent: ['CN=Jose,CN=Jose'], read: null },
  { returns: 'its base with an accent that the server ignores', sent: ['CN=José'], read: 'CN=José' },
  { returns: 'several entries with similar names', sent: ['CN=José', 'CN=Josè'], read: null },
])('a read by DN when the search returns $returns', async ({ sent, read: expected }) => {
  const fake = await closing(startFakeLdap());
  const { read } = await connect({ url: fake.url });
  fake.script = () => ({ entries: sent.map((name) => ({ dn: `${name},${FAKE_BASE}` })) });
  expect(dnsOf(await read([`CN=Jose,${FAKE_BASE}`]))).toEqual([expected && `${expected},${FAKE_BASE}`]);
});

describe('Kanidm', () => {
  const uids = Array.from({ length: 60 }, (_, index) => `u${index}`);
  const people = uids.map((uid) =>
    person(uid, SUFFIX, { displayName: [uid.toUpperCase()], uidNumber: ['7'] }),
  );
  const group = {
    dn: `cn=crew,${SUFFIX}`,
    attributes: { objectClass: ['groupOfNames'], cn: ['crew'], member: people.map(({ dn }) => dn) },
  };
  const device = { dn: `cn=printer,${SUFFIX}`, attributes: { objectClass: ['device'], cn: ['printer'] } };

  test('ordinary queries stay within its limits on filters and attributes', async () => {
    const gateway = await gatewayOn(startKanidm([...people, group, device]));
    const data = await gateway.data(
      `query ($uids: [String!]!) {
        people { totalCount }
        person(uid: "u7") { cn displayName mail uid uidNumber disabled memberOf { cn } attributes { name } }
        peopleBy(attribute: "uid", values: $uids) { uid }
        among: people(where: { uid: { in: $uids }, or: [{ cn: { in: $uids } }, { displayName: { in: $uids } }] }, first: 3) { nodes { uid } }
        typed: people(text: "u59") { nodes { uid } }
        enabled: people(where: { disabled: false }) { totalCount }
        group(cn: "crew") { members { totalCount } }
        allDevice { nodes { cn } }
      }`,
      { uids },
    );
    expect(data).toEqual({
      people: { totalCount: 60 },
      person: {
        ...{ cn: 'Dr u7', displayName: 'U7', mail: 'u7@wren.test', uid: 'u7', uidNumber: 7, disabled: false },
        memberOf: [{ cn: 'crew' }],
        attributes: ['objectClass', 'cn', 'displayName', 'mail', 'uid', 'uidNumber'].map((name) => ({
          name,
        })),
      },
      peopleBy: uids.map((uid) => ({ uid })),
      among: { nodes: [{ uid: 'u0' }, { uid: 'u1' }, { uid: 'u2' }] },
      typed: { nodes: [{ uid: 'u59' }] },
      enabled: { totalCount: 60 },
      group: { members: { totalCount: 60 } },
      allDevice: { nodes: [{ cn: 'printer' }] },
    });
  });

  test('a filter that cannot be divided is an error, not a short list', async () => {
    const gateway = await gatewayOn(startKanidm(people));
    const { errors } = await gateway.query(
      'query ($uids: [String!]!) { people(where: { not: { uid: { in: $uids } } }) { totalCount } }',
      { uids },
    );
    expect(errors).toMatchObject([{ message: expect.stringContaining('ResourceLimit') }]);
  });
});

describe('OpenDJ', () => {
  const named = (objectClass: string, cn: string) => ({
    dn: `cn=${cn},${SUFFIX}`,
    attributes: { objectClass: [objectClass], cn: [cn] },
  });
  const entries = [
    { dn: SUFFIX, attributes: { objectClass: ['domain'] } },
    ...['pia', 'ife', 'bo'].map((uid) => person(uid, SUFFIX)),
    ...['a', 'b', 'c'].map((cn) => named('device', cn)),
    named('room', 'attic'),
  ];
  const QUERY = `{ person(uid: "pia") { __typename } device: entry(dn: "cn=a,${SUFFIX}") { __typename }
    room: entry(dn: "cn=attic,${SUFFIX}") { __typename } }`;

  test.each([
    {
      refuses: 'classes with many entries',
      indexEntryLimit: 2,
      types: ['InetOrgPerson', 'Device', 'Room'],
      warning: /all entries of device, inetOrgPerson, organizationalPerson, person, .*unindexed search/,
    },
    {
      refuses: 'every class',
      indexEntryLimit: -1,
      types: ['InetOrgPerson', 'GenericEntry', 'GenericEntry'],
      warning: /only the common classes become types.*schema\.include.*unindexed search/,
    },
  ])('the gateway starts, with one warning, when it refuses to search for $refuses', async (row) => {
    const gateway = await gatewayOn(startOpenDj(entries, row.indexEntryLimit));
    expect(Object.values(await gateway.data(QUERY))).toEqual(row.types.map((__typename) => ({ __typename })));
    expect(gateway.logs.filter(({ msg }) => msg.includes('refuses to search'))).toMatchObject([
      { msg: expect.stringMatching(row.warning) },
    ]);
  });
});
