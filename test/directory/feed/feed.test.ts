import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Change } from '../../../src/directory/source.js';
import { startProxy } from '../../servers/proxy.js';
import { startSlapd, type Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { ADA, BASE, ENGINEERING, PEOPLE } from '../../support/sample.js';
import { connect, valuesOf } from '../server/client.js';
import { feedContract, ldif, newUnit, watching } from './support.js';
import { B, PIA, staff, startWren } from '../server/wren.js';

const SYNCPROV = { modules: ['syncprov'], databaseConfig: 'overlay syncprov' };

let slapd: Slapd;
let plain: Slapd;
beforeAll(async () => {
  [slapd, plain] = await Promise.all([
    startSlapd({
      modules: ['syncprov', 'memberof', 'refint'],
      databaseConfig: 'overlay memberof\noverlay refint\nrefint_attributes member manager\noverlay syncprov',
    }),
    startWren(1),
  ]);
});
afterAll(() => Promise.all([slapd.close(), plain.close()]));

describe('content sync', () =>
  feedContract({ server: () => slapd, mode: 'contentSync', deletes: 'deleted' }));
describe('polling with contextCSN', () =>
  feedContract({ server: () => slapd, mode: 'polling', deletes: 'reset' }));
describe('polling without', () =>
  feedContract({ server: () => plain, mode: 'polling', deletes: 'not at all' }));

/** How many entries the server has sent since its log was this long. */
function entriesSent(server: Slapd, from: number): number {
  const counts = server
    .log()
    .slice(from)
    .matchAll(/nentries=(\d+)/g);
  return [...counts].reduce((sum, [, count]) => sum + Number(count), 0);
}

test.each([
  { mode: 'contentSync', options: SYNCPROV },
  { mode: 'polling', options: {} },
])(
  'on a directory just loaded, $mode downloads nothing and asks for no secret',
  async ({ mode, options }) => {
    const server = await closing(startWren(3400, options));
    const proxy = await closing(startProxy(server.url));
    const from = server.log().length;
    const { feed, next } = await watching({ ...server.ldapSettings, url: proxy.url });
    const searches = server.searches();
    if (mode === 'polling') await expect.poll(() => server.searches()).toBeGreaterThan(searches + 5);
    expect(feed.status().mode).toBe(mode);
    expect(entriesSent(server, from)).toBeLessThan(80);
    expect(proxy.sent().toString()).not.toMatch(/userPassword/i);
    await server.modify(ldif.set(PIA, 'title', 'First'));
    expect(await next()).toEqual([`modified ${PIA}`]);
  },
);

test('polling starts past a long history in a few steps, even with timestamps in the future', async () => {
  const stamped = (name: string, time: number): string => {
    const stamp = new Date(time).toISOString().replace(/[-:T]|\.\d+/g, '');
    return `dn: cn=${name},${B}\nobjectClass: device\ncn: ${name}\nmodifyTimestamp: ${stamp}\n`;
  };
  const history = Array.from({ length: 3000 }, (_, index) =>
    stamped(`d${index}`, Date.now() - (3000 - index) * 20_000),
  );
  const extraLdif = [stamped('ahead', Date.now() + 3_600_000), ...history].join('\n');
  const server = await closing(startWren(1, { extraLdif }));
  const { next } = await watching(server.ldapSettings, { pollInterval: '1s' });
  expect(entriesSent(server, 0)).toBeLessThan(500);
  await server.modify(ldif.set(PIA, 'title', 'First'));
  expect(await next()).toEqual([`modified ${PIA}`]);
});

test('modifies of entries that were never read cost one check of each link, and no reset', async () => {
  const server = await closing(startWren(300, SYNCPROV));
  await server.modify(ldif.set(PIA, 'manager', `cn=nobody,${B}`));
  const { next, read, changes } = await watching(server.ldapSettings);
  await read([`cn=all,${B}`, PIA], ['member', 'manager']);
  const searches = server.searches();
  for (const dn of staff(40)) await server.modify(ldif.set(dn, 'title', 'Here'));
  // Three checks of the dangling link span the quiet period, in which the server might rewrite it.
  await expect.poll(() => server.log().split('filter="(manager=cn=nobody').length).toBeGreaterThan(3);
  await server.modify(ldif.set(PIA, 'title', 'Last'));
  await next(41);
  expect(changes.filter(({ kind }) => kind !== 'modified')).toEqual([]);
  expect(server.searches() - searches).toBeLessThan(20);
});

test('a slow read of the old DN is a reset, once the rename has been reported as a modify', async () => {
  const { ann, unit } = await newUnit(slapd);
  const proxy = await closing(startProxy(slapd.url));
  const { next, read } = await watching({ ...slapd.ldapSettings, url: proxy.url });
  const from = slapd.log().length;
  proxy.latency = 2000;
  const slow = read([ann]);
  await expect.poll(() => entriesSent(slapd, from)).toBe(1);
  proxy.latency = 0;
  await slapd.modify(ldif.move(ann, `cn=anne,${unit}`));
  await slow;
  expect(await next(2)).toEqual([`modified cn=anne,${unit}`, 'reset']);
});

test('a change brings no secret, photo, member list or back-link', async () => {
  const { next, changes } = await watching(slapd.ldapSettings);
  await slapd.modify(ldif.set(ADA, 'title', 'Lead') + ldif.set(ENGINEERING, 'description', 'Builders'));
  await next(2);
  const keys = changes.flatMap((change) =>
    change.kind === 'reset' ? [] : [...change.entry!.attributes.keys()],
  );
  expect(keys).toEqual(expect.arrayContaining(['manager', 'entryuuid', 'modifytimestamp', 'description']));
  expect(
    keys.filter((key) => /^(userpassword|jpegphoto|usercertificate|member|memberof)$/.test(key)),
  ).toEqual([]);
});

test('reads do not show the id that they fetch for the feed', async () => {
  const { read } = await watching(slapd.ldapSettings);
  expect(Object.keys(valuesOf((await read([ADA], ['sn']))[0]))).toEqual(['sn']);
});

test('a group outside the base DN is a reset, as it gives memberOf inside', async () => {
  const { next } = await watching({ ...slapd.ldapSettings, baseDn: PEOPLE });
  await slapd.modify(`dn: cn=new,${BASE}\nobjectClass: groupOfNames\nmember: ${ADA}\n`);
  expect(await next()).toEqual(['reset']);
});

test('an unknown entry with children may have moved, so it counts as moved', async () => {
  const { ann, unit } = await newUnit(slapd);
  await slapd.modify(ldif.person(`cn=child,${ann}`));
  const { next } = await watching(slapd.ldapSettings);
  await slapd.modify(ldif.move(ann, `cn=anne,${unit}`));
  expect(await next()).toEqual([`moved cn=anne,${unit}`]);
});

test('a listener that comes before the feed is live gets a reset, and a late one what it missed', async () => {
  const [early, late] = [await connect(slapd.ldapSettings), await connect(slapd.ldapSettings)];
  expect(await new Promise((resolve) => early.source.watch!(resolve))).toEqual({ kind: 'reset' });
  await late.source.feed!.start();
  await slapd.modify(ldif.set(ADA, 'title', 'Late'));
  await expect.poll(() => late.source.feed!.status().changes).toBe(1);
  expect(await new Promise<Change>((resolve) => late.source.watch!(resolve))).toMatchObject({
    kind: 'modified',
  });
});

test('cache.watch: off leaves no feed', async () => {
  const { source } = await connect(slapd.ldapSettings, { settings: { cache: { watch: 'off' } } });
  expect([source.watch, source.feed]).toEqual([undefined, undefined]);
});

test.each([
  { fault: 'cut', watch: 'auto' },
  { fault: 'freeze', watch: 'auto' },
  { fault: 'freeze', watch: 'poll' },
] as const)(
  'a $fault under watch: $watch is a reset, and the feed resumes when it is over',
  async ({ fault, watch }) => {
    const proxy = await closing(startProxy(slapd.url));
    const { feed, next, warnings } = await watching(
      { ...slapd.ldapSettings, url: proxy.url, timeout: '2s' },
      { watch },
    );
    proxy[fault]();
    expect(await next()).toEqual(['broken']);
    proxy.thaw();
    await expect.poll(() => feed.status().state).toBe('live');
    await slapd.modify(ldif.set(ADA, 'title', 'Back'));
    expect(await next()).toEqual([`modified ${ADA}`]);
    expect(warnings()).toEqual([expect.stringContaining('The change feed is down')]);
  },
);

test('a feed that the server offers but refuses gives way to polling', async () => {
  const elsewhere =
    'database ldif\nsuffix "dc=lark,dc=test"\nrootdn "dc=lark,dc=test"\ndirectory .\noverlay syncprov';
  const server = await closing(startWren(1, { ...SYNCPROV, databaseConfig: elsewhere }));
  const { feed, next, warnings } = await watching(server.ldapSettings);
  expect(feed.status().mode).toBe('polling');
  expect(warnings()).toEqual([expect.stringMatching(/refuses this account content sync .* polls/)]);
  await server.modify(ldif.set(PIA, 'title', 'Polled'));
  expect(await next()).toEqual([`modified ${PIA}`]);
});

test('a poll reaches back to the one before, however long ago that was', async () => {
  const { next } = await watching(plain.ldapSettings, { pollInterval: '1s' });
  await plain.modify(ldif.set(PIA, 'title', 'Long ago'));
  for (const clock of [Date, performance]) {
    const now = clock.now.bind(clock);
    const later = vi.spyOn(clock, 'now').mockImplementation(() => now() + 60_000);
    onTestFinished(() => later.mockRestore());
  }
  expect(await next()).toEqual([`modified ${PIA}`]);
});

test('an entry that is added, read and renamed between two polls has moved', async () => {
  const { next, read } = await watching(plain.ldapSettings, { pollInterval: '3s' });
  const [bo, cy] = [`cn=bo,${B}`, `cn=cy,${B}`];
  await plain.modify(ldif.person(bo));
  await read([bo]);
  await plain.modify(ldif.move(bo, cy));
  expect(await next()).toEqual([`moved ${cy} from ${bo}`]);
});

test('more changes in one poll than the size limit are a reset, and polling goes on', async () => {
  const server = await closing(startWren(20, { sizeLimit: '5' }));
  const proxy = await closing(startProxy(server.url));
  const { changes } = await watching({ ...server.ldapSettings, url: proxy.url });
  proxy.freeze();
  await server.modify(Array.from({ length: 40 }, (_, index) => ldif.person(`cn=p${index},${B}`)).join(''));
  proxy.thaw();
  await expect.poll(() => changes).toContainEqual({ kind: 'reset' });
  await server.modify(ldif.set(PIA, 'title', 'After'));
  await expect.poll(() => changes.at(-1)).toMatchObject({ kind: 'modified', dn: { text: PIA } });
});

test('with timestamps alone, the last of several changes in a second is not missed', async () => {
  const server = await closing(
    startWren(1, { access: 'access to attrs=entryCSN by * none\naccess to * by users read' }),
  );
  const { changes } = await watching(server.ldapSettings);
  for (let step = 1; step <= 20; step++) await server.modify(ldif.set(PIA, 'title', `Step ${step}`));
  await expect
    .poll(() => changes.at(-1))
    .toSatisfy((change) => change?.entry?.texts('title')[0] === 'Step 20');
});

test('a changed entry is read from the server that reported it, not from one that lags', async () => {
  const provider = await closing(startWren(1, SYNCPROV));
  const link = await closing(startProxy(provider.url));
  const syncrepl = `syncrepl rid=1 provider=${link.url} type=refreshAndPersist searchbase="${B}" bindmethod=simple binddn="${provider.rootDn}" credentials=${provider.rootPassword}`;
  const consumer = await closing(startSlapd({ suffix: B, ldif: '', databaseConfig: syncrepl }));
  const copy = () => consumer.ldapsearch(['-b', PIA, '-s', 'base', 'title']).catch(() => '');
  await expect.poll(copy).toContain(PIA);
  const { next, read } = await watching({
    ...provider.ldapSettings,
    url: [provider.url, consumer.url],
    balance: 'roundRobin',
  });
  link.freeze();
  await provider.modify(ldif.set(PIA, 'title', 'New'));
  await next();
  for (let turn = 0; turn < 4; turn++)
    expect(valuesOf((await read([PIA], ['title']))[0])).toEqual({ title: ['New'] });
  expect(await copy()).not.toContain('New');
  link.thaw();
  await expect.poll(copy).toContain('title: New');
});

test('the feed fails over with a reset, and returns to the first server', async () => {
  const [first, second] = [await closing(startWren(1, SYNCPROV)), await closing(startWren(1, SYNCPROV))];
  const { next, feed } = await watching({
    ...first.ldapSettings,
    url: [first.url, second.url],
    timeout: '2s',
  });
  await first.stop();
  expect([await next(2), feed.status().url]).toEqual([['broken', 'reset'], second.url]);
  await first.start();
  expect([await next(2), feed.status().url]).toEqual([['broken', 'reset'], first.url]);
});
