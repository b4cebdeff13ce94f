// A warning about odd membership values must be the same whether the entry behind them is hidden or absent.

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { closing, scratchFolder } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { as, SINGLE_SIGN_ON } from './callers.js';

const B = 'dc=wren,dc=test';
const VAULT = `ou=vault,${B}`;
const IFE = `uid=ife,${B}`;
const folder = scratchFolder();

const record = (dn: string, ...lines: string[]) => [`dn: ${dn}`, ...lines].join('\n');
const person = (uid: string, parent: string, ...lines: string[]) =>
  record(
    `uid=${uid},${parent}`,
    'objectClass: inetOrgPerson',
    `uid: ${uid}`,
    `cn: ${uid}`,
    'sn: x',
    ...lines,
  );
const posixGroup = (cn: string, parent: string, ...uids: string[]) =>
  record(
    `cn=${cn},${parent}`,
    'objectClass: posixGroup',
    `cn: ${cn}`,
    'gidNumber: 7',
    ...uids.map((uid) => `memberUid: ${uid}`),
  );
const group = (cn: string, parent: string, ...dns: string[]) =>
  record(`cn=${cn},${parent}`, 'objectClass: groupOfNames', `cn: ${cn}`, ...dns.map((dn) => `member: ${dn}`));

const VISIBLE = [
  record(B, 'objectClass: domain', 'dc: wren'),
  person(
    'ife',
    B,
    ...[`cn=lists,${VAULT}`, `cn=omits,${VAULT}`, `cn=outer,${B}`].map((dn) => `memberOf: ${dn}`),
  ),
  person('HolmP', B),
  posixGroup('shell', B, 'holmp', 'spyx', 'mole', `uid=mole,${VAULT}`),
  group('outer', B, `cn=lists,${VAULT}`, `cn=omits,${VAULT}`, `uid=mole,${VAULT}`),
];
const HIDDEN = [
  record(VAULT, 'objectClass: organizationalUnit', 'ou: vault'),
  person('SpyX', VAULT),
  person('mole', VAULT, `memberOf: cn=shell,${B}`),
  posixGroup('secret', VAULT, 'holmp', 'IFE'),
  group('lists', VAULT, IFE, 'uid=bo,dc=other'),
  group('omits', VAULT, `uid=mole,${VAULT}`),
];

const QUERIES = [
  '{ groups { nodes { member { dn } members(nested: true) { totalCount nodes { dn } } } } }',
  '{ search { nodes { memberOf { dn } nested: memberOf(nested: true) { dn } } } }',
  ...[`cn=shell,${B}`, `cn=outer,${B}`, `cn=omits,${VAULT}`, `cn=secret,${VAULT}`].flatMap((dn) => [
    `{ people { nodes { inGroup(dn: "${dn}") } } }`,
    `{ people(where: { memberOf: { eq: "${dn}", nested: true } }) { totalCount } }`,
  ]),
];

async function responses(name: string, records: string[], settings: SettingsInput) {
  const file = join(folder, `${name}.ldif`);
  writeFileSync(file, records.join('\n\n'));
  const gateway = await closing(startGateway({ ldif: [file], auth: SINGLE_SIGN_ON, ...settings }));
  return Promise.all(QUERIES.map((query) => gateway.query(query, {}, as(IFE))));
}

const IN_VAULT = '(|(uid=SpyX)(uid=mole)(cn=secret)(cn=lists)(cn=omits)(ou=vault))';

test.each([
  { by: 'hide.under', settings: { hide: { under: VAULT } } },
  { by: 'hide.filter', settings: { hide: { filter: IN_VAULT } } },
  {
    by: 'a rule',
    settings: {
      auth: { ...SINGLE_SIGN_ON, rules: [{ to: 'authenticated', can: 'read', filter: `(!${IN_VAULT})` }] },
    },
  },
])('entries hidden by $by give the same warnings as absent ones', async ({ settings }) => {
  const hidden = await responses('hidden', [...VISIBLE, ...HIDDEN], settings);
  expect(hidden).toEqual(await responses('absent', VISIBLE, settings));
  expect(hidden).not.toEqual(await responses('shown', [...VISIBLE, ...HIDDEN], {}));
  const messages = hidden
    .flatMap(({ extensions }) => extensions?.warnings ?? [])
    .map(({ message }) => message.split(', ')[0]);
  expect([...new Set(messages)].sort()).toEqual([
    `memberOf holds "cn=outer,${B}"`,
    'memberUid holds "holmp"',
    `memberUid holds "uid=mole,${VAULT}"`,
  ]);
});

test('hidden attributes give no warnings', async () => {
  const rules = [{ to: 'authenticated', can: 'read', except: ['memberUid', 'member', 'memberOf'] }];
  const hidden = await responses('masked', [...VISIBLE, ...HIDDEN], { auth: { ...SINGLE_SIGN_ON, rules } });
  expect(hidden.filter(({ extensions }) => extensions)).toEqual([]);
});
