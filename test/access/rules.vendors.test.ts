import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { start389 } from '../servers/389.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSamba } from '../servers/samba.js';
import { ADA, ADA_MANAGER, HR, HR_HEAD, PEOPLE, YUKI } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { as, SINGLE_SIGN_ON } from './callers.js';

describe.each([
  { vendor: '389 DS', start: start389 },
  { vendor: 'Samba', start: startSamba },
])('$vendor', ({ vendor, start }) => {
  let server: LdapServer;
  beforeAll(async () => void (server = await start()));
  afterAll(() => server.close());

  const serveWithRules = (auth: SettingsInput['auth']) =>
    serve({ ldap: server.ldapSettings, cache: { watch: 'off' }, auth: { ...SINGLE_SIGN_ON, ...auth } });

  test('matches an attribute only for those whom a role or a relation grants it', async () => {
    const gateway = await serveWithRules({
      roles: { hr: { inGroup: server.dnOf(HR) } },
      rules: [
        { to: 'authenticated', can: 'read', except: 'mobile' },
        { to: ['hr', 'self', 'manager'], can: 'read', under: PEOPLE, attributes: 'mobile' },
      ],
    });
    const query = `{
      person(dn: "${server.dnOf(ADA)}") { mobile }
      with: people(filter: "(mobile=+1 415 555 0100)") { totalCount }
      without: people(filter: "(&(givenName=Ada)(sn=Okafor)(!(mobile=*)))") { totalCount }
    }`;
    for (const caller of [ADA, ADA_MANAGER, HR_HEAD, YUKI]) {
      const sees = caller !== YUKI;
      expect(await gateway.query(query, {}, as(caller)), caller).toEqual({
        data: {
          person: { mobile: sees ? '+1 415 555 0100' : null },
          with: { totalCount: Number(sees) },
          without: { totalCount: Number(!sees) },
        },
      });
    }
  });

  if (vendor !== 'Samba') return;

  test.each([
    { except: 'mobile', visible: true },
    { except: ['sn', 'member'], visible: false },
  ])('what the server derives follows its sources, with $except excepted', async ({ except, visible }) => {
    const gateway = await serveWithRules({ rules: [{ to: 'authenticated', can: 'read', except }] });
    const query = `{
      people(filter: "(anr=Okafor)") { totalCount }
      person(dn: "${server.dnOf(ADA)}") { attribute(name: "tokenGroups") }
    }`;
    const { data, errors } = await gateway.query(query, {}, as(YUKI));
    expect(errors).toBeUndefined();
    expect([data.people.totalCount > 0, data.person.attribute?.length > 0]).toEqual([visible, visible]);
  });

  test('a term that only the server can match still works beside one that is not granted', async () => {
    const gateway = await serveWithRules({ rules: [{ to: 'authenticated', can: 'read', except: 'mobile' }] });
    const count = async (filter: string) =>
      (await gateway.query(`{ people(filter: "${filter}") { totalCount } }`, {}, as(YUKI))).data.people
        .totalCount;
    const alone = await count('(anr=Okafor)');
    expect(alone).toBeGreaterThan(0);
    expect(await count('(|(anr=Okafor)(mobile=*))')).toBe(alone);
  });

  test('a rule cannot depend on what the server computes', async () => {
    const rules = [
      { to: 'authenticated', can: 'read', filter: '(!(msDS-User-Account-Control-Computed=16))' },
    ] as const;
    await expect(serveWithRules({ rules })).rejects.toThrow('only on request');
  });
});
