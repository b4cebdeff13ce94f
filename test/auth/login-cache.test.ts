import { expect, onTestFinished, test } from 'vitest';
import { LoginCache } from '../../src/auth/login-cache.js';
import type { Change } from '../../src/directory/source.js';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';

const subschema = new Subschema(standardDefinitions('standard'));
const dn = (rdns: string) => subschema.dn(`${rdns},dc=example,dc=com`);
const [ADA, PEOPLE, OTHER] = [dn('uid=ada,ou=people'), dn('ou=people'), dn('ou=other')];

function openCache(): LoginCache {
  const cache = new LoginCache(60_000);
  onTestFinished(() => cache.clear());
  return cache;
}

test.each<{ what: string; change: Change; stays: boolean }>([
  { what: 'a change of the account', change: { kind: 'modified', dn: ADA }, stays: false },
  { what: 'its rename', change: { kind: 'moved', dn: OTHER, previousDn: ADA }, stays: false },
  { what: 'a move of its parent', change: { kind: 'moved', dn: OTHER, previousDn: PEOPLE }, stays: false },
  { what: 'a delete of its parent', change: { kind: 'deleted', dn: PEOPLE }, stays: false },
  { what: 'a move from an unknown DN', change: { kind: 'moved', dn: OTHER }, stays: false },
  { what: 'a change of its parent', change: { kind: 'modified', dn: PEOPLE }, stays: true },
  { what: 'a delete of another entry', change: { kind: 'deleted', dn: OTHER }, stays: true },
])('a cached login after $what stays: $stays', ({ change, stays }) => {
  const cache = openCache();
  cache.getOrCreate(ADA, 'replaced');
  const login = cache.getOrCreate(ADA, 'current')!;
  login.acceptWithoutPassword();
  cache.onChange(change);
  expect(cache.isCurrent(ADA, login)).toBe(stays);
});

test('nothing is kept of an account whose record has gone', () => {
  const cache = openCache();
  for (const version of ['replaced', 'current']) cache.getOrCreate(ADA, version);
  cache.onChange({ kind: 'modified', dn: ADA });
  expect(cache['descendantCounts'].size).toBe(0);
});
