import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { replace } from '../cache/support.js';
import { serveLdif } from '../graphql/mapping.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { BASE, PEOPLE, personDn } from '../support/sample.js';
import { expectDisabled, type Marked, markedPeople, uidsOf, uidsWhere } from './disabled-markers.js';
import { basic, from, personLdif, replicas, WATCHED } from './support.js';

const SYNTAX = 'SYNTAX 1.3.6.1.4.1.1466.115.121.1';
const TEXT = `EQUALITY caseIgnoreMatch ${SYNTAX}.15`;
const BOOLEAN = `EQUALITY booleanMatch ${SYNTAX}.7`;
// As in the schemas that they come from, some have no equality rule and sambaAcctFlags has no substring rule.
const DEFINITIONS = {
  userAccountControl: `${SYNTAX}.27`,
  'msDS-UserAccountDisabled': BOOLEAN,
  nsAccountLock: `${SYNTAX}.15`,
  'ds-pwp-account-disabled': `${TEXT} USAGE userApplications`,
  loginDisabled: `${SYNTAX}.7`,
  sambaAcctFlags: `EQUALITY caseIgnoreIA5Match ${SYNTAX}.26{16}`,
  inetUserStatus: TEXT,
  'iplanet-am-user-login-status': `${SYNTAX}.15`,
  accountActive: BOOLEAN,
};

const FORMER = { uid: 'former', line: 'employeeType: Former\n', disabled: false };
const MARKED = [...markedPeople(), FORMER];
const WITH_FORMER = [...markedPeople(), { ...FORMER, disabled: true }];
const schema = { disabledFilter: '(employeeType=former)' };
const header = { name: 'x-user', trustedProxies: '127.0.0.1' };

const ldifOf = (people: Marked[]): string =>
  [
    `dn: ${BASE}\nobjectClass: domain\ndc: example\n`,
    `dn: ${PEOPLE}\nobjectClass: organizationalUnit\nou: people\n`,
    ...people.map(({ uid, line }) =>
      personLdif(uid, line).replace('\nuid:', '\nobjectClass: extensibleObject\nuid:'),
    ),
  ].join('\n');

let ldap: Slapd;
beforeAll(async () => {
  const definitions = Object.entries(DEFINITIONS).map(
    ([name, rules], index) => `attributetype ( 1.3.6.1.4.1.32473.77.${index} NAME '${name}' ${rules} )`,
  );
  ldap = await startSlapd({
    ...WATCHED,
    ldif: ldifOf(MARKED),
    schema: definitions.join('\n'),
    access: `access to attrs=inetUserStatus by dn.exact="${personDn('unmarked')}" none by * break\naccess to * by users read`,
  });
});
afterAll(() => ldap.close());

const serveSlapd = (input: SettingsInput = {}) =>
  closing(startGateway({ cache: { watch: 'off' }, ...input, ldap: { ...ldap.ldapSettings, ...input.ldap } }));

describe.each([
  { source: 'slapd', serve: serveSlapd },
  { source: 'a dump with no schema', serve: (input?: SettingsInput) => serveLdif(ldifOf(MARKED), input) },
])('on $source', ({ serve }) => {
  test('every marker counts in the field and the condition', async () => {
    await expectDisabled(await serve(), MARKED);
  });

  test('schema.disabledFilter adds to the markers', async () => {
    await expectDisabled(await serve({ schema }), WITH_FORMER);
  });

  test('hide.disabled hides them all, even by attributes that are hidden', async () => {
    const hide = { disabled: true, attributes: ['employeeType', 'sambaAcctFlags', 'loginDisabled'] };
    const client = await serve({ schema, hide });
    expect(await uidsOf(client)).toEqual(uidsWhere(WITH_FORMER, false));
    expect(await client.data('{ person(uid: "former") { dn } }')).toEqual({ person: null });
  });

  test('a hidden marker shows in neither the field nor the condition', async () => {
    const people = MARKED.map((person) => ({
      ...person,
      disabled: person.disabled && !/^samba/.test(person.uid),
    }));
    await expectDisabled(await serve({ hide: { attributes: 'sambaAcctFlags' } }), people);
  });
});

test("enabled people are found by a bind that may not search an add-on's marker", async () => {
  const client = await serveSlapd({ ldap: { bindDn: personDn('unmarked') } });
  expect(await uidsOf(client, '{ disabled: false, uid: { eq: "unmarked" } }')).toEqual(['unmarked']);
});

test('the built-in markers block single sign-on, and hide.disabled hides the accounts that have them', async () => {
  const { who } = await replicas(ldap, { auth: { header } })();
  const outcomes = await Promise.all(MARKED.map(({ uid }) => who(from('127.0.0.1', { 'x-user': uid }))));
  expect(outcomes).toEqual(MARKED.map(({ uid, disabled }) => (disabled ? 'UNAUTHENTICATED' : uid)));
  expect(await uidsOf(await serveSlapd({ hide: { disabled: true } }))).toEqual(uidsWhere(MARKED, false));
});

test.each([
  { by: 'look-up', login: {} },
  { by: 'userFilter', login: { userFilter: '(cn=${username})' } },
  { by: 'userDnPattern', login: { userDnPattern: `uid=\${username},${PEOPLE}` } },
])('no disabled person is authenticated by $by, with a password or by single sign-on', async ({ login }) => {
  const { who } = await replicas(ldap, {
    schema,
    hide: { attributes: 'employeeType' },
    auth: { login, header },
    limits: { failedLoginsPerMinute: 100 },
  })();
  const outcomes = WITH_FORMER.map(async ({ uid }) => [
    await who(basic(uid)),
    await who(from('127.0.0.1', { 'x-user': uid })),
  ]);
  expect(await Promise.all(outcomes)).toEqual(
    WITH_FORMER.map(({ uid, disabled }) => Array(2).fill(disabled ? 'UNAUTHENTICATED' : uid)),
  );
});

test.each([
  ['(employeeTyp=former)', 'schema.disabledFilter names the attribute "employeeTyp"'],
  ['(jpegPhoto>=1)', 'schema.disabledFilter holds "(jpegPhoto>=1)", which could never match'],
])('the filter %s stops start-up', async (disabledFilter, message) => {
  await expect(serveSlapd({ schema: { disabledFilter } })).rejects.toThrow(message);
});

test('a token ends when its account comes to match schema.disabledFilter, and not at another change', async () => {
  const { who, tokenOf } = await replicas(ldap, {
    schema: { disabledFilter: '(!(carLicense=staff))' },
    auth: { login: {} },
    cache: { watch: 'auto' },
  })();
  const dn = personDn('leaver');
  await ldap.modify(personLdif('leaver', 'carLicense: staff\n'));
  const token = await tokenOf('leaver');
  await ldap.modify(`dn: ${dn}\nchangetype: modify\nadd: uid\nuid: alias\n`);
  await expect.poll(() => who(basic('alias')), { timeout: 15_000 }).toBe('leaver');
  expect(await who(token)).toBe('leaver');
  await ldap.modify(replace(dn, 'carLicense', 'none'));
  await expect.poll(() => who(token), { timeout: 15_000 }).toBe('UNAUTHENTICATED');
  await ldap.modify(`dn: ${dn}\nchangetype: delete\n`);
});
