/** What the change log and `membershipChanged` give on every directory. */
import { expect, test } from 'vitest';
import { subscribe } from '../support/events.js';
import type { Client } from '../support/gateway.js';
import { newUnit, pageOf, PERSON, summaryOf, UNIT, type Writes } from './support.js';

export interface Site {
  readonly baseDn: string;
  readonly writes: Writes;
  /** It hides the people whose title is Spy. */
  readonly gateway: Client;
  readonly groupClass: string;
  /** Makes the writes while no gateway runs, and gives the new one. Absent where the directory ends with its gateway. */
  readonly restart?: (whileDown: () => Promise<void>) => Promise<Client>;
}

export const HIDE = { filter: '(title=Spy)' };

export function changesContract(site: () => Site, { isServer = true } = {}): void {
  async function setUp() {
    const { baseDn, writes } = site();
    return { ...site(), ...(await newUnit(baseDn, writes)) };
  }

  test('each kind of change is logged in order, with an id that outlasts the entry', async () => {
    const { gateway, writes, top, at, poll } = await setUp();
    const poller = await poll(gateway);
    const nodes = [];
    for (const write of [
      () => writes.add(at('cn=ann'), PERSON),
      () => writes.modify(at('cn=ann'), 'replace', 'title', 'Pilot'),
      () => writes.move(at('cn=ann'), at('cn=anne')),
    ]) {
      await write();
      nodes.push(...(await poller.nodes()));
    }
    const { id } = (await gateway.data(`{ entry(dn: "${at('cn=anne')}") { id } }`)).entry;
    await writes.remove(at('cn=anne'));
    const isDeleted = async () => {
      nodes.push(...(await poller.nodes()));
      return nodes.at(-1)!.kind;
    };
    await expect.poll(isDeleted, { timeout: 15_000 }).toBe('DELETED');
    const own = nodes.filter(({ entryId }) => entryId === id);
    expect(own.map((node) => summaryOf(node, top))).toEqual([
      'added cn=ann',
      'modified cn=ann',
      'moved cn=anne from cn=ann',
      'deleted cn=anne',
    ]);
    expect(own.map(({ entry }) => entry?.id)).toEqual([id, id, id, undefined]);
    expect(Math.abs(Date.now() - Date.parse(own[0]!.at!))).toBeLessThan(60_000);
  });

  test('each entry of a moved subtree is moved, though nobody has read it', async () => {
    const { gateway, writes, at, poll } = await setUp();
    await writes.add(at('ou=team'), UNIT);
    await writes.add(at('cn=ann,ou=team'), PERSON);
    const poller = await poll(gateway);
    await writes.move(at('ou=team'), at('ou=squad'));
    expect((await poller.summaries()).filter((each) => each.startsWith('moved'))).toEqual([
      'moved ou=squad from ou=team',
      'moved cn=ann,ou=squad from cn=ann,ou=team',
    ]);
  });

  test('a subscription replays from a cursor, and goes on with new changes', async () => {
    const { gateway, writes, top, at, poll } = await setUp();
    const poller = await poll(gateway);
    const after = poller.cursor;
    await writes.add(at('cn=ann'), PERSON);
    await poller.nodes();
    const query = `subscription { entryChanged(after: "${after}", base: "${top}") { kind dn } }`;
    const { next } = await subscribe(gateway, query);
    const nextSummary = async () => summaryOf((await next())!.data.entryChanged, top);
    expect([await nextSummary(), await nextSummary()]).toEqual(['added cn=ann', 'modified cn=end']);
    await writes.add(at('cn=bo'), PERSON);
    expect(await nextSummary()).toBe('added cn=bo');
  });

  test('a member joins through a nested group, and has not left while another path remains', async () => {
    const { gateway, writes, top, at, end, groupClass } = await setUp();
    const name = top.slice(3, 11);
    const [ann, bo, inner, outer] = ['ann', 'bo', `in-${name}`, `out-${name}`].map((cn) => at(`cn=${cn}`));
    for (const dn of [ann, bo]) await writes.add(dn!, PERSON);
    await writes.add(inner!, { objectClass: groupClass, member: end });
    await writes.add(outer!, { objectClass: groupClass, member: [end, inner!] });
    await expect.poll(() => gateway.data(`{ group(dn: "${outer}") { dn } }`)).not.toEqual({ group: null });
    const stream = await subscribe(
      gateway,
      `subscription { membershipChanged(group: "${outer}") { kind dn: memberDn } }`,
    );
    const next = async () => summaryOf((await stream.next())!.data.membershipChanged, top);

    await writes.modify(inner!, 'add', 'member', ann!);
    expect(await next()).toBe('joined cn=ann');
    await writes.modify(outer!, 'add', 'member', ann!);
    await writes.modify(inner!, 'delete', 'member', ann!);
    await writes.modify(inner!, 'add', 'member', bo!);
    expect(await next()).toBe('joined cn=bo');
    await writes.modify(outer!, 'delete', 'member', ann!);
    expect(await next()).toBe('left cn=ann');
  });

  // The directory in memory ends with its gateway, and nobody can write to its hidden entries.
  if (!isServer) return;

  test('an entry that becomes hidden is deleted, and nothing more is said of it', async () => {
    const { gateway, writes, at, poll } = await setUp();
    await writes.add(at('cn=ann'), PERSON);
    await writes.add(at('cn=spy'), { ...PERSON, title: 'Spy' });
    const poller = await poll(gateway);
    await writes.modify(at('cn=ann'), 'replace', 'title', 'Spy');
    await writes.move(at('cn=ann'), at('cn=anne'));
    await writes.remove(at('cn=spy'));
    expect((await poller.summaries()).filter((each) => each.includes('cn='))).toEqual(['deleted cn=ann']);
  });

  test('what changed while no gateway ran is logged, deletes included, with no reset', async () => {
    const { gateway, writes, top, at, poll, restart } = await setUp();
    for (const cn of ['ann', 'bo', 'cy']) await writes.add(at(`cn=${cn}`), PERSON);
    await writes.add(at('cn=spy'), { ...PERSON, title: 'Spy' });
    const { cursor } = await poll(gateway);
    const successor = await restart!(async () => {
      await writes.remove(at('cn=ann'));
      await writes.remove(at('cn=spy'));
      await writes.move(at('cn=bo'), at('cn=bob'));
      await writes.modify(at('cn=cy'), 'replace', 'title', 'Pilot');
      await writes.add(at('cn=di'), PERSON);
    });
    const summaries: string[] = [];
    for (let page = { cursor, hasMore: true }; page.hasMore;) {
      const { nodes, ...rest } = await pageOf(successor, { after: page.cursor, base: top });
      summaries.push(...nodes.map((node) => summaryOf(node, top)));
      page = rest;
    }
    expect(summaries.filter((each) => !each.startsWith('modified ou=')).sort()).toEqual([
      'added cn=di',
      'deleted cn=ann',
      'modified cn=cy',
      'moved cn=bob from cn=bo',
    ]);
  });
}
