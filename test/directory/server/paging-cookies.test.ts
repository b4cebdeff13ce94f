/** Active Directory drops paging cookies under load: see Microsoft's "How LDAP server cookies are handled". */
import { describe, expect, test } from 'vitest';
import { DN_ONLY } from '../../../src/directory/attribute-list.js';
import { ALWAYS } from '../../../src/ldap/filter.js';
import { FAKE_BASE, startFakeLdap } from '../../servers/fake-ldap.js';
import { closing } from '../../support/cleanup.js';
import { connect, dnsOf } from './client.js';

const DNS = Array.from({ length: 2300 }, (_, index) => `CN=U${index},${FAKE_BASE}`);
const REFUSAL = {
  code: 12,
  diagnostic: '00000057: LdapErr: DSID-0C090809, comment: Error processing control, data 0, v1db1',
};

/** Drops the cookie after 2,000 entries, so many times, and each time reverses the order of its entries. */
async function domain(drops: number) {
  const entries = DNS.map((dn) => ({ dn }));
  const fake = await closing(startFakeLdap(entries));
  const client = await connect({ url: fake.url });
  fake.script = ({ page }) => {
    if (page?.cookie !== '2000' || drops-- <= 0) return undefined;
    entries.reverse();
    return REFUSAL;
  };
  return { ...client, starts: () => fake.searches.filter(({ page }) => page?.cookie === '').length };
}

type Client = Awaited<ReturnType<typeof domain>>;

async function searched({ search }: Client) {
  return dnsOf((await search('(cn=*)')).entries);
}

async function streamed({ source }: Client) {
  const dns: unknown[] = [];
  const search = { base: source.serverInfo.baseDns[0]!, filter: ALWAYS, attributeList: DN_ONLY };
  await source.open({}).stream!(search, async ({ entries }) => void dns.push(...dnsOf(entries)));
  return dns;
}

describe.each([
  { name: 'a search', list: searched },
  { name: 'an export', list: streamed },
])('$name', ({ list }) => {
  test('starts again when its cookie is dropped, and gives each entry once', async () => {
    const client = await domain(1);
    expect((await list(client)).sort()).toEqual([...DNS].sort());
    expect(client.starts()).toBe(2);
  });

  test('fails when its cookie is dropped twice', async () => {
    const client = await domain(2);
    await expect(list(client)).rejects.toMatchObject({
      code: 'DIRECTORY_ERROR',
      message: expect.stringMatching(/dropped the paging cookie of this search twice.*MaxResultSetSize/),
    });
    expect(client.starts()).toBe(2);
  });
});
