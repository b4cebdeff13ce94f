/** Behaviour that only Microsoft's server or a faulty one has, tested against a scripted server. */
import { expect, test } from 'vitest';
import { FAKE_BASE, resultMessage, startFakeLdap, type FakeEntry } from '../../servers/fake-ldap.js';
import { closing } from '../../support/cleanup.js';
import { connect, dnsOf } from './client.js';

const names = (count: number): string[] =>
  Array.from({ length: count }, (_, index) => `CN=U${index},${FAKE_BASE}`);
const GROUP = `CN=All,${FAKE_BASE}`;

async function domain(entries: FakeEntry[], ldap: object = {}) {
  const fake = await closing(startFakeLdap(entries));
  const client = await connect({ url: fake.url, bindDn: 'WREN\\gateway', bindPassword: 'hush', ...ldap });
  fake.searches.length = 0;
  return { fake, ...client };
}

test.each([1500, 1501, 3000, 4000])('%i members are read to the end, by any operation', async (count) => {
  const member = names(count);
  const { read, search, findByValues } = await domain([{ dn: GROUP, attributes: { member } }]);
  const whole = { attributes: new Map([['member', { name: 'member', values: member }]]) };
  expect(await read([GROUP], ['member'])).toMatchObject([whole]);
  expect((await search('(cn=All)', { attributes: ['member'] })).entries).toMatchObject([whole]);
  expect(await findByValues('member', member.slice(-2), ['member'])).toMatchObject([[whole], [whole]]);
});

test('a range that ends early is an error, not a short list', async () => {
  const { fake, read } = await domain([{ dn: GROUP, attributes: { member: names(2000) } }]);
  fake.script = ({ attributes }) =>
    attributes[0]!.includes('range') ? { entries: [{ dn: GROUP }] } : undefined;
  await expect(read([GROUP], ['member'])).rejects.toThrow(
    /stopped returning the values of "member" after 1500/,
  );
});

test('groups are found without fetching their members', async () => {
  const { fake, findByValues } = await domain([{ dn: GROUP, attributes: { member: names(2000) } }]);
  expect((await findByValues('member', names(2))).map(dnsOf)).toEqual([[GROUP], [GROUP]]);
  expect(fake.searches.map(({ attributes }) => attributes)).toEqual([['1.1'], ['1.1']]);
});

test.each([999, 1000, 1001, 2100])('a limit of %i gets past MaxPageSize', async (limit) => {
  const { search } = await domain(names(2100).map((dn) => ({ dn })));
  const { entries, more } = await search('(cn=*)', { limit });
  expect([dnsOf(entries), more]).toEqual([names(limit), limit < 2100]);
});

test('paging goes on after an empty page, and an unfinished search is released', async () => {
  const { fake, search } = await domain(names(2100).map((dn) => ({ dn })));
  fake.script = ({ page }) => (page?.cookie === '' ? { cookie: '0' } : undefined);
  expect((await search('(cn=*)', { limit: 1200 })).entries).toHaveLength(1200);
  expect(fake.searches.map(({ page }) => page)).toEqual([
    { size: 1000, cookie: '' },
    { size: 1000, cookie: '0' },
    { size: 201, cookie: '1000' },
    { size: 0, cookie: '1201' },
  ]);
});

test('an odd DN is read, and an unreadable one left out with a warning', async () => {
  const { search } = await domain([{ dn: `CN=Who\\?,${FAKE_BASE}` }, { dn: 'no dn' }, { dn: GROUP }]);
  const { entries, warnings } = await search('(cn=*)');
  expect(entries.map(({ dn }) => dn.rdns[0]![0]!.value)).toEqual(['Who?', 'All']);
  expect(warnings).toMatchObject([{ code: 'INVALID_DN' }]);
});

test("references to the domain's own partitions are not reported", async () => {
  const { fake, search } = await domain([]);
  const references = ['CN=Configuration', 'DC=DomainDnsZones', 'DC=ForestDnsZones', 'DC=child'].map(
    (rdn) => `ldap://wren.test/${rdn},${FAKE_BASE}`,
  );
  fake.script = () => ({ references });
  expect((await search('(cn=*)')).referrals).toEqual(references.slice(-1));
});

test('a computed attribute is read from each entry itself', async () => {
  const { fake, read } = await domain(names(2).map((dn) => ({ dn })));
  await read(names(2), ['tokenGroups']);
  expect(fake.searches.map(({ scope }) => scope)).toEqual([0, 0]);
});

test('the reason for a refused bind is explained', async () => {
  const fake = await closing(startFakeLdap());
  const diagnostic =
    '80090308: LdapErr: DSID-0C09042A, comment: AcceptSecurityContext error, data 775, v3839\0';
  fake.bindAnswer = { code: 49, diagnostic };
  await expect(connect({ url: fake.url, bindDn: 'gateway@wren.test', bindPassword: 'hush' })).rejects.toThrow(
    `${fake.url} refused the bind as "gateway@wren.test" (data 775), as the account is locked out: unlock it, and check the password.`,
  );
});

test.each([
  { code: 3, name: 'timeLimitExceeded', means: 'TIMEOUT' },
  { code: 51, name: 'busy', means: 'DIRECTORY_UNAVAILABLE' },
  { code: 1, name: 'operationsError', means: 'DIRECTORY_ERROR' },
])('$name is $means, even after some entries', async ({ code, name, means }) => {
  const { fake, search, read } = await domain([]);
  fake.script = ({ scope }) => ({ code, entries: scope === 0 ? [] : [{ dn: GROUP }] });
  const error = { extensions: { code: means, ldap: { code, name } } };
  await expect(search('(cn=*)')).rejects.toMatchObject(error);
  await expect(read(names(2))).rejects.toMatchObject(error);
});

test.each([
  { fault: 'a notice of disconnection', bytes: resultMessage(0, 0x78, { code: 52 }) },
  { fault: 'bytes that are not LDAP', bytes: Buffer.from('HTTP/1.1 400') },
])('$fault is retried once, and no more', async ({ bytes }) => {
  const { fake, read } = await domain([{ dn: GROUP }]);
  fake.script = (_, socket) => {
    socket.write(bytes);
    return 'silence';
  };
  await expect(read([GROUP])).rejects.toMatchObject({ code: 'DIRECTORY_UNAVAILABLE' });
  expect(fake.searches).toHaveLength(2);
});

test('a timeout leaves a connection that still answers open', async () => {
  const { fake, search, read } = await domain([{ dn: GROUP }], { timeout: '1s', pool: { size: 1 } });
  const sockets = new Set();
  fake.script = ({ scope }, socket) => {
    sockets.add(socket);
    return scope === 0 ? undefined : 'silence';
  };
  const slow = search('(cn=*)', { limit: 1 });
  await read([GROUP]);
  await expect(slow).rejects.toMatchObject({ code: 'TIMEOUT' });
  expect(dnsOf(await read([GROUP]))).toEqual([GROUP]);
  expect(sockets.size).toBe(1);
});
