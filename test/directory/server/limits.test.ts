import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { connect, dnsOf, valuesOf } from './client.js';
import { B, IFE, PIA, staff, startWren } from './wren.js';

const OVER_LIMIT = {
  message: expect.stringMatching(/Narrow the search, raise .*ldap\.overSizeLimit: split/),
  extensions: { code: 'SIZE_LIMIT_EXCEEDED', ldap: { code: 4, name: 'sizeLimitExceeded' } },
};

describe('under a size limit of 50', () => {
  let slapd: Slapd;
  beforeAll(async () => void (slapd = await startWren(300, { sizeLimit: '50' })));
  afterAll(() => slapd.close());

  test.each([11, 49, 50])('the first %i entries are found', async (limit) => {
    const { entries, more } = await (await connect(slapd.ldapSettings)).search('(sn=Staff)', { limit });
    expect([dnsOf(entries), more]).toEqual([staff(limit), true]);
  });

  test.each([51, 1_000_000])('a search for %i fails, and names the fixes', async (limit) => {
    const { search } = await connect(slapd.ldapSettings);
    await expect(search('(sn=Staff)', { limit })).rejects.toMatchObject(OVER_LIMIT);
  });

  test('a batch of reads splits, and the next starts small', async () => {
    const { read, operations } = await connect(slapd.ldapSettings);
    expect(dnsOf(await read(staff(300)))).toEqual(staff(300));
    operations.length = 0;
    expect(dnsOf(await read(staff(300)))).toEqual(staff(300));
    expect(operations.map(({ entries }) => entries)).toEqual([50, 50, 50, 50, 50, 50]);
  });

  test('a value lookup splits, but one value with too many fails', async () => {
    const { findByValues } = await connect(slapd.ldapSettings);
    expect((await findByValues('manager', staff(150))).flatMap(dnsOf)).toEqual(staff(300));
    await expect(findByValues('secretary', [PIA, IFE])).rejects.toMatchObject(OVER_LIMIT);
  });

  test('split finds every entry once, and a short list is a prefix of every longer one', async () => {
    const { search, findByValues } = await connect({ ...slapd.ldapSettings, overSizeLimit: 'split' });
    const all = await search('(sn=Staff)', { attributes: ['sn'] });
    expect([dnsOf(all.entries).sort(), all.more]).toEqual([staff(300).sort(), false]);
    expect(valuesOf(all.entries.at(-1))).toEqual({ sn: ['Staff'] });
    for (const limit of [10, 50, 51, 299, 300]) {
      const { entries, more } = await search('(sn=Staff)', { limit });
      expect([dnsOf(entries), more]).toEqual([dnsOf(all.entries).slice(0, limit), limit < 300]);
    }
    expect((await findByValues('secretary', [PIA, IFE])).map(dnsOf)).toEqual([dnsOf(all.entries), []]);
  });
});

test.each([
  { rule: 'pages of at most 20', sizeLimit: 'size.soft=30 size.pr=20 size.prtotal=unlimited' },
  { rule: 'more only in pages', sizeLimit: 'size.soft=30 size.hard=30 size.prtotal=unlimited' },
  { rule: 'no paging', sizeLimit: 'size=unlimited size.prtotal=disabled' },
])('a server that allows $rule gives every entry', async ({ sizeLimit }) => {
  const { search } = await connect((await closing(startWren(120, { sizeLimit }))).ldapSettings);
  expect(dnsOf((await search('(sn=Staff)')).entries)).toEqual(staff(120));
  expect(dnsOf((await search('(sn=Staff)', { limit: 100 })).entries)).toEqual(staff(100));
});

test('a limit on candidates fails an unindexed search, but no batch of reads', async () => {
  const slapd = await closing(startWren(120, { sizeLimit: 'size.unchecked=20' }));
  const { search, read } = await connect(slapd.ldapSettings);
  await expect(search('(title=x)', { limit: 5 })).rejects.toMatchObject({
    extensions: { code: 'SIZE_LIMIT_EXCEEDED', ldap: { name: 'adminLimitExceeded' } },
  });
  expect(dnsOf(await read(staff(100)))).toEqual(staff(100));
});

test.each([
  { entryUUID: 'hidden', level: 'none' },
  { entryUUID: 'readable but not searchable', level: '=r' },
])('split says so when entryUUID is $entryUUID', async ({ level }) => {
  const access = `access to attrs=entryUUID by * ${level}\naccess to * by users read`;
  const slapd = await closing(startWren(60, { sizeLimit: '50', access }));
  const { search } = await connect({ ...slapd.ldapSettings, overSizeLimit: 'split' });
  await expect(search('(sn=Staff)')).rejects.toMatchObject({
    code: 'SIZE_LIMIT_EXCEEDED',
    message: expect.stringContaining('cannot be split'),
  });
});

test('access rules that bar searching entryDN or reading manager change no answer', async () => {
  const access =
    'access to attrs=entryDN by * none\naccess to attrs=manager by * search\naccess to * by users read';
  const { read, findByValues, operations } = await connect(
    (await closing(startWren(10, { access }))).ldapSettings,
  );
  expect(dnsOf(await read(staff(5)))).toEqual(staff(5));
  operations.length = 0;
  expect(dnsOf(await read([PIA, B]))).toEqual([PIA, B]);
  expect(operations.map(({ scope }) => scope)).toEqual(['base', 'base']);
  expect((await findByValues('manager', staff(5))).flatMap(dnsOf)).toEqual(staff(10));
});
