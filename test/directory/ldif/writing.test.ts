// What is particular to LDIF in memory. The write contract and random-writes.test.ts cover what it shares with servers.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseSettings, type SettingsInput } from '../../../src/config/settings.js';
import { attributeListFor } from '../../../src/directory/attribute-list.js';
import { openLdifSource } from '../../../src/directory/ldif/ldif-source.js';
import type { Change } from '../../../src/directory/source.js';
import type { Write } from '../../../src/directory/writer.js';
import type { Entry } from '../../../src/ldap/entry.js';
import * as the from '../../graph/writes/support.js';
import { startRedis } from '../../servers/redis.js';
import { folderOf } from '../../support/cleanup.js';
import { subscribe } from '../../support/events.js';
import { silentLog } from '../../support/log.js';
import { BASE, GROUPS, PASSWORD, PEOPLE } from '../../support/sample.js';
import { serve } from '../../support/serve.js';
import { dnsFound, record } from './dumps.js';

const [ANN, BO, TEAM] = [`uid=ann,${PEOPLE}`, `uid=bo,${PEOPLE}`, `cn=team,${GROUPS}`];

const fixture = (ofAnn = '') =>
  record(BASE, 'objectClass: domain', 'dc: example') +
  the.unitLdif(PEOPLE) +
  the.unitLdif(GROUPS) +
  the.personLdif('ann', PEOPLE, ofAnn) +
  the.personLdif('bo', PEOPLE, `manager: ${ANN}`) +
  record(TEAM, 'objectClass: groupOfNames', 'cn: team', `member: ${ANN}`, `member: ${PEOPLE}`);

async function open(text: string) {
  const source = await openLdifSource(parseSettings({ ldif: { text }, writes: true }), silentLog);
  const { subschema } = source.serverInfo;
  const dn = (text: string) => subschema.dn(text);
  const changes: Exclude<Change, { kind: 'reset' }>[] = [];
  source.watch!((change) => change.kind !== 'reset' && changes.push(change));
  const write = (write: Write) => source.writable!.open({}).write(write);
  const fieldsOf = (fields: Record<string, string>) =>
    Object.entries(fields).map(([name, value]) => ({ name, values: [value] }));
  return {
    source,
    changes,
    write,
    dn,
    reported: () => changes.splice(0).map(({ kind, dn }) => `${kind} ${dn}`),
    add: (at: string, fields: Record<string, string>) =>
      write({ kind: 'add', dn: dn(at), attributes: fieldsOf(fields) }),
    modify: (at: string, operation: 'add' | 'delete' | 'replace', name: string, ...values: string[]) =>
      write({ kind: 'modify', dn: dn(at), changes: [{ operation, name, values }] }),
    move: (from: string, to: string) => write({ kind: 'move', dn: dn(from), to: dn(to), keepOldRdn: false }),
    remove: (at: string) => write({ kind: 'delete', dn: dn(at) }),
    async values(at: string, name: string) {
      const [entry] = await source.open({}).read([dn(at)], attributeListFor([name]));
      return (entry as Entry).values(subschema.keyOf(name));
    },
  };
}

describe('watch', () => {
  test('reports a change as it is applied, with the entry and without its password', async () => {
    const { write, dn, changes, move } = await open(fixture());
    const writing = write({ kind: 'password', dn: dn(ANN), oldPassword: PASSWORD, newPassword: 'another' });
    expect(changes).toMatchObject([{ kind: 'modified' }]);
    await writing;
    expect(changes[0]!.entry!.keys).toContain('cn');
    expect(changes[0]!.entry!.keys).not.toContain('userpassword');
    await move(ANN, `uid=anna,${PEOPLE}`);
    expect([changes[1]!.previousDn!.text, changes[1]!.entry!.texts('uid')]).toEqual([ANN, ['anna']]);
  });

  test('reports nothing for a write that is refused or has no effect', async () => {
    const { write, dn, modify, reported } = await open(fixture());
    await expect(modify(ANN, 'delete', 'sn')).rejects.toThrow('require a value of sn');
    const changes = [{ operation: 'add' as const, name: 'member', values: [ANN] }];
    expect(await write({ kind: 'modify', dn: dn(TEAM), changes, idempotent: true })).toEqual({ applied: [] });
    expect(reported()).toEqual([]);
  });
});

describe('links', () => {
  test('are left alone if the LDIF has no memberOf', async () => {
    const { modify, remove, values, reported } = await open(fixture());
    await modify(TEAM, 'add', 'member', BO);
    await remove(ANN);
    expect(reported()).toEqual([`modified ${TEAM}`, `deleted ${ANN}`]);
    expect([await values(BO, 'manager'), await values(BO, 'memberOf')]).toEqual([[ANN], []]);
  });

  test('memberOf follows the groups, without a new version', async () => {
    const { source, add, modify, move, remove, values, reported } = await open(fixture(`memberOf: ${TEAM}`));
    const version = await values(BO, 'entryCSN');
    const cy = `uid=cy,${PEOPLE}`;
    await modify(TEAM, 'replace', 'member', BO, cy);
    expect(reported()).toEqual([TEAM, ANN, BO].map((dn) => `modified ${dn}`));
    await add(cy, { objectClass: 'account' });
    expect(await dnsFound(source, { filter: `(memberOf=${TEAM})` })).toEqual([BO, cy]);
    await move(TEAM, `cn=crew,${GROUPS}`);
    expect(await values(BO, 'memberOf')).toEqual([`cn=crew,${GROUPS}`]);
    await remove(`cn=crew,${GROUPS}`);
    expect(await dnsFound(source, { filter: '(memberOf=*)' })).toEqual([]);
    expect(await values(BO, 'entryCSN')).toEqual(version);
  });

  test('follow a moved subtree, and go with a deleted entry', async () => {
    const { move, remove, values, reported } = await open(fixture(`memberOf: ${TEAM}`));
    const staff = `ou=staff,${BASE}`;
    const [ann, bo] = [`uid=ann,${staff}`, `uid=bo,${staff}`];
    await move(PEOPLE, staff);
    expect(reported()).toEqual([`moved ${staff}`, `modified ${TEAM}`, `modified ${bo}`]);
    expect([await values(TEAM, 'member'), await values(bo, 'manager')]).toEqual([[ann, staff], [ann]]);
    await remove(ann);
    expect([await values(TEAM, 'member'), await values(bo, 'manager')]).toEqual([[staff], []]);
  });
});

describe('operational attributes', () => {
  test('an id outlasts a rename and a restart, and each write has a later version', async () => {
    const { move, values } = await open(fixture());
    const [id, [version]] = [await values(ANN, 'entryUUID'), await values(ANN, 'entryCSN')];
    expect(await (await open(fixture())).values(ANN, 'entryUUID')).toEqual(id);
    expect(await values(BO, 'entryUUID')).not.toEqual(id);
    const anna = `uid=anna,${PEOPLE}`;
    await move(ANN, anna);
    expect(await values(anna, 'entryUUID')).toEqual(id);
    expect(String(await values(anna, 'entryCSN')) > String(version)).toBe(true);
    expect(await values(anna, 'modifyTimestamp')).toEqual([expect.stringMatching(/^\d{14}Z$/)]);
  });

  test('entryDN follows a move of the parent', async () => {
    const { move, values } = await open(fixture(`entryDN: ${ANN}`));
    await move(PEOPLE, `ou=staff,${BASE}`);
    expect(await values(`uid=ann,ou=staff,${BASE}`, 'entryDN')).toEqual([`uid=ann,ou=staff,${BASE}`]);
  });

  test("an Active Directory dump gets that server's", async () => {
    const { add, values } = await open(
      record(BASE, 'objectClass: domainDNS', 'dc: example') +
        record(`CN=Ann,${BASE}`, 'objectClass: user', 'cn: Ann', 'name: Ann', 'sAMAccountName: ann'),
    );
    const team = `CN=Team,${BASE}`;
    await add(team, { objectClass: 'group' });
    expect(
      await Promise.all(['objectGUID', 'whenCreated', 'name'].map((name) => values(team, name))),
    ).toEqual([[expect.objectContaining({ length: 16 })], [expect.stringMatching(/^\d{14}\.0Z$/)], ['Team']]);
  });
});

describe('an imperfect dump', () => {
  test('keeps the violations that it has, and gets no new one', async () => {
    const { modify } = await open(record(ANN, 'objectClass: inetOrgPerson', 'cn: Ann'));
    await modify(ANN, 'replace', 'title', 'Pilot');
    await expect(modify(ANN, 'delete', 'cn')).rejects.toThrow('require a value of cn');
  });

  test('loses no entry beneath a missing parent', async () => {
    const hidden = `uid=ann,ou=gone,${GROUPS}`;
    const { source, move, remove } = await open(
      fixture() + record(hidden, 'objectClass: account', 'uid: ann'),
    );
    await expect(move(PEOPLE, `ou=gone,${GROUPS}`)).rejects.toThrow('an entry with that name exists');
    await remove(TEAM);
    await expect(remove(GROUPS)).rejects.toThrow('there are entries beneath it');
    await move(GROUPS, `ou=teams,${BASE}`);
    const moved = `uid=ann,ou=gone,ou=teams,${BASE}`;
    expect(await dnsFound(source, { filter: '(uid=ann)' })).toEqual([ANN, moved]);
    await remove(moved);
    await remove(`ou=teams,${BASE}`);
  });

  test('takes no write beneath a referral or an alias', async () => {
    const [far, alias] = [`ou=far,${GROUPS}`, `ou=alias,${BASE}`];
    const { add, move } = await open(
      fixture() +
        record(far, 'objectClass: referral', 'ref: ldap://far.example.com/') +
        record(alias, 'objectClass: alias', `aliasedObjectName: ${PEOPLE}`),
    );
    const refusalOf = (write: Promise<unknown>) => write.catch((error) => error.extensions.ldap.name);
    expect(await refusalOf(add(`uid=cy,${far}`, { objectClass: 'account' }))).toBe('referral');
    expect(await refusalOf(add(`uid=cy,${alias}`, { objectClass: 'account' }))).toBe('aliasProblem');
    expect(await refusalOf(move(GROUPS, `ou=teams,${BASE}`))).toBe('affectsMultipleDSAs');
  });
});

describe('a gateway', () => {
  const EVENTS = 'subscription { entryChanged { kind dn previousDn } }';
  const TITLE = `{ person(dn: "${ANN}") { title } }`;

  test.each(['auto', 'off'] as const)('reports each write once, with cache.watch %s', async (watch) => {
    const file = join(folderOf({ 'a.ldif': fixture() }), 'a.ldif');
    const gateway = await serve({ ldif: file, writes: true, auth: the.OPEN_AUTH, cache: { watch } });
    const events = await subscribe(gateway, EVENTS);
    const next = async () => (await events.next())!.data.entryChanged;
    const [cy, di] = [`uid=cy,${PEOPLE}`, `uid=di,${PEOPLE}`];
    await gateway.data(the.ADD, { dn: cy, attributes: the.attributes({ objectClass: 'account' }) });
    expect(await next()).toMatchObject({ kind: 'ADDED', dn: cy });
    await gateway.data(the.MOVE, { dn: cy, newRdn: 'uid=di' });
    expect(await next()).toEqual({ kind: 'MOVED', dn: di, previousDn: cy });
    await gateway.data(the.DELETE, { dn: di });
    expect(await next()).toMatchObject({ kind: 'DELETED', dn: di });
    for (const dn of [ANN, BO]) {
      await gateway.data(the.UPDATE, { dn, input: { title: 'Pilot' } });
      expect(await next()).toMatchObject({ kind: 'MODIFIED', dn });
    }
    expect(readFileSync(file, 'utf8')).toBe(fixture());
    expect(gateway.logs.map(({ msg }) => msg)).toContainEqual(
      expect.stringContaining('end with the process'),
    );
  });

  test('shares no values, events or logins with another on the same Redis and LDIF', async () => {
    const redis = await startRedis();
    onTestFinished(redis.close);
    const settings: SettingsInput = {
      ldif: { text: fixture() },
      writes: true,
      redis: { url: redis.url },
      auth: { ...the.OPEN_AUTH, login: true },
    };
    const [first, second] = [await serve(settings), await serve(settings)];
    const login = `mutation { login(username: "ann", password: "${PASSWORD}") { token } }`;
    const headers = { authorization: `Bearer ${(await second.data(login)).login.token}` };
    const events = await subscribe(second, EVENTS);
    await first.data(the.UPDATE, { dn: ANN, input: { title: 'Pilot' } });
    await first.data(the.PASSWORD_CHANGE, { dn: ANN });
    expect([await first.data(TITLE), await second.data(TITLE)]).toEqual([
      { person: { title: 'Pilot' } },
      { person: { title: null } },
    ]);
    const outcomes = [first, second].map(async (each) =>
      the.outcomeOf(await each.query('{ me { dn } }', {}, headers)),
    );
    expect(await Promise.all(outcomes)).toEqual(['UNAUTHENTICATED', 'OK']);
    await second.data(the.DELETE, { dn: BO });
    expect((await events.next())!.data.entryChanged).toMatchObject({ kind: 'DELETED', dn: BO });
  });
});
