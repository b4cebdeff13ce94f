import { afterAll, beforeAll, expect, test } from 'vitest';
import { DirgraphError } from '../../../src/common/errors.js';
import { startProxy } from '../../servers/proxy.js';
import type { Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { recordingLog } from '../../support/log.js';
import { connect, dnsOf } from './client.js';
import { B, PIA, staff, startWren } from './wren.js';

const UNAVAILABLE = { code: 'DIRECTORY_UNAVAILABLE' };

let slapd: Slapd;
beforeAll(async () => void (slapd = await startWren(20)));
afterAll(() => slapd.close());

async function throughProxy(ldap: object = {}) {
  const proxy = await closing(startProxy(slapd.url));
  return { proxy, ...(await connect({ ...slapd.ldapSettings, url: proxy.url, ...ldap })) };
}

test('an outage is an error for every operation, is logged once, and ends by itself', async () => {
  const log = recordingLog();
  const { read, findByValues, search, compare, source } = await connect(slapd.ldapSettings, { log });
  await slapd.stop();
  try {
    await expect(read(staff(3))).rejects.toMatchObject(UNAVAILABLE);
    await expect(findByValues('manager', staff(3))).rejects.toMatchObject(UNAVAILABLE);
    await expect(search('(uid=pia)')).rejects.toMatchObject(UNAVAILABLE);
    await expect(compare(PIA, 'uid', 'pia')).rejects.toMatchObject(UNAVAILABLE);
    await expect(source.check()).rejects.toMatchObject(UNAVAILABLE);
  } finally {
    await slapd.start();
  }
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
  // A connection that is being opened while slapd stops is accepted and then closed, which is another fault.
  const messages = log.lines.map(({ msg }) => msg).filter((msg) => !msg.includes('did not answer in LDAP'));
  expect(messages).toEqual([
    expect.stringContaining(`Nothing is listening at ${slapd.url}`),
    `${slapd.url} accepts connections again.`,
  ]);
});

test('the next URL serves when the first is gone', async () => {
  const first = await startProxy(slapd.url);
  const { read } = await connect({ ...slapd.ldapSettings, url: [first.url, slapd.url] });
  await first.close();
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
});

test('reads whose connection dies are tried again', async () => {
  const { proxy, read, search } = await throughProxy();
  proxy.freeze();
  const answers = Promise.all([read(staff(5)), search('(uid=pia)')]);
  await expect.poll(() => proxy.sent().includes('pia')).toBe(true);
  proxy.cut();
  proxy.thaw();
  const [results, found] = await answers;
  expect([dnsOf(results), dnsOf(found.entries)]).toEqual([staff(5), [PIA]]);
});

test('a frozen server times out, then counts as down, and is recovered from', async () => {
  const { proxy, read } = await throughProxy({ timeout: '1s', connectTimeout: '1s' });
  proxy.freeze();
  await expect(read([PIA])).rejects.toMatchObject({ code: 'TIMEOUT' });
  await expect(read([PIA])).rejects.toMatchObject(UNAVAILABLE);
  proxy.thaw();
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
});

test.each([
  { kind: 'plain', limit: 5 },
  { kind: 'paged', limit: 5000 },
])('a $kind search is abandoned with its request, and others go on', async ({ limit }) => {
  const { proxy, search, read } = await throughProxy({ pool: { size: 1 } });
  const abandons = (): number => slapd.log().split('ABANDON').length;
  const before = abandons();
  const call = new AbortController();
  const reason = new DirgraphError('TIMEOUT', 'The caller left.');
  proxy.freeze();
  const [abandoned, other] = [search('(sn=Staff)', { limit }, { signal: call.signal }), read([PIA])];
  await expect.poll(() => proxy.sent().includes('Staff')).toBe(true);
  call.abort(reason);
  await expect(abandoned).rejects.toBe(reason);
  proxy.thaw();
  expect(dnsOf(await other)).toEqual([PIA]);
  await expect.poll(abandons).toBe(before + 1);
  await expect(read([PIA], [], { signal: call.signal })).rejects.toBe(reason);
  expect((await search('(sn=Staff)')).entries).toHaveLength(20);
});

test('after the server drops an idle connection, the next is bound too', async () => {
  const server = await closing(startWren(1, { globalConfig: 'idletimeout 1' }));
  const { read } = await connect(server.ldapSettings);
  await expect.poll(() => server.log()).toContain('idletimeout');
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
});

test('an idle connection is closed, and so is the last when the source is', async () => {
  const { proxy, read, source } = await throughProxy({ pool: { idleTimeout: '50ms' } });
  const unbind = Buffer.from([0x42, 0]);
  await expect.poll(() => proxy.sent().subarray(-2)).toEqual(unbind);
  expect(dnsOf(await read([PIA]))).toEqual([PIA]);
  await source.close();
  await expect(read([PIA])).rejects.toMatchObject(UNAVAILABLE);
});

test('an anonymous flood of reads, half of them aborted, costs no connection', async () => {
  const server = await closing(startWren(1000, { access: 'access to * by * read' }));
  const { read } = await connect({ url: server.url, baseDn: B, vendor: 'generic', pool: { size: 1 } });
  const call = new AbortController();
  const [givenUp, kept] = [read(staff(1000), [], { signal: call.signal }), read(staff(1000))];
  call.abort(new DirgraphError('TIMEOUT', 'The caller left.'));
  await expect(givenUp).rejects.toMatchObject({ code: 'TIMEOUT' });
  expect(dnsOf(await kept)).toEqual(staff(1000));
  expect(server.log().match(/ BIND dn=""/g)).toHaveLength(1);
});
