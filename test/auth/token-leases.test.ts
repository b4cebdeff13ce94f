import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SessionVersions } from '../../src/auth/session-versions.js';
import { TokenLeases } from '../../src/auth/token-leases.js';
import { Tokens } from '../../src/auth/tokens.js';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { memoryKeyValueStore } from '../../src/store/key-value-store.js';

const subschema = new Subschema(standardDefinitions('standard'));
const DN = 'uid=ada,dc=example,dc=com';

/** One replica with leases, and another without, on a clock that moves only in `check`. */
async function replicas(password?: string) {
  let now = 1000;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  const keyValues = memoryKeyValueStore(100_000);
  const sessionVersions = new SessionVersions(keyValues);
  onTestFinished(() => (clock.mockRestore(), sessionVersions.close()));
  const parts = { keyValues, sessionVersions, subschema };
  const [tokens, other] = [
    new Tokens({ ...parts, leases: new TokenLeases(keyValues) }, 'scope'),
    new Tokens(parts, 'scope'),
  ];
  const generation = await sessionVersions.getOrCreate(subschema.dn(DN), 60_000);
  const expiresAt = Date.now() + 60_000;
  const token = await other.issue({ dn: DN, id: '1', name: 'ada', generation, expiresAt, password });
  const getMany = vi.spyOn(keyValues, 'getMany');
  return {
    getMany,
    logOut: () => other.revoke(token),
    endSessions: () => sessionVersions.revoke(subschema.dn(DN)),
    /** Presents the token this often. Resolves to how long it was accepted, and to the number of reads. */
    async check({ everyMs, forMs }: { everyMs: number; forMs: number }) {
      getMany.mockClear();
      let acceptedMs = 0;
      for (const start = now; now < start + forMs; now += everyMs)
        if (await tokens.loadSession(token).catch(() => undefined)) acceptedMs = now - start + everyMs;
      await setImmediate();
      return { acceptedMs, reads: getMany.mock.calls.length };
    },
  };
}

const BUSY = { everyMs: 0.5, forMs: 200 };

test('a busy replica reads a token twenty times a second', async () => {
  const { check } = await replicas();
  await check(BUSY);
  expect(await check({ ...BUSY, forMs: 1000 })).toEqual({ acceptedMs: 1000, reads: 20 });
});

test.each([
  { which: 'on a replica that is not busy', password: undefined, pace: { everyMs: 2, forMs: 200 } },
  { which: 'that holds a password', password: 'Secret-1', pace: BUSY },
])('a token $which is read each time', async ({ password, pace }) => {
  const { check } = await replicas(password);
  await check(pace);
  expect((await check(pace)).reads).toBe(pace.forMs / pace.everyMs);
});

test.each(['logOut', 'endSessions'] as const)('after %s, the next renewal ends a lease', async (end) => {
  const site = await replicas();
  await site.check({ ...BUSY, forMs: 210 });
  await site[end]();
  const { acceptedMs } = await site.check(BUSY);
  expect(acceptedMs).toBeGreaterThan(0);
  expect(acceptedMs).toBeLessThanOrEqual(51);
});

test('while the store does not answer, a lease lasts 100 ms from its last renewal', async () => {
  const { check, getMany } = await replicas();
  await check({ ...BUSY, forMs: 210 });
  getMany.mockImplementation((keys) => {
    const isRenewal = getMany.mock.calls.length === 1 && keys.length > 0;
    return isRenewal ? new Promise(() => undefined) : Promise.reject(new Error('It is down.'));
  });
  const { acceptedMs } = await check(BUSY);
  expect(acceptedMs).toBeGreaterThan(50);
  expect(acceptedMs).toBeLessThanOrEqual(100);
});

test('revoking says whether the account had logged in, and so may have a lease', async () => {
  const { endSessions } = await replicas();
  expect([await endSessions(), await endSessions()]).toEqual([true, false]);
});
