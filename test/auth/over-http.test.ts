import { expect, onTestFinished, test } from 'vitest';
import { startRedis } from '../servers/redis.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { startGateway } from '../support/gateway.js';
import { ADA, CHIEF, GATEWAY, HR, PASSWORD } from '../support/sample.js';

const LOGIN = `mutation { login(username: "ada.okafor", password: "${PASSWORD}") { token viewer { dn } } }`;
const TITLE = `{ person(dn: "${CHIEF}") { title } }`;

test.each(['user', 'proxy'] as const)(
  "with actAs %s, the server's own rules hold on every replica, by password and by token",
  async (actAs) => {
    const [ldap, redis] = await Promise.all([
      startSlapd({
        globalConfig: 'authz-policy to',
        access: `access to attrs=title by dn.exact="${GATEWAY}" read by group.exact="${HR}" read\naccess to * by users read`,
      }),
      startRedis(),
    ]);
    onTestFinished(async () => void (await Promise.all([ldap.close(), redis.close()])));
    await ldap.modify(`dn: ${GATEWAY}\nchangetype: modify\nadd: authzTo\nauthzTo: dn.regex:^uid=.*\n`);
    const input = { ldap: ldap.ldapSettings, redis: { url: redis.url }, auth: { login: {}, actAs } };
    const [a, b] = [await startGateway(input), await startGateway(input)];
    onTestFinished(async () => void (await Promise.all([a.close(), b.close()])));

    const { login } = await a.data(LOGIN);
    expect(login.viewer.dn).toBe(ADA);
    const token = { authorization: `Bearer ${login.token}` };
    for (const gateway of [a, b, a]) {
      const inHr = await gateway.query(TITLE, {}, basicHeader('leila.haddad'));
      expect(inHr).toEqual({ data: { person: { title: expect.any(String) } } });
      expect(await gateway.query(TITLE, {}, token)).toEqual({ data: { person: { title: null } } });
    }
    expect(await b.query('mutation { logout }', {}, token)).toEqual({ data: { logout: true } });
    expect((await a.query(TITLE, {}, token)).errors?.[0]?.extensions.code).toBe('UNAUTHENTICATED');
    expect(JSON.stringify([a.logs, b.logs])).not.toMatch(new RegExp(`${PASSWORD}|${login.token}`));
  },
);
