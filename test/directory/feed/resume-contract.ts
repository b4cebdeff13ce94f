/** What a feed that can resume must do after it loses its connection. Each server's test file runs it. */
import { expect, test } from 'vitest';
import type { LdapServer } from '../../servers/ldap-server.js';
import { startProxy } from '../../servers/proxy.js';
import { closing } from '../../support/cleanup.js';
import { ldif, newUnit, watching } from './support.js';

/** A live feed behind a proxy, and a way to make changes while it is cut off. */
export async function interruptible(server: LdapServer, cache: object = {}) {
  const proxy = await closing(startProxy(server.url));
  const watcher = await watching({ ...server.ldapSettings, url: proxy.url }, cache);
  async function whileDown(work: () => Promise<unknown>): Promise<void> {
    proxy.freeze();
    proxy.cut();
    await expect.poll(() => watcher.feed.status().state, { interval: 5 }).toBe('down');
    await work();
    proxy.thaw();
    await expect.poll(() => watcher.feed.status().state, { interval: 5 }).toBe('live');
  }
  return { ...watcher, whileDown };
}

export function resumeContract(server: () => LdapServer, cache: object = {}): void {
  test('reports what it missed, and resets nothing', async () => {
    const { unit, ann } = await newUnit(server());
    const [bo, cy, di, dee, eve] = ['bo', 'cy', 'di', 'dee', 'eve'].map(
      (cn) => `cn=${cn},${unit}`,
    ) as string[];
    await server().modify([bo!, cy!, di!].map(ldif.person).join(''));
    const { read, whileDown, changes, summaries, next } = await interruptible(server(), cache);
    await read([ann, bo!, cy!, di!]);
    await whileDown(() =>
      server().modify(
        ldif.set(ann, 'title', 'Pilot') + ldif.remove(bo!) + ldif.move(di!, dee!) + ldif.person(eve!),
      ),
    );
    expect(
      summaries()
        .filter((text) => text !== 'reset')
        .sort(),
    ).toEqual([`added ${eve}`, 'broken', `deleted ${bo}`, `modified ${ann}`, `moved ${dee} from ${di}`]);
    expect(
      changes.filter((each) => each.kind === 'reset' && !each.broken && each.limitedTo?.length !== 0),
    ).toEqual([]);

    await next(changes.length);
    await server().modify(ldif.set(cy!, 'title', 'Live'));
    expect(await next()).toEqual([`modified ${cy}`]);
  });

  test('reports nothing if nothing has changed', async () => {
    const { whileDown, summaries } = await interruptible(server(), cache);
    await whileDown(() => Promise.resolve());
    expect(summaries()).toEqual(['broken']);
  });
}
