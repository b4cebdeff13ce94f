/** Writes where the directory's own access rules, or the gateway's, let the writer see or change only a part. */

import { afterAll, beforeAll, expect, test } from 'vitest';
import type { SettingsInput } from '../../../src/config/settings.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { basicHeader } from '../../support/basic-auth.js';
import { ADA, BASE, CHIEF, GATEWAY, ON_CALL, SERVICES } from '../../support/sample.js';
import * as the from './support.js';
import { serve } from '../../support/serve.js';
import { change, openSettings, outcomeOf, personLdif, stored } from './support.js';

const POLICY = `cn=policy,${SERVICES}`;
const UNSEARCHABLE = `cn=unsearchable,${BASE}`;
const LOCK = 'pwdAccountLockedTime';
const uid = (name: string) => `uid=${name},${BASE}`;

let server: Slapd;
beforeAll(async () => {
  server = await startSlapd({
    access: [
      `access to dn.exact="${UNSEARCHABLE}" attrs=member by dn.exact="${GATEWAY}" read by users =w`,
      `access to attrs=${LOCK} by dn.exact="${GATEWAY}" write by * none`,
      'access to * by users write',
    ].join('\n'),
    databaseConfig: `overlay ppolicy\nppolicy_default "${POLICY}"`,
    extraLdif:
      `dn: ${POLICY}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: policy\npwdAttribute: 2.5.4.35\npwdLockout: TRUE\n\n` +
      `dn: ${UNSEARCHABLE}\nobjectClass: groupOfNames\ncn: unsearchable\nmember: ${ADA}\n\n` +
      personLdif('helpdesk', BASE) +
      personLdif('disabled', BASE, `${LOCK}: 000001010000Z`) +
      personLdif('locked', BASE, `${LOCK}: 20200101000000Z`),
  });
});
afterAll(() => server.close());

async function asHelpdesk() {
  const auth = { actAs: 'user', login: { userDnPattern: uid('${username}') } } as const;
  const gateway = await serve(openSettings(server, { auth }));
  return async (query: string, variables: object) =>
    outcomeOf(await gateway.query(query, variables, basicHeader('helpdesk')));
}

test('members are added to and removed from a list that can be written but not searched', async () => {
  const send = await asHelpdesk();
  const group = UNSEARCHABLE;
  expect(await send(the.ADD_MEMBERS, { group, members: [ADA, CHIEF] })).toBe('OK');
  expect(await stored(server, group, 'member')).toEqual([ADA, CHIEF].sort());
  expect(await send(the.REMOVE_MEMBERS, { group, members: [CHIEF, GATEWAY] })).toBe('OK');
  expect(await stored(server, group, 'member')).toEqual([ADA]);

  await send(the.ADD_MEMBERS, { group, members: [CHIEF] });
  expect(await send(the.REMOVE_MEMBERS, { group, members: [GATEWAY, ADA, CHIEF] })).toBe('OUTCOME_UNKNOWN');
  expect(await stored(server, group, 'member')).toHaveLength(1);
});

test('the password of a disabled account is not set by someone who could not disable it again', async () => {
  const send = await asHelpdesk();
  const dn = uid('disabled');
  const before = await stored(server, dn, 'userPassword');
  expect(await send(the.PASSWORD_CHANGE, { dn })).toBe('FORBIDDEN');
  expect([await stored(server, dn, LOCK), await stored(server, dn, 'userPassword')]).toEqual([
    ['000001010000Z'],
    before,
  ]);
});

test('a new password ends a lock-out', async () => {
  const send = await asHelpdesk();
  expect(await send(the.PASSWORD_CHANGE, { dn: uid('locked') })).toBe('OK');
  expect(await stored(server, uid('locked'), LOCK)).toEqual([]);
});

test('the audit names a member of a posixGroup by DN, and those of a refused or a plain modify', async () => {
  const gateway = await serve(openSettings(server));
  await gateway.data(the.ADD_MEMBERS, { group: ON_CALL, members: [uid('helpdesk')] });
  const removal = { dn: ON_CALL, changes: [change('DELETE', 'memberUid', 'helpdesk')] };
  await gateway.data(the.MODIFY, removal);
  await gateway.query(the.MODIFY, removal);
  expect(gateway.logs.flatMap(({ audit }) => audit ?? [])).toMatchObject([
    { members: [uid('helpdesk')], added: [uid('helpdesk')], removed: [], result: 'OK' },
    { members: ['helpdesk'], added: [], removed: ['helpdesk'], result: 'OK' },
    { members: ['helpdesk'], added: [], removed: [], result: 'NOT_FOUND' },
  ]);
});

test('the result of an increment obeys the read rules, and the next mutation shows its own', async () => {
  const dn = `cn=counter,${BASE}`;
  await server.modify(`dn: ${dn}\nobjectClass: posixGroup\ncn: counter\ngidNumber: 1\n`);
  const rules: NonNullable<SettingsInput['auth']>['rules'] = [
    { to: 'anonymous', can: 'write' },
    { to: 'anonymous', can: 'read', attributes: ['cn'] },
    { to: 'anonymous', can: 'read', attributes: ['gidNumber'], filter: '(!(gidNumber=3))' },
  ];
  const gateway = await serve(openSettings(server, { auth: { anonymous: true, rules } }));
  const step = (operation: string, value: number) =>
    `modifyEntry(dn: "${dn}", changes: [{ operation: ${operation}, name: "gidNumber", values: ["${value}"] }]) {
      attribute(name: "gidNumber") version }`;
  expect(
    await gateway.data(
      `mutation { a: ${step('INCREMENT', 1)} b: ${step('REPLACE', 7)} c: ${step('INCREMENT', -4)} }`,
    ),
  ).toEqual({
    a: { attribute: ['2'], version: null },
    b: { attribute: ['7'], version: null },
    c: { attribute: [], version: null },
  });
});
