import { expect, test, vi } from 'vitest';
import { sessionVersionKey, SessionVersions } from '../../src/auth/session-versions.js';
import { parseDn } from '../../src/ldap/dn.js';
import { memoryKeyValueStore } from '../../src/store/key-value-store.js';

test('the revocations of an outage are sent in parts, as all of them together could time out', async () => {
  const keyValues = memoryKeyValueStore(10_000_000);
  const versions = new SessionVersions(keyValues);
  const dns = Array.from({ length: 2500 }, (_none, index) => parseDn(`uid=u${index},dc=example`));
  await Promise.all(dns.map((dn) => versions.getOrCreate(dn, 60_000)));
  const { deleteMany } = { ...keyValues };
  vi.spyOn(keyValues, 'deleteMany').mockImplementation((keys) =>
    keys.length > 1000 ? Promise.reject(new Error('It timed out.')) : deleteMany(keys),
  );
  await Promise.all(dns.map((dn) => versions.revoke(dn)));
  await versions.close();
  expect((await keyValues.getMany(dns.map(sessionVersionKey))).filter(Boolean)).toHaveLength(0);
});
