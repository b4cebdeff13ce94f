import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { ConnectionLost } from '../../src/ldap-client/connection.js';
import { ConnectionManager } from '../../src/directory/server/connection-manager.js';
import { whoAmI } from '../../src/ldap-client/who-am-i.js';
import { startProxy } from '../servers/proxy.js';
import type { Slapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { recordingLog, silentLog } from '../support/log.js';
import { connect, dnsOf, valuesOf } from '../directory/server/client.js';
import { ldif } from '../directory/feed/support.js';
import { B, PIA, staff, startWren } from '../directory/server/wren.js';
import { acceptsBind } from '../support/bind.js';

let first: Slapd;
let second: Slapd;
beforeAll(async () => {
  [first, second] = await Promise.all([startWren(50), startWren(50)]);
  await first.modify(ldif.set(PIA, 'title', 'first'));
  await second.modify(ldif.set(PIA, 'title', 'second'));
});
beforeEach(() => first.start());
afterAll(() => Promise.all([first.close(), second.close()]));

async function both(ldap: object = {}) {
  const log = recordingLog();
  const client = await connect({ ...first.ldapSettings, url: [first.url, second.url], ...ldap }, { log });
  const served = async () => String(valuesOf((await client.read([PIA], ['title']))[0]).title);
  return { ...client, log, served };
}

test.each([
  { balance: 'failover', expected: ['first', 'first', 'first', 'first'] },
  { balance: 'roundRobin', expected: ['first', 'first', 'second', 'second'] },
])('$balance shares reads as it says', async ({ balance, expected }) => {
  const { served } = await both({ balance });
  expect([await served(), await served(), await served(), await served()].sort()).toEqual(expected);
});

test.each([
  { balance: 'failover', signal: 'SIGKILL' },
  { balance: 'failover', signal: 'SIGTERM' },
  { balance: 'roundRobin', signal: 'SIGKILL' },
])('$signal to the first server under load fails no read, with $balance', async ({ balance, signal }) => {
  const { read, search, source } = await both({ balance });
  let rounds = 0;
  const client = async (): Promise<void> => {
    while (rounds < 300) {
      if (++rounds === 100) process.kill(first.pid, signal);
      const [results, found, known] = await Promise.all([
        read(staff(10)),
        search('(sn=Staff)'),
        acceptsBind(source, PIA, 'hush'),
      ]);
      expect([dnsOf(results), found.entries.length, known]).toEqual([staff(10), 50, true]);
    }
  };
  await Promise.all(Array.from({ length: 16 }, client));
  await first.stop();
});

test('starts with the first server down, and returns to it', async () => {
  await first.stop();
  const { served, log } = await both();
  expect(await served()).toBe('second');
  await first.start();
  await expect.poll(served).toBe('first');
  expect(log.lines.map(({ msg }) => msg)).toEqual([
    expect.stringContaining(`Nothing is listening at ${first.url}`),
    `${first.url} accepts connections again.`,
  ]);
});

test('a server that hangs is not contacted between probes', async () => {
  const proxy = await closing(startProxy(first.url));
  proxy.freeze();
  const { served } = await both({ url: [proxy.url, second.url], connectTimeout: '1s' });
  for (let turn = 0; turn < 30; turn++) expect(await served()).toBe('second');
  expect(proxy.sent().toString().split(first.bindDn).length - 1).toBeLessThan(5);
});

test('a read that times out on a frozen server is repeated on the next, which then serves', async () => {
  const proxy = await closing(startProxy(first.url));
  const { served, log } = await both({ url: [proxy.url, second.url], timeout: '1s', connectTimeout: '1s' });
  expect(await served()).toBe('first');
  proxy.freeze();
  expect(await Promise.all([served(), served()])).toEqual(['second', 'second']);
  expect(log.lines.map(({ msg }) => msg)).toEqual([expect.stringContaining(proxy.url)]);
  proxy.thaw();
  await expect.poll(served).toBe('first');
});

test('a search that is only slow is not repeated on the next server', async () => {
  const slow = await closing(
    startWren(1, {
      modules: ['retcode'],
      databaseConfig: `overlay retcode\nretcode-parent "ou=slow,${B}"\nretcode-item "cn=nap" 0 sleeptime=2`,
    }),
  );
  const { read } = await both({ url: [slow.url, second.url], timeout: '1s' });
  const searches = second.searches();
  await expect(read([`cn=nap,ou=slow,${B}`])).rejects.toMatchObject({ code: 'TIMEOUT' });
  expect(second.searches()).toBe(searches);
});

test('a wrong password is tried on one server only', async () => {
  const proxy = await closing(startProxy(second.url));
  await expect(both({ url: [first.url, proxy.url], bindPassword: 'wrong' })).rejects.toThrow(
    /name or password is wrong/,
  );
  expect(proxy.sent()).toHaveLength(0);
});

test('a write goes to the first healthy server, and never twice', async () => {
  const proxy = await closing(startProxy(second.url));
  await first.stop();
  const ldap = { ...first.ldapSettings, url: [first.url, proxy.url, second.url] };
  const connections = new ConnectionManager(parseSettings({ ldap }), silentLog);
  onTestFinished(() => connections.close());
  let tries = 0;
  const writing = connections.servicePool.write((channel) => {
    tries++;
    proxy.cut();
    return whoAmI(channel);
  });
  await expect(writing).rejects.toBeInstanceOf(ConnectionLost);
  expect(tries).toBe(1);
});
