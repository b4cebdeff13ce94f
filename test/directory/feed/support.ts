/** The tests that every change feed must pass, and their helpers. Each server's test file runs them. */
import { randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import type { Change, FeedStatus } from '../../../src/directory/source.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { recordingLog } from '../../support/log.js';
import { connect } from '../server/client.js';

/** A source whose feed is live. `next` waits for changes, and returns a summary of each. */
export async function watching(ldap: object, cache: object = {}) {
  const log = recordingLog();
  const client = await connect(ldap, { log, settings: { cache: { pollInterval: '50ms', ...cache } } });
  const feed = client.source.feed!;
  await feed.start();
  const changes: Change[] = [];
  client.source.watch!((change) => changes.push(change));
  let taken = 0;
  async function next(count = 1): Promise<string[]> {
    await expect.poll(() => changes.length, { interval: 5 }).toBeGreaterThanOrEqual(taken + count);
    return changes.slice(taken, (taken += count)).map(summarize);
  }
  const warnings = () => log.lines.filter(({ level }) => level >= 40).map(({ msg }) => msg);
  return { ...client, feed, changes, summaries: () => changes.map(summarize), next, log, warnings };
}

function summarize(change: Change): string {
  if (change.kind === 'reset') return change.broken ? 'broken' : 'reset';
  return `${change.kind} ${change.dn.key}${change.previousDn ? ` from ${change.previousDn.key}` : ''}`;
}

export const ldif = {
  unit: (dn: string) => `dn: ${dn}\nobjectClass: organizationalUnit\n\n`,
  person: (dn: string) => `dn: ${dn}\nobjectClass: inetOrgPerson\nsn: Lind\n\n`,
  set: (dn: string, name: string, value: string) =>
    `dn: ${dn}\nchangetype: modify\nreplace: ${name}\n${name}: ${value}\n\n`,
  move: (dn: string, to: string) =>
    `dn: ${dn}\nchangetype: modrdn\nnewrdn: ${to.replace(',', '\ndeleteoldrdn: 1\nnewsuperior: ')}\n\n`,
  remove: (dn: string) => `dn: ${dn}\nchangetype: delete\n\n`,
};

/** A new unit with one person in it, and a name for another. */
export async function newUnit(server: LdapServer) {
  const [unit, other] = [1, 2].map(() => `ou=${randomUUID()},${server.baseDn.toLowerCase()}`) as [
    string,
    string,
  ];
  const ann = `cn=ann,${unit}`;
  await server.modify(ldif.unit(unit) + ldif.person(ann));
  return { unit, other, ann };
}

interface Contract {
  server: () => LdapServer;
  mode: FeedStatus['mode'];
  /** How the feed reports a delete. */
  deletes: 'deleted' | 'reset' | 'not at all';
}

export function feedContract({ server, mode, deletes }: Contract): void {
  async function begin(ldap: (unit: string) => object = () => ({})) {
    const names = await newUnit(server());
    const cache = mode === 'polling' ? { watch: 'poll' } : {};
    const watcher = await watching({ ...server().ldapSettings, ...ldap(names.unit) }, cache);
    const after = async (change: string) => (await server().modify(change), (await watcher.next())[0]);
    return { ...names, ...watcher, after };
  }

  test('starts with no reset, and logs its mode', async () => {
    const { feed, changes, log, warnings } = await begin();
    expect(feed.status()).toMatchObject({ mode, state: 'live', url: server().url, lag: expect.any(Number) });
    expect(log.lines).toContainEqual(
      expect.objectContaining({ mode, msg: expect.stringMatching(/^Following/) }),
    );
    expect([changes, warnings()]).toEqual([[], []]);
  });

  test('a modify of an entry that was never read is reported as a modify, with the entry', async () => {
    const { ann, unit, after, changes } = await begin();
    expect(await after(ldif.set(ann, 'title', 'Pilot'))).toBe(`modified ${ann}`);
    expect(changes[0]).toSatisfy(
      ({ entry }) => entry.texts('title')[0] === 'Pilot' && entry.texts('sn')[0] === 'Lind',
    );
    expect(await after(ldif.set(unit, 'description', 'Crew'))).toBe(`modified ${unit}`);
  });

  test('reports each change to an entry once', async () => {
    const { unit, after, changes } = await begin();
    const [bo, cy] = [`cn=bo,${unit}`, `cn=cy,${unit}`];
    expect(await after(ldif.person(bo))).toBe(`added ${bo}`);
    expect(await after(ldif.set(bo, 'title', 'One'))).toBe(`modified ${bo}`);
    expect(await after(ldif.move(bo, cy))).toBe(`moved ${cy} from ${bo}`);
    expect(await after(ldif.set(cy, 'title', 'Two'))).toBe(`modified ${cy}`);
    expect(changes).toHaveLength(4);
  });

  test('a rename of an entry that was read names the old DN', async () => {
    const { ann, unit, after, read } = await begin();
    await read([ann]);
    expect(await after(ldif.move(ann, `cn=anne,${unit}`))).toBe(`moved cn=anne,${unit} from ${ann}`);
  });

  test('a subtree moves as one, and its entries are known at their new place', async () => {
    const { ann, unit, other, after, read } = await begin();
    await read([ann]);
    expect(await after(ldif.move(unit, other))).toBe(`moved ${other} from ${unit}`);
    expect(await after(ldif.set(`cn=ann,${other}`, 'title', 'Moved'))).toBe(`modified cn=ann,${other}`);
  });

  test('reports no entry outside the base DN, and a move out as a delete', async () => {
    const outside = await newUnit(server());
    const { ann, after, read } = await begin((unit) => ({ baseDn: unit }));
    await read([ann]);
    await server().modify(ldif.set(outside.ann, 'title', 'Unseen'));
    expect(await after(ldif.move(ann, `cn=gone,${outside.unit}`))).toBe(`deleted ${ann}`);
  });

  if (deletes === 'not at all') return;
  test('notices the delete of an entry that was never read', async () => {
    const { ann, after } = await begin();
    expect(await after(ldif.remove(ann))).toBe(deletes === 'reset' ? 'reset' : `deleted ${ann}`);
  });
}
