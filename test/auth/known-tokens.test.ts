import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SessionVersions } from '../../src/auth/session-versions.js';
import { Tokens } from '../../src/auth/tokens.js';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { memoryKeyValueStore } from '../../src/store/key-value-store.js';

const DN = 'uid=ada,dc=example,dc=com';

async function usedToken(password: string | undefined) {
  const keyValues = memoryKeyValueStore(100_000);
  const [sessionVersions, subschema] = [
    new SessionVersions(keyValues),
    new Subschema(standardDefinitions('standard')),
  ];
  onTestFinished(() => sessionVersions.close());
  const tokens = new Tokens({ keyValues, sessionVersions, subschema }, 'scope');
  const generation = await sessionVersions.getOrCreate(subschema.dn(DN), 60_000);
  const session = { dn: DN, id: '1', name: 'ada', generation, expiresAt: Date.now() + 60_000, password };
  const token = await tokens.issue(session);
  await tokens.loadSession(token);
  return { keyValues, tokens, token, session };
}

test.each([undefined, 'Secret-1'])('a known token with the password %s costs one read', async (password) => {
  const { keyValues, tokens, token, session } = await usedToken(password);
  const [get, getMany] = [vi.spyOn(keyValues, 'get'), vi.spyOn(keyValues, 'getMany')];
  expect((await tokens.loadSession(token))?.session).toEqual(session);
  expect([get.mock.calls.length, getMany.mock.calls.length]).toEqual([0, 1]);
});

test('neither a known token nor its password is kept in memory', async () => {
  const { tokens, token } = await usedToken('Secret-1');
  const kept = inspect([...tokens['knownTokens']], { depth: 4 });
  expect(kept).toContain('account:');
  for (const secret of [token.slice(3), 'Secret-1']) expect(kept).not.toContain(secret);
});
