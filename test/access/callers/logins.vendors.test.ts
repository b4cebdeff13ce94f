import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { replace } from '../../cache/support.js';
import { start389 } from '../../servers/389.js';
import type { LdapServer } from '../../servers/ldap-server.js';
import { startSamba } from '../../servers/samba.js';
import { PEOPLE } from '../../support/sample.js';
import { basic, replicas } from './support.js';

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
    expect(caller).toMatchObject({ username: NAME, actor: { kind: 'user', dn: dn!.wire } });
  });

  test('starts with actAs proxy only if the server offers it', async () => {
    const outcome = await replicas(ldap, { auth: { login: {}, actAs: 'proxy' } })().then(
      () => 'started',
      String,
    );
    expect(outcome).toContain(vendor === 'Samba' ? 'proxied authorization' : 'started');
  });

  test('ends a token when the feed tells that its account is disabled', async () => {
    const input = { auth: { login: {} }, cache: { watch: 'auto', pollInterval: '200ms' } } as const;
    const { who, identify, tokenOf } = await replicas(ldap, input)();
    const token = await tokenOf('leila.haddad');
    await ldap.modify(replace((await identify(token)).dn!.text, lock[0], lock[1]));
    await expect.poll(() => who(token), { timeout: 15_000 }).toBe('UNAUTHENTICATED');
  });
});
