import { buildClientSchema, getIntrospectionQuery } from 'graphql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startSamba } from '../servers/samba.js';
import { startBrowser } from '../support/browser.js';
import { closing } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, DEVICE, DISABLED, PEOPLE } from '../support/sample.js';
import { serve } from '../support/serve.js';
import { contract } from './contract.js';

const samba = await startSamba();
afterAll(() => samba.close());
const { dnOf, ldapSettings: ldap } = samba;

describe('the contract', () => contract(() => ({ settings: { ldap }, dnOf })));

describe('Active Directory', () => {
  let gateway: TestGateway;
  beforeAll(async () => {
    gateway = await startGateway({ ldap });
  });
  afterAll(() => gateway.close());

  const DOMAIN_USERS = 'CN=Domain Users,CN=Users,DC=example,DC=com';
  const usernames = async (args: string) => {
    const { people } = await gateway.data(
      `{ people(base: "${dnOf(PEOPLE)}", first: 1000, ${args}) { nodes { username } } }`,
    );
    return people.nodes.map(({ username }: { username: string }) => username).sort();
  };
  const ada = async (fields: string) =>
    (await gateway.data(`{ user(dn: "${dnOf(ADA)}") { ${fields} } }`)).user;

  test('the primary group counts in both directions, and through nesting', async () => {
    const { memberOf, inUsers } = await ada(
      'memberOf { cn } inUsers: inGroup(dn: "CN=Users,CN=Builtin,DC=example,DC=com")',
    );
    expect(memberOf).toContainEqual({ cn: 'Domain Users' });
    expect(inUsers).toBe(true);
    expect(await usernames(`where: { memberOf: { eq: "${DOMAIN_USERS}" } }`)).toHaveLength(320);
    expect(
      await usernames('where: { not: { memberOf: { where: { cn: { eq: "Domain Users" } } } } }'),
    ).toEqual([]);
    const { group } = await gateway.data(
      '{ group(cn: "Domain Users") { member { cn } people(text: "ada oka") { nodes { cn } } } }',
    );
    expect(group).toEqual({ member: [], people: { nodes: [{ cn: 'Ada Okafor' }] } });
  });

  test('GUIDs, SIDs and FILETIMEs are text, and find their entry again', async () => {
    const fields = await ada('objectGUID objectSid pwdLastSet createdAt');
    expect(fields).toEqual({
      objectGUID: expect.stringMatching(/^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/),
      objectSid: expect.stringMatching(/^S-1-5-21(-\d+){4}$/),
      pwdLastSet: expect.stringMatching(/^20\d\d-.*Z$/),
      createdAt: expect.stringMatching(/^20\d\d-.*Z$/),
    });
    for (const [name, value] of Object.entries(fields)) {
      const where = (operator: string) =>
        `where: { sn: { eq: "Okafor" }, ${name}: { ${operator}: "${value}" } }`;
      expect(await usernames(where('eq')), name).toEqual(['ada.okafor']);
      if (name.startsWith('object')) continue;
      for (const operator of ['gte', 'lte'])
        expect(await usernames(where(operator)), name).toEqual(['ada.okafor']);
      for (const operator of ['gt', 'lt']) expect(await usernames(where(operator)), name).toEqual([]);
    }
  });

  test('a FILETIME of "never" is null, and no value in where', async () => {
    expect(await ada('accountExpires')).toEqual({ accountExpires: null });
    expect(await usernames('where: { accountExpires: { present: true } }')).toEqual([]);
    expect(await usernames('where: { accountExpires: { gt: "2001-01-01" } }')).toEqual([]);
  });

  test.each([
    'where: { userAccountControl: { eq: 514 } }',
    'filter: "(userAccountControl:1.2.840.113556.1.4.803:=2)"',
  ])('%s finds the disabled', async (args) => {
    expect(await usernames(args)).toEqual(DISABLED.map((dn) => /=([^,]+)/.exec(dn)![1]).sort());
  });

  test("the server's own matches work among a group's members too", async () => {
    const { group } = await gateway.data(
      '{ group(cn: "launch-crew") { people(filter: "(anr=okaf)") { nodes { cn } } } }',
    );
    expect(group.people.nodes).toEqual([{ cn: 'Ada Okafor' }]);
  });

  test('a computer is no Person', async () => {
    expect(
      await gateway.data(`{ entry(dn: "${dnOf(DEVICE)}") { __typename } people(text: "albatross") { totalCount }
        group(cn: "Domain Controllers") { members { totalCount } people { totalCount } } }`),
    ).toEqual({
      entry: { __typename: 'Computer' },
      people: { totalCount: 0 },
      group: { members: { totalCount: 1 }, people: { totalCount: 0 } },
    });
  });

  test("a content rule's auxiliary classes give fields", async () => {
    expect(await ada('sAMAccountName loginShell')).toEqual({
      sAMAccountName: 'ada.okafor',
      loginShell: '/bin/bash',
    });
  });

  test("references to the domain's own partitions are neither errors nor referrals", async () => {
    expect(await gateway.query('{ search(filter: "sn=Okafor") { totalCount referrals } }')).toEqual({
      data: { search: { totalCount: 1, referrals: [] } },
    });
  });

  test('the global catalog serves people, links and groups', async () => {
    const catalog = await serve({ ldap: { ...ldap, url: samba.globalCatalogUrl, baseDn: undefined } });
    const { person } = await catalog.data('{ person(uid: "ada.okafor") { manager { cn } memberOf { cn } } }');
    expect(person.manager).toEqual({ cn: 'Mateo Ibáñez' });
    expect(person.memberOf).toEqual(expect.arrayContaining([{ cn: 'Domain Users' }, { cn: 'engineering' }]));
  });

  test('introspection passes the limits, and GraphiQL runs its first tab', async () => {
    const introspection = await gateway.data(getIntrospectionQuery());
    expect(buildClientSchema(introspection).getType('User')).toBeDefined();
    const { page, complaints } = await closing(startBrowser());
    await page.goto(gateway.origin);
    await page.locator('.graphiql-query-editor .view-line').first().waitFor();
    await page.locator('.graphiql-execute-button').click();
    await expect.poll(() => page.locator('.result-window').innerText()).toMatch(/"data".*"cn"/s);
    await page.getByRole('button', { name: 'Show Documentation Explorer' }).click();
    await page.locator('.graphiql-doc-explorer').getByRole('link', { name: 'User', exact: true }).click();
    await page.locator('.graphiql-doc-explorer-title', { hasText: 'User' }).waitFor();
    expect(complaints).toEqual([]);
  });
});
