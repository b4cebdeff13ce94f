import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { start389 } from '../../servers/389.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { startSamba, type Samba } from '../../servers/samba.js';
import {
  ADA,
  ADA_MANAGER,
  CHIEF,
  CONTRACTOR_NON_ASCII,
  CONTRACTOR_WITH_COMMA,
} from '../../support/sample.js';
import { ADMINS, DEVICES, ENGINEERING, GROUPS, groupDn } from '../../support/sample.js';
import { connect, dnsOf, valuesOf } from './client.js';

// An import gives entries no entryUUID by itself.
const ROOMS = Array.from({ length: 2100 }, (_, n) =>
  [
    `dn: cn=r${n},${DEVICES}`,
    'objectClass: room',
    `cn: r${n}`,
    `entryUUID: 0000${String((n * 37) % 2100).padStart(4, '0')}-0000-4000-8000-000000000000\n`,
  ].join('\n'),
);

const servers = {} as { 389: LdapServer; activeDirectory: Samba };
beforeAll(async () => {
  servers[389] = await start389({ extraLdif: ROOMS.join('\n') });
  servers.activeDirectory = await startSamba();
});
afterAll(() => Promise.all(Object.values(servers).map((server) => server.close())));

const lowered = (dns: unknown[]): string[] => dns.map((dn) => String(dn).toLowerCase());

describe.each(['389', 'activeDirectory'] as const)('on %s', (vendor) => {
  const open = () => connect(servers[vendor].ldapSettings);
  const at = (dn: string): string => servers[vendor].dnOf(dn);

  test('the vendor, base DN and schema are found', async () => {
    const { serverInfo } = (await connect({ ...servers[vendor].ldapSettings, baseDn: undefined })).source;
    expect(serverInfo.vendor.name).toBe(vendor);
    expect(lowered([...serverInfo.baseDns])).toEqual(lowered([servers[vendor].baseDn]));
    expect(serverInfo.subschema.objectClasses.length).toBeGreaterThan(150);
  });

  test('a batch is read, awkward names and all', async () => {
    const dns = [ADA, CONTRACTOR_WITH_COMMA, CONTRACTOR_NON_ASCII].map(at);
    const results = await (await open()).read([...dns, `cn=nobody,${at(GROUPS)}`], ['sn', 'userCertificate']);
    expect(results.slice(0, 3).map(valuesOf)).toEqual([
      { sn: ['Okafor'], usercertificate: [expect.any(Buffer)] },
      { sn: ['Lee'] },
      { sn: ['Åkesson'] },
    ]);
    expect(results[3]).toBeNull();
  });

  test('a value lookup lists each entry under the values that it holds', async () => {
    const { findByValues } = await open();
    const [reports, none] = await findByValues('manager', [at(ADA_MANAGER), at(GROUPS)]);
    expect([lowered(dnsOf(reports!)), none]).toEqual([expect.arrayContaining(lowered([at(ADA)])), []]);
    const [ada, chief] = (await findByValues('member', [at(ADA), at(CHIEF)])).map(dnsOf).map(lowered);
    expect(ada).toContain(at(ENGINEERING).toLowerCase());
    expect(ada).not.toContain(at(ADMINS).toLowerCase());
    expect(chief).toContain(at(ADMINS).toLowerCase());
  });

  test('plain and paged searches agree with ldapsearch', async () => {
    const { search } = await open();
    const count = (await servers[vendor].ldapsearch(['(sn=*)', '1.1'])).match(/^dn:/gm)!.length;
    const all = await search('(sn=*)');
    expect([all.entries.length, all.more, all.referrals]).toEqual([count, false, []]);
    const few = await search('(sn=*)', { limit: 11 });
    expect([dnsOf(few.entries), few.more]).toEqual([dnsOf(all.entries).slice(0, 11), true]);
  });

  test('the children scope leaves out the base', async () => {
    const { search } = await open();
    const subtree = await search('(objectClass=*)', { base: at(GROUPS) });
    const children = await search('(objectClass=*)', { base: at(GROUPS), scope: 'children' });
    expect(children.entries).toHaveLength(subtree.entries.length - 1);
  });

  test.each([
    { attribute: 'sn', value: 'okafor', dn: ADA, answer: true },
    { attribute: 'sn', value: 'other', dn: ADA, answer: false },
    { attribute: 'pager', value: '1', dn: ADA, answer: false },
    { attribute: 'sn', value: 'x', dn: null, answer: null },
  ])('compare of $attribute=$value is $answer', async ({ dn, attribute, value, answer }) => {
    expect(await (await open()).compare(dn ? at(dn) : `cn=nobody,${at(GROUPS)}`, attribute, value)).toBe(
      answer,
    );
  });

  test('a wrong password is explained', async () => {
    const wrong = connect({ ...servers[vendor].ldapSettings, bindPassword: 'not-it' });
    await expect(wrong).rejects.toThrow(/the name or password is wrong/);
  });
});

test('389 DS finds a uniqueMember with a UID', async () => {
  const dn = groupDn('with-uid');
  await servers[389].modify(
    `dn: ${dn}\nobjectClass: groupOfUniqueNames\ncn: with-uid\nuniqueMember: ${CHIEF}#'0101'B\n`,
  );
  const { findByValues } = await connect(servers[389].ldapSettings);
  const [chief, ada] = (await findByValues('uniqueMember', [CHIEF, ADA])).map(dnsOf);
  expect(chief).toContain(dn);
  expect(ada).not.toContain(dn);
});

test('Active Directory gives tokenGroups for a batch', async () => {
  const { ldapSettings, dnOf } = servers.activeDirectory;
  const results = await (await connect(ldapSettings)).read([dnOf(ADA), dnOf(CHIEF)], ['tokenGroups']);
  const some = { tokengroups: expect.arrayContaining([expect.any(Buffer)]) };
  expect(results.map(valuesOf)).toEqual([some, some]);
});

test('389 DS is paged through, wholly or in part', async () => {
  const { search } = await connect(servers[389].ldapSettings);
  const part = await search('(objectClass=room)', { limit: 1500 });
  const all = await search('(objectClass=room)');
  expect([part.entries.length, part.more, all.entries.length, all.more]).toEqual([1500, true, 2100, false]);
});

test("389 DS stops at an account's size limit, unless the search is split", async () => {
  await servers[389].modify(`dn: ${CHIEF}\nchangetype: modify\nreplace: nsSizeLimit\nnsSizeLimit: 500\n`);
  const limited = { ...servers[389].ldapSettings, bindDn: CHIEF };
  const { search } = await connect(limited);
  expect((await search('(objectClass=room)', { limit: 500 })).more).toBe(true);
  await expect(search('(objectClass=room)').then(({ entries }) => entries.length)).rejects.toMatchObject({
    code: 'SIZE_LIMIT_EXCEEDED',
  });
  const split = await (await connect({ ...limited, overSizeLimit: 'split' })).search('(objectClass=room)');
  expect(new Set(dnsOf(split.entries)).size).toBe(2100);
});

test('Active Directory is paged through, wholly or in part', async () => {
  const { ldapSettings, baseDn } = servers.activeDirectory;
  const { search } = await connect(ldapSettings);
  const base = `CN=Schema,CN=Configuration,${baseDn}`;
  const part = await search('(cn=*)', { base, limit: 1200 });
  const all = await search('(cn=*)', { base });
  expect([dnsOf(part.entries), part.more, all.more]).toEqual([
    dnsOf(all.entries).slice(0, 1200),
    true,
    false,
  ]);
});

test('the global catalog serves the forest, to user@domain', async () => {
  const { globalCatalogUrl: url, bindPassword, dnOf } = servers.activeDirectory;
  const { source, search, read, findByValues } = await connect({
    url,
    bindDn: 'gateway@example.com',
    bindPassword,
  });
  expect(source.serverInfo.baseDns.map(String)).toEqual(['']);
  const ada = lowered([dnOf(ADA)]);
  expect(lowered(dnsOf((await search('(sAMAccountName=ada.okafor)')).entries))).toEqual(ada);
  expect(lowered(dnsOf(await read([dnOf(ADA), dnOf(CHIEF), ''])))).toEqual(
    lowered([...ada, dnOf(CHIEF), null]),
  );
  expect(lowered(dnsOf((await findByValues('manager', [dnOf(ADA_MANAGER)]))[0]!))).toContain(ada[0]);
});
