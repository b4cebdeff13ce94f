import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parseSettings } from '../../src/config/settings.js';
import { openLdifSource } from '../../src/directory/ldif/ldif-source.js';
import { dnsFound } from '../directory/ldif/dumps.js';
import { recordingLog } from '../support/log.js';

test.each([
  { name: 'openldap-test.ldif', count: 19, bases: ['dc=example,dc=com'] },
  { name: 'planetexpress', count: 10, bases: ['dc=planetexpress,dc=com'] },
  {
    name: 'ranger-ad-edited.ldif',
    count: 149,
    bases: ['ou=schema', 'dc=ranger,dc=qe,dc=hortonworks,dc=com'],
  },
])('$name loads its $count entries, with no warning', async ({ name, count, bases }) => {
  const log = recordingLog();
  const ldif = join(process.env.DIRGRAPH_TEST_DATA!, 'directory', name);
  const source = await openLdifSource(parseSettings({ ldif }), log);
  expect(source.serverInfo.baseDns.map(({ key }) => key)).toEqual(bases);
  expect((await Promise.all(bases.map((base) => dnsFound(source, { base })))).flat()).toHaveLength(count);
  expect(log.lines).toEqual([]);
});
