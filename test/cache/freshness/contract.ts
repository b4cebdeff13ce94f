/** What must show on two gateway processes after `ldapmodify`, for the tests of each server to run. */
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import type { LdapServer } from '../../servers/ldap-server.js';
import { change } from '../../support/changes.js';
import type { Client } from '../../support/gateway.js';
import { runProbes, probesFor, QUIET_PERIOD_WAIT_MS } from './support.js';

interface Site {
  readonly server: LdapServer;
  readonly gateways: readonly Client[];
}

function namesUnder(baseDn: string) {
  const unit = `ou=${randomUUID()},${baseDn}`;
  const [team, squad] = [`ou=team,${unit}`, `ou=squad,${unit}`];
  const [boss, bo, crew] = [`cn=boss,${unit}`, `cn=bo,${unit}`, `cn=crew,${unit}`];
  const [ann, anne, annInSquad, cy] = [
    `cn=ann,${team}`,
    `cn=anne,${team}`,
    `cn=ann,${squad}`,
    `cn=cy,${team}`,
  ];
  return { unit, team, squad, boss, bo, crew, ann, anne, annInSquad, cy };
}

const CHANGES: { what: string; ldif: (names: ReturnType<typeof namesUnder>) => string }[] = [
  { what: 'an add', ldif: ({ cy, boss }) => change.person(cy, `title: Pilot\nmanager: ${boss}\n`) },
  { what: 'a modify', ldif: ({ ann }) => change.set(ann, 'title', 'Purser') },
  { what: 'a new manager', ldif: ({ ann, bo }) => change.set(ann, 'manager', bo) },
  { what: 'a delete', ldif: ({ ann }) => change.remove(ann) },
  { what: 'a rename', ldif: ({ ann, anne }) => change.move(ann, anne) },
  { what: 'the move of a subtree', ldif: ({ team, squad }) => change.move(team, squad) },
  { what: 'a new member', ldif: ({ crew, bo }) => change.modify(crew, 'add', 'member', bo) },
  { what: 'a member removed', ldif: ({ crew, ann }) => change.modify(crew, 'delete', 'member', ann) },
  { what: "a group's delete", ldif: ({ crew }) => change.remove(crew) },
];

export function freshnessContract(site: () => Site, { groupClass = 'groupOfNames' } = {}): void {
  test.each(CHANGES)('$what shows on both gateways', async ({ ldif }) => {
    const { server, gateways } = site();
    const names = namesUnder(server.baseDn);
    const { unit, team, boss, bo, crew, ann, anne, annInSquad, cy } = names;
    await server.modify(
      change.unit(unit) +
        change.unit(team) +
        change.person(boss) +
        change.person(bo) +
        change.person(ann, `title: Pilot\nmanager: ${boss}\n`) +
        `dn: ${crew}\nobjectClass: ${groupClass}\nmember: ${ann}\nmember: ${boss}\n`,
    );
    const about = probesFor(server);
    const probes = [
      ...[ann, anne, annInSquad, cy, bo].flatMap((dn) => [
        about.entry(dn),
        about.values(dn, 'title'),
        about.values(dn, 'memberOf'),
        about.groups(dn),
      ]),
      ...['(title=Pilot)', '(title=Purser)', `(memberOf=${crew})`].map((filter) =>
        about.search(unit, filter),
      ),
      about.search(team, '(sn=Lind)'),
      about.reports(boss),
      about.reports(bo),
      about.members(crew),
      about.values(crew, 'member'),
    ];
    const fromDirectory = () => runProbes(probes, (each) => each.fromDirectory());
    const shown = (gateway: Client) => runProbes(probes, (each) => each.fromGateway(gateway));
    // A server may rewrite links a moment after it has answered, so it is asked again each time.
    const agree = () =>
      expect
        .poll(async () => {
          const expected = await fromDirectory();
          for (const gateway of gateways) expect(await shown(gateway)).toEqual(expected);
          return true;
        })
        .toBe(true);

    await delay(QUIET_PERIOD_WAIT_MS);
    await agree();
    const before = await fromDirectory();
    await server.modify(ldif(names));
    await agree();
    expect(await fromDirectory()).not.toEqual(before);
  });

  test('a long list loses the entries that a job deletes, and keeps one that it adds again', async () => {
    const { server, gateways } = site();
    const { unit } = namesUnder(server.baseDn);
    const dns = Array.from({ length: 48 }, (_none, index) => `cn=p${index},${unit}`);
    const [list, marker] = [probesFor(server).search(unit, '(sn=Lind)'), `ou=done,${unit}`];
    await server.modify(change.unit(unit) + dns.map((dn) => change.person(dn)).join(''));
    for (const gateway of gateways) await expect.poll(() => list.fromGateway(gateway)).toHaveLength(48);
    await server.modify(
      dns.slice(1, 6).map(change.remove).join('') + change.person(dns[3]!) + change.unit(marker),
    );
    const expected = await list.fromDirectory();
    expect(expected).toHaveLength(44);
    for (const gateway of gateways) {
      await expect.poll(() => probesFor(server).entry(marker).fromGateway(gateway)).toHaveLength(1);
      await expect.poll(() => list.fromGateway(gateway)).toEqual(expected);
    }
  });
}
