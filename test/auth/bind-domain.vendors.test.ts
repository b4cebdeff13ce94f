import { afterAll, beforeAll, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSamba } from '../servers/samba.js';
import { basicHeader } from '../support/basic-auth.js';
import { change } from '../support/changes.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { ADA, ADA_MANAGER, PASSWORD } from '../support/sample.js';
import { basic, replicas } from './support.js';

const NAME = 'ada.okafor';
const login = { bindDomain: 'example.com' };

let samba: LdapServer;
beforeAll(async () => void (samba = await startSamba()));
afterAll(() => samba.close());

const withNoAccount = (): SettingsInput => ({
  ldap: { ...samba.ldapSettings, bindDn: undefined, bindPassword: undefined },
  cache: { watch: 'off' },
  auth: { login, actAs: 'user' },
});

test('with no service account, people log in under every form of their name and read as themselves', async () => {
  const { query } = await closing(startGateway(withNoAccount()));
  const ME = '{ me { username person { manager { cn } } } }';
  const me = { data: { me: { username: NAME, person: { manager: { cn: expect.anything() } } } } };
  for (const name of [NAME, `${NAME}@example.com`, `EXAMPLE\\${NAME}`, NAME])
    expect(await query(ME, {}, basicHeader(name)), name).toEqual(me);
  const { data } = await query(`mutation { login(username: "${NAME}", password: "${PASSWORD}") { token } }`);
  expect(await query(ME, {}, { authorization: `Bearer ${data.login.token}` })).toEqual(me);
  for (const headers of [
    basicHeader(NAME, 'wrong'),
    basicHeader('nobody'),
    basicHeader('rip.winkle'),
    basicHeader(samba.dnOf(ADA)),
  ])
    expect((await query(ME, {}, headers)).errors?.[0]?.message).toBe('The username or password is wrong.');
});

test("all forms of a name share one limit, and someone else's mail does not take the login", async () => {
  await samba.modify(change.set(samba.dnOf(ADA_MANAGER), 'mail', `${NAME}@example.com`));
  const { who } = await replicas(samba, { auth: { login }, limits: { failedLoginsPerMinute: 2 } })();
  expect(await who(basic(NAME))).toBe(NAME);
  const attempts = ['yuki.tanaka', 'YUKI.TANAKA@example.com', 'EXAMPLE\\yuki.tanaka'];
  const results = [];
  for (const name of attempts) results.push(await who(basic(name, 'wrong')));
  expect(results).toEqual(['UNAUTHENTICATED', 'UNAUTHENTICATED', 'RATE_LIMITED']);
});

test('what needs a service account stops start-up', async () => {
  await expect(startGateway({ ...withNoAccount(), auth: { login } })).rejects.toThrow('Set auth.actAs: user');
  await expect(startGateway({ ...withNoAccount(), cache: {} })).rejects.toThrow(
    'Set cache.watch: off, or set ldap.bindDn.',
  );
});
