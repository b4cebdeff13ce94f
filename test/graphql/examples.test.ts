import { expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { GATEWAY_WRITES, OPEN_AUTH } from '../graph/writes/support.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { closing, folderOf } from '../support/cleanup.js';
import { subscribe } from '../support/events.js';
import { type Client, startGateway } from '../support/gateway.js';
import { ADA, YUKI } from '../support/sample.js';
import { B, record, TOP } from './mapping.js';

const EVERY_TAB = ['Person', 'TypeAhead', 'Group', 'Search', 'Directory'];
const inFile = (ldif: string) => (): SettingsInput => ({ ldif: folderOf({ 'a.ldif': ldif }) });
const limitedTo = (sizeLimit: string) => async (): Promise<SettingsInput> => ({
  ldap: (await closing(startSlapd({ sizeLimit }))).ldapSettings,
});

async function tabsOf({ url }: Client, headers = {}): Promise<{ query: string }[]> {
  const page = await (await fetch(url, { headers: { accept: 'text/html', ...headers } })).text();
  return JSON.parse(/id="examples">(.*?)</.exec(page)![1]!).tabs;
}

test.each([
  { directory: 'the sample', tabs: EVERY_TAB, settings: () => ({}) },
  {
    directory: 'a server with a size limit of 50',
    tabs: [...EVERY_TAB, 'Changes'],
    settings: limitedTo('50'),
  },
  {
    directory: 'a server with a size limit of 12',
    tabs: [...EVERY_TAB, 'Changes'],
    settings: limitedTo('12'),
  },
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
  {
    directory: 'the sample, open to writes',
    tabs: [...EVERY_TAB, 'Update', 'Changes'],
    settings: () => ({ writes: true, auth: OPEN_AUTH }),
  },
  {
    directory: 'one that nobody may write to',
    tabs: [...EVERY_TAB, 'Changes'],
    settings: () => ({ writes: true }),
  },
  {
    directory: 'one where only another attribute may be written, and subscriptions are off',
    tabs: EVERY_TAB,
    settings: (): SettingsInput => ({
      writes: true,
      limits: { subscriptions: 0 },
      auth: {
        rules: [
          { to: 'anonymous', can: 'read' },
          { to: 'anonymous', can: 'write', attributes: 'mobile' },
        ],
      },
    }),
  },
])('every tab runs on $directory', async ({ tabs, settings }) => {
  const gateway = await closing(startGateway(await settings()));
  const examples = await tabsOf(gateway);
  expect(examples.map(({ query }) => /^\w+ (\w+)/m.exec(query)?.[1])).toEqual(tabs);
  for (const { query } of examples) {
    if (!/^subscription/m.test(query)) expect((await gateway.query(query)).errors, query).toBeUndefined();
    // GraphiQL's editor does not wrap, so a long comment is cut off.
    expect(query.indexOf('\n'), query).toBeLessThanOrEqual(42);
  }
});

test("the subscription tab reports the mutation tab's change", async () => {
  const gateway = await closing(startGateway({ writes: true, auth: OPEN_AUTH }));
  const [mutation, subscription] = (await tabsOf(gateway)).slice(-2);
  const events = await subscribe(gateway, subscription!.query);
  const { modifiedAt } = (await gateway.data(mutation!.query)).updatePerson;
  expect(await events.next()).toEqual({
    data: { entryChanged: { kind: 'MODIFIED', dn: ADA, entry: { modifiedAt } } },
  });
});

test("on a server, the mutation tab writes only the caller's entry, and replaces nothing", async () => {
  const slapd = await closing(startSlapd({ access: GATEWAY_WRITES }));
  const gateway = await closing(
    startGateway({
      ldap: slapd.ldapSettings,
      writes: true,
      auth: { login: true, rules: [{ to: 'authenticated', can: ['read', 'write'] }] },
    }),
  );
  const headers = basicHeader('yuki.tanaka');
  const mutations = async () =>
    (await tabsOf(gateway, headers)).filter(({ query }) => /^mutation/m.test(query));
  const [{ query } = { query: '' }] = await mutations();
  expect(query).toContain(YUKI);
  expect((await gateway.query(query, {}, headers)).errors).toBeUndefined();
  expect(await mutations()).toEqual([]);
});
