/** Which account a name refers to when several entries have it. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { ADA, BASE } from '../support/sample.js';
import { basic, from, personLdif, replicas } from './support.js';

const REFUSED = 'UNAUTHENTICATED';
const header = { name: 'x-user', trustedProxies: '127.0.0.1' };
const named = (name: string) => from('127.0.0.1', { 'x-user': name });

const withPrincipal = (uid: string, principal: string, more = ''): string =>
  personLdif(uid, `userPrincipalName: ${principal}\n${more}`).replace(
    '\nuid:',
    '\nobjectClass: extensibleObject\nuid:',
  );

const container = (cn: string, parent: string): string =>
  `dn: cn=${cn},${parent}\nobjectClass: device\ncn: ${cn}\n`;
const copyOf = (uid: string, parent: string): string =>
  personLdif(uid).replace(/^dn: .*/, `dn: uid=${uid},cn=${parent},cn=compat,${BASE}`);

let ldap: Slapd;
beforeAll(async () => {
  const entries = [
    // The copies come first, so that they fill a short search.
    container('compat', BASE),
    ...['users', 'views', 'more'].flatMap((cn) => [container(cn, `cn=compat,${BASE}`), copyOf('ida', cn)]),
    copyOf('ada.okafor', 'users'),
    copyOf('only-a-copy', 'users'),
    personLdif('ida'),

    personLdif('pia'),
    personLdif('pia.berg', 'mail: pia@example.com\n'),
    ...['a', 'b', 'c'].map((each) =>
      withPrincipal(`olu-${each}`, `${each}@example.com`, 'mail: o.ade@example.com\n'),
    ),
    personLdif('o.ade'),
    withPrincipal('olu', 'o.ade@example.com', 'mail: o.ade@example.com\n'),
    personLdif('kim-admin', 'mail: kim@example.com\n'),
    personLdif('kim', 'mail: kim@example.com\n'),
    personLdif('lee-1', 'mail: lee@example.com\n'),
    personLdif('lee-2', 'mail: lee@example.com\n'),
    personLdif('lee'),
    personLdif('sam-other', 'mail: sam@example.org\n'),
    personLdif('sam@example.org'),
    personLdif('max'),
    withPrincipal('max-old', 'max@example.com', 'pwdAccountLockedTime: 000001010000Z\n'),
  ];
  ldap = await startSlapd({
    extraLdif: entries.join('\n'),
    schema: `attributetype ( 1.2.840.113556.1.4.656 NAME 'userPrincipalName' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )`,
  });
});
afterAll(() => ldap.close());

test.each([
  { rule: 'userPrincipalName wins', name: 'O.Ade@example.com', password: 'olu', sso: 'olu' },
  { rule: 'it wins even if disabled', name: 'max@example.com', password: REFUSED, sso: REFUSED },
  { rule: 'a whole username beats mail', name: 'sam@example.org', password: 'sam@example.org', sso: REFUSED },
  {
    rule: 'mail beats the name without its domain',
    name: 'pia@example.com',
    password: 'pia.berg',
    sso: REFUSED,
  },
  { rule: 'a name with no domain is a username', name: 'pia', password: 'pia', sso: 'pia' },
  {
    rule: 'the username picks the owner of a shared mail',
    name: 'kim@example.com',
    password: 'kim',
    sso: REFUSED,
  },
  {
    rule: 'a shared mail never falls to a third person',
    name: 'lee@example.com',
    password: REFUSED,
    sso: REFUSED,
  },
])('$rule', async ({ name, password, sso }) => {
  const { who } = await replicas(ldap, { auth: { login: {}, header } })();
  expect({ password: await who(basic(name)), sso: await who(named(name)) }).toEqual({ password, sso });
});

test('precedence also holds among the entries that userFilter finds', async () => {
  const login = { userFilter: '(|(uid=${username})(mail=${username}))' };
  const { who, tokenOf } = await replicas(ldap, { auth: { login } })();
  expect(await who(await tokenOf('pia@example.com'))).toBe('pia.berg');
});

test.each([
  { by: 'look-up', login: {} },
  { by: 'userFilter', login: { userFilter: '(uid=${username})' } },
])('the compat tree holds no accounts for $by', async ({ login }) => {
  const { who, identify, tokenOf } = await replicas(ldap, { auth: { login, header } })();
  for (const credentials of [basic('ada.okafor'), named('ada.okafor'), await tokenOf('ada.okafor')]) {
    expect((await identify(credentials)).dn?.text).toBe(ADA);
  }
  expect(await who(basic('ida'))).toBe('ida');
  expect(await who(basic('only-a-copy'))).toBe(REFUSED);
  expect((await identify(named('only-a-copy'))).dn).toBeNull();
});
