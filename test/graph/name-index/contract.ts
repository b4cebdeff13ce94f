/** What `text` and `fuzzy` find in the sample, and how the index follows changes, on any server. */
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import type { SettingsInput } from '../../../src/config/settings.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { change } from '../../support/changes.js';
import { startGateway, type TestGateway } from '../../support/gateway.js';
import { readRecords, valuesOf } from '../../support/records.js';
import { ALL_STAFF, BASE, PEOPLE, SAMPLE_LDIF } from '../../support/sample.js';
import { readAllPages } from '../support.js';
import { found } from './support.js';

const usernames = readRecords(SAMPLE_LDIF).flatMap((record) => valuesOf(record, 'uid'));

/** With no server, it serves the sample's LDIF. */
export function searchContract(server?: LdapServer): void {
  const settings: SettingsInput = server ? { ldap: server.ldapSettings } : {};
  const dnOf = (dn: string) => server?.dnOf(dn) ?? dn;
  const inPeople = `base: "${dnOf(PEOPLE)}"`;
  let gateway: TestGateway;
  let ldif: TestGateway;
  beforeAll(async () => {
    gateway = await startGateway(settings);
    ldif = server ? await startGateway() : gateway;
    await vi.waitFor(() => found(gateway, 'ada'), 10_000);
  });
  afterAll(() => Promise.all([...new Set([gateway, ldif])].map((each) => each.close())));

  test('everyone is found by the surname in their own username', async () => {
    expect(usernames).toHaveLength(323);
    const missed = [];
    for (const [surname, namesakes] of bySurname()) {
      const matches = await found(gateway, surname);
      missed.push(...namesakes.filter((username) => !matches.includes(username)));
    }
    expect(missed).toEqual([]);
  });

  test.each([
    { text: 'IBÁÑEZ mat', finds: 'mateo.ibanez' },
    { text: 'wrobel', finds: 'tomasz.wrobel' },
    { text: 'Akesson, Zoe', finds: 'zoe.akesson' },
    { text: 'yuki 田中', finds: 'yuki.tanaka' },
    { text: 'okafor@example', finds: 'ada.okafor' },
  ])('$text finds $finds', async ({ text, finds }) => expect(await found(gateway, text)).toEqual([finds]));

  test('a typo needs fuzzy', async () => {
    expect(await found(gateway, 'okafro')).toEqual([]);
    expect(await found(gateway, 'okafro', 'fuzzy: true')).toEqual(['ada.okafor']);
  });

  // Active Directory keeps one `cn` and one `mail`, so the texts avoid the names of which the sample has two.
  test.each(['muller', 'o’brien', 'goncalves b', 'nguyen', 'gul', 'jose garcai'])(
    '%s gives the same order as on LDIF, in a search, page by page and in a group',
    async (text) => {
      const expected = await found(ldif, text, `fuzzy: true, base: "${PEOPLE}"`);
      const args = `text: "${text}", fuzzy: true`;
      const pages = await readAllPages(
        gateway,
        `people(${args}, ${inPeople}, first: 2, after: $after)`,
        'username',
      );
      const { group, people } = await gateway.data(`{
        people(${args}, ${inPeople}, first: 1) { totalCount }
        group(dn: "${dnOf(ALL_STAFF)}") { people(${args}, nested: true) { nodes { username } } } }`);
      const nodes = expected.map((username) => ({ username }));
      expect([pages, group.people.nodes, people.totalCount]).toEqual([nodes, nodes, nodes.length]);
      expect(nodes).not.toEqual([]);
    },
  );

  test('groups are found by an inner word', async () => {
    expect(await gateway.data('{ groups(text: "crew") { nodes { cn } } }')).toEqual({
      groups: { nodes: [{ cn: 'launch-crew' }] },
    });
  });

  if (!server) return;

  test('the index follows an add, a modify, a rename, the move of a subtree and a delete', async () => {
    const [east, west] = ['east', 'west'].map((ou) => `ou=${ou},${dnOf(BASE)}`) as [string, string];
    const expectAt = (text: string, dns: string[]) =>
      expect
        .poll(async () => {
          const { data, extensions } = await gateway.query(`{ people(text: "${text}") { nodes { dn } } }`);
          return extensions ?? data.people.nodes.map(({ dn }: { dn: string }) => dn.toLowerCase());
        })
        .toEqual(dns.map((dn) => dn.toLowerCase()));

    await server.modify(change.unit(east) + change.person(`cn=Jean-Luc,${east}`, 'cn: Jean-Luc\n'));
    await expectAt('jean luc', [`cn=Jean-Luc,${east}`]);
    await server.modify(change.set(`cn=Jean-Luc,${east}`, 'sn', "D'Arcy-Quill"));
    await expectAt('quill darcy', [`cn=Jean-Luc,${east}`]);
    await expectAt('jean luc lind', []);
    await server.modify(change.move(`cn=Jean-Luc,${east}`, `cn=Jean-Yves,${east}`));
    await expectAt('yves', [`cn=Jean-Yves,${east}`]);
    await expectAt('jean luc', []);
    await server.modify(change.move(east, west));
    await expectAt('yves', [`cn=Jean-Yves,${west}`]);
    await server.modify(change.remove(`cn=Jean-Yves,${west}`));
    await expectAt('yves', []);
  });
}

function bySurname(): Map<string, string[]> {
  const namesakes = new Map<string, string[]>();
  for (const username of usernames) {
    const surname = username.split('.').at(-1)!;
    namesakes.set(surname, [...(namesakes.get(surname) ?? []), username]);
  }
  return namesakes;
}
