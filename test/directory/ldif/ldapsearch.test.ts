import { execFile } from 'node:child_process';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { attributeListFor } from '../../../src/directory/attribute-list.js';
import { startSlapd, type LdapServer } from '../../servers/slapd.js';
import { BASE, SAMPLE_LDIF } from '../../support/sample.js';
import { openDump, search } from './dumps.js';

let slapd: LdapServer;
beforeAll(async () => {
  slapd = await startSlapd();
});
afterAll(() => slapd.close());

/** All that ldapsearch prints to standard output, even when the search fails. */
function dump(...args: string[]): Promise<string> {
  const connection = ['-x', '-H', slapd.url, '-D', slapd.bindDn, '-w', slapd.bindPassword, '-b', BASE];
  return new Promise((resolve) => {
    execFile('ldapsearch', [...connection, ...args], { maxBuffer: Infinity }, (_, stdout) => resolve(stdout));
  });
}

async function contents(ldif: string): Promise<object> {
  const attributeList = attributeListFor(['cn', 'description', 'jpegPhoto', 'userCertificate']);
  const { entries, warnings } = await search(await openDump(ldif), { attributeList });
  return {
    warnings,
    entries: Object.fromEntries(entries.map((entry) => [entry.dn.key, Object.fromEntries(entry.attributes)])),
  };
}

test.each([
  ['plain', []],
  ['-L', ['-L']],
  ['paged', ['-E', 'pr=50/noprompt']],
  ['paged -LLL', ['-LLL', '-E', 'pr=50/noprompt']],
  ['operational', ['-LLL', '*', '+']],
])("ldapsearch's %s output reads as the file that the server was loaded from", async (_, args) => {
  expect(await contents(await dump(...args))).toEqual(await contents(SAMPLE_LDIF));
});

test('its output under a size limit loads, with a warning', async () => {
  const { entries, warnings } = await search(await openDump(await dump('-z', '5')));
  expect([entries.length, warnings.map(({ code }) => code)]).toEqual([5, ['INCOMPLETE']]);
});
