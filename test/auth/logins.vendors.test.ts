import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { replace } from '../cache/support.js';
import { start389 } from '../servers/389.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSamba } from '../servers/samba.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { BASE, PEOPLE } from '../support/sample.js';
import { basic, personLdif, replicas } from './support.js';

const NAME = 'ada.okafor';

describe.each([
  { vendor: '389 DS', start: start389, rdn: 'uid', lock: ['nsAccountLock', 'TRUE'] as const },
  { vendor: 'Samba', start: startSamba, rdn: 'cn', lock: ['userAccountControl', '514'] as const },
])('$vendor', ({ vendor, start, rdn, lock }) => {
  let ldap: LdapServer;
  beforeAll(async () => void (ldap = await start()));
  afterAll(() => ldap.close());

  test('logs in by look-up, under every form of a name', async () => {
    const { who } = await replicas(ldap, { auth: { login: {} } })();
    for (const name of [NAME, `${NAME}@example.com`, `EXAMPLE\\${NAME}`])
      expect(await who(basic(name)), name).toBe(NAME);
    for (const refused of [basic(NAME, 'wrong'), basic(NAME, ''), basic('nobody'), basic('rip.winkle')]) {
      expect(await who(refused)).toBe('UNAUTHENTICATED');
    }
  });

  test('logs in by pattern, and acts as the user', async () => {
    const { dn } = await (await replicas(ldap, { auth: { login: {} } })()).identify(basic(NAME));
    const login = { userDnPattern: `${rdn}=\${username},${PEOPLE}` };
    const { identify, tokenOf } = await replicas(ldap, { auth: { login, actAs: 'user' } })();
    const caller = await identify(await tokenOf(dn!.rdns[0]![0]!.value));
    expect(caller).toMatchObject({ username: NAME, bindIdentity: { kind: 'user', dn: dn!.wire } });
  });

  test('starts with actAs proxy only if the server offers it', async () => {
    const outcome = await replicas(ldap, { auth: { login: {}, actAs: 'proxy' } })().then(
      () => 'started',
      String,
    );
    expect(outcome).toContain(vendor === 'Samba' ? 'proxied authorization' : 'started');
  });

  if (vendor === '389 DS') {
    test("logs in past FreeIPA's copy of an account under cn=compat", async () => {
      await ldap.modify(
        [
          `dn: cn=compat,${BASE}\nobjectClass: nsContainer\ncn: compat\n`,
          `dn: uid=ipa,cn=compat,${BASE}\nobjectClass: account\nobjectClass: posixAccount\nuid: ipa\ncn: ipa\nuidNumber: 7\ngidNumber: 7\nhomeDirectory: /\n`,
          personLdif('ipa'),
        ].join('\n'),
      );
      const { identify } = await replicas(ldap, { auth: { login: {} } })();
      expect((await identify(basic('ipa'))).dn?.text).toBe(`uid=ipa,${PEOPLE}`);
    });

    test('refuses an account whose inetUserStatus is inactive, and lists it as disabled', async () => {
      await ldap.modify(personLdif('inactive', 'objectClass: inetUser\ninetUserStatus: Inactive\n'));
      const { who } = await replicas(ldap, { auth: { login: {} } })();
      expect(await who(basic('inactive'))).toBe('UNAUTHENTICATED');
      const client = await closing(startGateway({ ldap: ldap.ldapSettings }));
      const listed = (disabled: boolean) =>
        client.data(
          `{ people(where: { disabled: ${disabled}, uid: { in: ["inactive", "${NAME}"] } }) { nodes { uid } } }`,
        );
      expect(await listed(true)).toEqual({ people: { nodes: [{ uid: 'inactive' }] } });
      expect(await listed(false)).toEqual({ people: { nodes: [{ uid: NAME }] } });
    });
  }

  test('ends a token when the change feed reports that its account is disabled', async () => {
    const input = { auth: { login: {} }, cache: { watch: 'auto', pollInterval: '200ms' } } as const;
    const { who, identify, tokenOf } = await replicas(ldap, input)();
    const token = await tokenOf('leila.haddad');
    await ldap.modify(replace((await identify(token)).dn!.text, lock[0], lock[1]));
    await expect.poll(() => who(token), { timeout: 15_000 }).toBe('UNAUTHENTICATED');
  });
});
