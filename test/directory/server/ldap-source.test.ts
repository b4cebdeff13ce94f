import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Referral } from '../../../src/directory/directory.js';
import { ALWAYS, NEVER } from '../../../src/ldap/filter.js';
import { startProxy } from '../../servers/proxy.js';
import type { Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { connect, dnsOf, valuesOf } from './client.js';
import { B, IFE, PHOTO, PIA, STAFF, staff, startWren } from './wren.js';

let slapd: Slapd;
beforeAll(async () => void (slapd = await startWren(2500)));
afterAll(() => slapd.close());

const wren = (ldap: object = {}) => connect({ ...slapd.ldapSettings, ...ldap });

describe.each(['openldap', 'generic'])('read, with the vendor set to %s', (vendor) => {
  test.each([
    { spelling: 'case and spaces', asked: `UID=Pia , ${B}`, found: PIA },
    { spelling: 'an escaped comma', asked: `cn=Okoro\\, Ife,${B}`, found: IFE },
    { spelling: 'quotes', asked: `cn="Okoro, Ife",${B}`, found: IFE },
    { spelling: 'hex for UTF-8', asked: `ou=\\C3\\98konomi,${B}`, found: `ou=Økonomi,${B}` },
    { spelling: 'a reordered RDN', asked: `sn=Lee+cn=Ann,${B}`, found: `cn=Ann+sn=Lee,${B}` },
    { spelling: 'no entry', asked: `uid=nobody,${B}`, found: null },
    { spelling: 'an attribute unknown to the server', asked: `shoeSize=9,${B}`, found: null },
    { spelling: 'a referral', asked: `cn=x,ou=far,${B}`, found: expect.any(Referral) },
  ])('answers for $spelling, alone and in a batch', async ({ asked, found }) => {
    const { read } = await wren({ vendor });
    expect(dnsOf(await read([asked]))).toEqual([found]);
    expect(dnsOf(await read([STAFF, asked, B, asked]))).toEqual([STAFF, found, B, found]);
  });

  test('keeps the order of a batch larger than the server lets wait', async () => {
    const dns = staff(2500).reverse();
    expect(dnsOf(await (await wren({ vendor })).read(dns))).toEqual(dns);
  });
});

describe('read', () => {
  test('asks for 200 entries with two searches, sent together', async () => {
    const { read, operations } = await wren();
    await read(staff(200), ['cn']);
    expect(operations).toMatchObject([{ entries: 100 }, { entries: 100 }]);
    expect(operations[1]!.startedAt).toBeLessThan(operations[0]!.startedAt + operations[0]!.milliseconds);
  });

  test('asks for nothing outside the base DNs', async () => {
    const { read, search, compare, operations } = await wren({ baseDn: `ou=sales,${B}` });
    expect(await read([PIA, `cn=x\\,ou=sales,${B}`, ''])).toEqual([null, null, null]);
    expect((await search('(uid=pia)', { base: B })).entries).toEqual([]);
    expect(await compare(PIA, 'uid', 'pia')).toBeNull();
    expect(operations).toEqual([]);
  });

  test('gives what was selected, with its options and exact bytes, and no subtypes', async () => {
    const { read } = await wren();
    expect(valuesOf((await read([PIA], ['cn', 'jpegPhoto', 'name']))[0])).toEqual({
      cn: ['Pia'],
      'cn;lang-fi': ['Piia'],
      jpegphoto: [PHOTO],
    });
  });

  test('never requests a secret or a wildcard', async () => {
    const proxy = await closing(startProxy(slapd.url));
    const { read } = await wren({ url: proxy.url });
    const before = proxy.sent().length;
    expect(valuesOf((await read([PIA], ['userPassword', '2.5.4.35', '*', '+', '@person']))[0])).toEqual({});
    expect(proxy.sent().subarray(before).toString('latin1')).toMatch(/objectClass0.{3}1\.1$/s);
  });
});

describe('findByValues', () => {
  test('answers 100 values with one search', async () => {
    const { findByValues, operations } = await wren();
    const dns = staff(200);
    const found = await findByValues('manager', dns.slice(0, 100), ['cn']);
    expect(found.map(dnsOf)).toEqual(found.map((_, index) => dns.slice(2 * index, 2 * index + 2)));
    expect(valuesOf(found[1]![0])).toEqual({ cn: ['U 2'] });
    expect(operations).toHaveLength(1);
  });

  test('finds entries for every spelling of a value, and none for an invalid one', async () => {
    const { findByValues } = await wren();
    const found = await findByValues('manager', [IFE, `CN=okoro\\, ife,${B}`, PIA, 'no dn']);
    const reports = [`cn=Ann+sn=Lee,${B}`, PIA];
    expect(found.map(dnsOf)).toEqual([reports, reports, [], []]);
  });

  test('finds the groups of 100 members with one search that asks for matched values only', async () => {
    const proxy = await closing(startProxy(slapd.url));
    const { findByValues, operations } = await wren({ url: proxy.url });
    const found = await findByValues('member', [...staff(100), PIA], ['cn']);
    expect(found.map(dnsOf)).toEqual([...staff(100).map(() => [`cn=all,${B}`]), []]);
    expect(valuesOf(found[0]![0])).toEqual({ cn: ['all'] });
    expect(operations).toHaveLength(1);
    expect(proxy.sent().includes('1.2.826.0.1.3344810.2.3')).toBe(true);
  });

  test('gives the whole member list when it is selected', async () => {
    const [found] = await (await wren()).findByValues('member', staff(2), ['member']);
    expect(found![0]!.values('member')).toHaveLength(2500);
  });

  test.each([[[]], [['uniqueMember']]])('finds a uniqueMember with a UID, selecting %j', async (selected) => {
    const found = await (await wren()).findByValues('uniqueMember', [PIA, IFE, STAFF], selected);
    expect(found.map(dnsOf)).toEqual([[`cn=unique,${B}`], [`cn=unique,${B}`], []]);
  });

  test('gives more entries than fit a page', async () => {
    const found = await (await wren()).findByValues('secretary', [PIA, IFE]);
    expect(found.map(dnsOf)).toEqual([staff(2500), []]);
  });

  test('looks under every base DN', async () => {
    const { findByValues } = await wren({ baseDn: [STAFF, PIA] });
    expect((await findByValues('uid', ['PIA', 'u7', 'x'])).map(dnsOf)).toEqual([
      [PIA],
      [`uid=u7,${STAFF}`],
      [],
    ]);
  });
});

describe('search', () => {
  test.each([
    { limit: 0, searches: 1 },
    { limit: 11, searches: 1 },
    { limit: 999, searches: 1 },
    { limit: 1000, searches: 3 },
    { limit: 2499, searches: 3 },
    { limit: 2500, searches: 3 },
    { limit: 1_000_000, searches: 3 },
  ])('with a limit of $limit reads no further than it must', async ({ limit, searches }) => {
    const { search, operations } = await wren();
    const { entries, more } = await search('(sn=Staff)', { limit });
    expect(dnsOf(entries)).toEqual(staff(2500).slice(0, limit));
    expect(more).toBe(limit < 2500);
    expect(operations).toHaveLength(searches);
    expect(operations.reduce((sum, { entries }) => sum + entries, 0)).toBe(Math.min(limit + 1, 2500));
  });

  test.each([
    '(cn=U 1*2*3)',
    '(&(sn=staff)(!(cn=U*0))(|(uid=u10)(uid=u11)))',
    '(sn~=Okorro)',
    '(&(uid=u1)(createTimestamp>=20000101000000Z)(createTimestamp<=29990101000000Z))',
    '(cn:caseExactMatch:=Pia)',
    '(ou:dn:=sales)',
    '(jpegPhoto=*)',
  ])('agrees with ldapsearch on %s', async (filter) => {
    const expected = [...(await slapd.ldapsearch([filter, '1.1'])).matchAll(/^dn: (.*)$/gm)].map(
      ([, dn]) => dn,
    );
    expect(expected).not.toEqual([]);
    expect(dnsOf((await (await wren()).search(filter)).entries)).toEqual(expected);
  });

  test('answers NEVER without asking, and ALWAYS with any entry', async () => {
    const { search, operations } = await wren();
    expect((await search('(cn=*)', { filter: NEVER })).entries).toEqual([]);
    expect(operations).toEqual([]);
    expect(dnsOf((await search('(cn=*)', { filter: ALWAYS, scope: 'base' })).entries)).toEqual([B]);
  });

  test.each(['openldap', 'generic'])('knows the children scope on %s', async (vendor) => {
    const { search } = await wren({ vendor });
    const some = await search('(objectClass=*)', { base: STAFF, scope: 'children', limit: 3 });
    expect([dnsOf(some.entries), some.more]).toEqual([staff(3), true]);
    const all = await search('(objectClass=*)', { base: `ou=sales,${B}`, scope: 'children', limit: 1 });
    expect([dnsOf(all.entries), all.more]).toEqual([[`cn=link,ou=sales,${B}`], false]);
  });

  test.each([
    { deref: 'never', below: [], at: [] },
    { deref: 'searching', below: [PIA], at: [] },
    { deref: 'finding', below: [], at: [PIA] },
    { deref: 'always', below: [PIA], at: [PIA] },
  ] as const)('follows aliases $deref', async ({ deref, below, at }) => {
    const { search } = await wren();
    const options = { deref };
    expect(dnsOf((await search('(uid=pia)', { base: `ou=sales,${B}`, options })).entries)).toEqual(below);
    const link = await search('(uid=pia)', { base: `cn=link,ou=sales,${B}`, scope: 'base', options });
    expect(dnsOf(link.entries)).toEqual(at);
  });

  test('drops what an alias leads to outside the base DNs', async () => {
    const { search } = await wren({ baseDn: `ou=sales,${B}` });
    expect((await search('(uid=pia)', { options: { deref: 'always' } })).entries).toEqual([]);
  });

  test('reports referrals, and finds nothing under a base that is not there', async () => {
    const { search } = await wren();
    const far = [expect.stringContaining('ldap://far.invalid/')];
    expect((await search('(uid=pia)')).referrals).toEqual(far);
    expect(await search('(uid=pia)', { base: `ou=far,${B}` })).toMatchObject({ entries: [], referrals: far });
    expect(await search('(uid=pia)', { base: `ou=no,${B}` })).toMatchObject({ entries: [], more: false });
  });

  test('sends controls, and passes on the refusal of a critical one', async () => {
    const { search } = await wren();
    const withControl = (oid: string) =>
      search('(ou=far)', { options: { controls: [{ oid, critical: true }] } });
    expect(dnsOf((await withControl('2.16.840.1.113730.3.4.2')).entries)).toEqual([`ou=far,${B}`]);
    await expect(withControl('1.2.3.4')).rejects.toMatchObject({
      extensions: { code: 'BAD_USER_INPUT', ldap: { code: 12, name: 'unavailableCriticalExtension' } },
    });
  });

  test("refuses a caller's own paging control", async () => {
    const options = { controls: [{ oid: '1.2.840.113556.1.4.319', critical: false }] };
    await expect((await wren()).search('(cn=*)', { limit: 5, options })).rejects.toThrow(/pages by itself/);
  });

  test('keeps paged searches whole on one connection, and lets a read through', async () => {
    const { search, read } = await wren({ pool: { size: 1 } });
    const searches = Promise.all([search('(sn=Staff)'), search('(uid=u*)'), search('(cn=U *)')]);
    expect(await Promise.race([searches, read([PIA]).then(dnsOf)])).toEqual([PIA]);
    for (const { entries } of await searches) expect(dnsOf(entries)).toEqual(staff(2500));
  });
});

describe('compare', () => {
  test.each([
    { when: 'the value is held', dn: PIA, attribute: 'cn', answer: true },
    { when: 'another value is', dn: PIA, attribute: 'sn', answer: false },
    { when: 'the attribute is absent', dn: PIA, attribute: 'title', answer: false },
    { when: 'the value is invalid', dn: PIA, attribute: 'manager', answer: false },
    { when: 'there is no entry', dn: `uid=no,${B}`, attribute: 'cn', answer: null },
    {
      when: 'there is no entry and the value is invalid',
      dn: `uid=no,${B}`,
      attribute: 'manager',
      answer: null,
    },
  ])('is $answer when $when', async ({ dn, attribute, answer }) => {
    const { compare, operations } = await wren();
    expect(await compare(dn, attribute, 'PIA')).toBe(answer);
    expect(operations[0]).toMatchObject({ operation: 'compare', base: dn, filter: `(${attribute}=PIA)` });
  });

  test('refuses a secret', async () => {
    await expect((await wren()).compare(PIA, 'userPassword', 'hush')).rejects.toMatchObject({
      code: 'FORBIDDEN',
    });
  });
});
