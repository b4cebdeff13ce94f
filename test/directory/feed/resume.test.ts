import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startSlapd, type Slapd } from '../../servers/slapd.js';
import { closing } from '../../support/cleanup.js';
import { ADA } from '../../support/sample.js';
import { interruptible, resumeContract } from './resume-contract.js';
import { ldif, newUnit, watching } from './support.js';

const syncprov = (more = '') => ({
  modules: ['syncprov', 'refint'],
  databaseConfig: `overlay refint\nrefint_attributes member\noverlay syncprov\n${more}`,
});

let slapd: Slapd;
let logged: Slapd;
beforeAll(async () => {
  [slapd, logged] = await Promise.all([
    startSlapd(syncprov()),
    startSlapd(syncprov('syncprov-sessionlog 100')),
  ]);
});
afterAll(() => Promise.all([slapd.close(), logged.close()]));

describe('content sync with a present phase', () => resumeContract(() => slapd));
describe('content sync with a session log', () => resumeContract(() => logged));

test.each([
  { log: 'no session log', server: () => slapd },
  { log: 'a session log', server: () => logged },
])('with $log, the delete of an entry known only as a link invalidates that link', async ({ server }) => {
  const { ann, unit } = await newUnit(server());
  await server().modify(`dn: cn=crew,${unit}\nobjectClass: groupOfNames\nmember: ${ann}\nmember: ${unit}\n`);
  const { read, whileDown, changes } = await interruptible(server());
  await read([`cn=crew,${unit}`], ['member']);
  await whileDown(() => server().modify(ldif.remove(ann)));
  const limits = () => changes.map((each) => each.kind === 'reset' && each.limitedTo?.map(({ key }) => key));
  await expect.poll(limits).toEqual([undefined, [], [ann]]);
});

test('a new entry at a deleted one’s DN is reported after the delete', async () => {
  const { ann } = await newUnit(slapd);
  const { read, whileDown, summaries } = await interruptible(slapd);
  await read([ann]);
  await whileDown(() => slapd.modify(ldif.remove(ann) + ldif.person(ann)));
  expect(summaries().slice(0, 3)).toEqual(['broken', `deleted ${ann}`, `added ${ann}`]);
});

test('polling resumes only if contextCSN shows that nothing has changed', async () => {
  const { whileDown, summaries, changes } = await interruptible(slapd, { watch: 'poll' });
  await whileDown(() => Promise.resolve());
  await whileDown(() => slapd.modify(ldif.set(ADA, 'title', 'Missed')));
  expect(summaries()).toEqual(['broken', 'broken', 'reset']);
  expect(changes.at(-1)).toEqual({ kind: 'reset' });
});

test('a checkpoint that is ahead of the server, as after a restore, is a reset', async () => {
  const { feed, changes } = await watching(slapd.ldapSettings);
  const checkpoint = feed.checkpoint()!;
  const fromTheFuture = (cookie: string) =>
    Buffer.from(
      Buffer.from(cookie, 'base64')
        .toString()
        .replace(/csn=\d{4}/, 'csn=2999'),
    ).toString('base64');
  const positions = Object.fromEntries(
    Object.entries(checkpoint.positions).map(([name, cookie]) => [name, fromTheFuture(cookie)]),
  );
  expect(await feed.resume({ ...checkpoint, positions }, [])).toBe(false);
  expect([changes, feed.status().state]).toEqual([[{ kind: 'reset' }], 'live']);
});

test('the feed is back as soon as a read finds the server up, and resumes over its restart', async () => {
  const server = await closing(startSlapd(syncprov()));
  const { feed, read, summaries } = await watching(server.ldapSettings);
  await server.stop();
  await expect.poll(() => feed.status().state).toBe('down');
  await server.start();
  await server.modify(ldif.set(ADA, 'title', 'Back'));
  await read([ADA]);
  await expect.poll(summaries).toContain(`modified ${ADA}`);
});
