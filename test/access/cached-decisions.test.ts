// Roles and manager chains are cached between requests. They must expire with the entries that they were based on.

import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { advance, replace } from '../cache/support.js';
import { startSlapd } from '../servers/slapd.js';
import { ADA, ADA_MANAGER, ADA_MANAGERS, HR, PEOPLE, YUKI } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { as, SINGLE_SIGN_ON } from './callers.js';

const slapd = await startSlapd({ modules: ['syncprov'], databaseConfig: 'overlay syncprov' });
afterAll(() => slapd.close());

const member = (change: string): string =>
  `dn: ${HR}\nchangetype: modify\n${change}: member\nmember: ${YUKI}\n`;
const HOUR = 3_600_000;

describe.each([
  { reason: 'a role', to: 'hr', grant: member('add'), revoke: member('delete') },
  {
    reason: 'a position above her manager',
    to: 'manager',
    grant: replace(ADA_MANAGER, 'manager', YUKI),
    revoke: replace(ADA_MANAGER, 'manager', ADA_MANAGERS[1]),
  },
])("when $reason that granted Ada's mobile is revoked", ({ to, grant, revoke }) => {
  async function afterRevoking(cache: SettingsInput['cache']) {
    await slapd.modify(grant);
    let isRevoked = false;
    onTestFinished(async () => void (isRevoked || (await slapd.modify(revoke))));
    const gateway = await serve({
      ldap: slapd.ldapSettings,
      cache: { entryTtl: '1h', searchTtl: '1h', missTtl: '1h', ...cache },
      auth: {
        ...SINGLE_SIGN_ON,
        roles: { hr: { inGroup: HR } },
        rules: [
          { to: 'authenticated', can: 'read', except: 'mobile' },
          { to, can: 'read', attributes: 'mobile' },
        ],
      },
    });
    const sees = async (headers = {}): Promise<boolean> => {
      const query = `{ person(dn: "${ADA}") { mobile } }`;
      return (await gateway.query(query, {}, { ...as(YUKI), ...headers })).data.person.mobile !== null;
    };
    // The first fills the cache, the second is decided from it, and the third uses the cached decision.
    expect([await sees(), await sees(), await sees()]).toEqual([true, true, true]);
    await slapd.modify(revoke);
    isRevoked = true;
    return sees;
  }

  test('it ends when the change feed reports it', async () => {
    await expect.poll(await afterRevoking({})).toBe(false);
  });

  test('with no feed, it ends at the TTL', async () => {
    const sees = await afterRevoking({ watch: 'off' });
    expect(await sees()).toBe(true);
    advance(HOUR);
    expect(await sees()).toBe(false);
  });

  test('with no feed, it ends when a read in the background finds out', async () => {
    const sees = await afterRevoking({ watch: 'off' });
    advance(0.9 * HOUR);
    await expect.poll(sees).toBe(false);
  });

  test('it ends for a fresh request, and for those that follow', async () => {
    const sees = await afterRevoking({ watch: 'off' });
    expect([await sees({ 'x-dirgraph-fresh': '1' }), await sees()]).toEqual([false, false]);
  });

  test.each([
    { where: 'the cache is off', cache: { enabled: false } },
    { where: 'memory is off', cache: { maxMemory: 0 } },
    { where: 'cache.bases leaves it out', cache: { bases: [to === 'hr' ? PEOPLE : ADA] } },
  ])('it ends at once where $where', async ({ cache }) => {
    expect(await (await afterRevoking({ watch: 'off', ...cache }))()).toBe(false);
  });
});
