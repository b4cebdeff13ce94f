import { expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { folderOf } from '../directory/ldif/dumps.js';
import { startSlapd } from '../servers/slapd.js';
import { startGateway } from '../support/gateway.js';
import { B, forTest, record, TOP } from './mapping.js';

const EVERY_TAB = ['Person', 'TypeAhead', 'Group', 'Search', 'Directory'];
const inFile = (ldif: string) => (): SettingsInput => ({ ldif: folderOf({ 'a.ldif': ldif }) });
const limitedTo = (sizeLimit: string) => async (): Promise<SettingsInput> => ({
  ldap: (await forTest(startSlapd({ sizeLimit }))).ldapSettings,
});

test.each([
  { directory: 'the sample', tabs: EVERY_TAB, settings: () => ({}) },
  { directory: 'a server with a size limit of 50', tabs: EVERY_TAB, settings: limitedTo('50') },
  { directory: 'a server with a size limit of 12', tabs: EVERY_TAB, settings: limitedTo('12') },
  { directory: 'one with no people', tabs: ['Directory'], settings: inFile(TOP) },
  {
    directory: 'one with awkward names and nothing else',
    tabs: EVERY_TAB,
    settings: inFile(
      record(`cn=\\"🦜\\\\,${B}`, 'objectClass: user', 'cn: "🦜\\', 'sAMAccountName: p') +
        record(`cn=g,${B}`, 'objectClass: group'),
    ),
  },
  {
    directory: 'one that hides what the tabs ask for',
    tabs: EVERY_TAB,
    settings: () => ({ hide: { attributes: ['mail', 'manager', 'member', 'cn', 'pwdAccountLockedTime'] } }),
  },
  { directory: 'one with small pages', tabs: EVERY_TAB, settings: () => ({ limits: { pageSize: 3 } }) },
])('every tab runs on $directory', async ({ tabs, settings }) => {
  const gateway = await forTest(startGateway(await settings()));
  const page = await (await fetch(gateway.url, { headers: { accept: 'text/html' } })).text();
  const examples: { query: string }[] = JSON.parse(/id="examples">(.*?)</.exec(page)![1]!).tabs;
  expect(examples.map(({ query }) => /^query (\w+)/m.exec(query)?.[1])).toEqual(tabs);
  for (const { query } of examples) {
    expect((await gateway.query(query)).errors, query).toBeUndefined();
    // GraphiQL's editor does not wrap, so a long comment is cut off.
    expect(query.indexOf('\n'), query).toBeLessThanOrEqual(42);
  }
});
