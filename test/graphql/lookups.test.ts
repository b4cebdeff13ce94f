import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { ADA, ADA_MANAGER, BASE, DEVICE, HR, PEOPLE, YUKI } from '../support/sample.js';
import { B, codesOf, record, serveLdif } from './mapping.js';

let slapd: Slapd;
beforeAll(async () => void (slapd = await startSlapd()));
afterAll(() => slapd.close());

describe.each(['slapd', 'LDIF'])('on %s', (source) => {
  let gateway: TestGateway;
  beforeAll(
    async () => void (gateway = await startGateway(source === 'slapd' ? { ldap: slapd.ldapSettings } : {})),
  );
  afterAll(() => gateway.close());

  test.each([
    ['person(uid: "ADA.OKAFOR")', ADA],
    ['person(mail: "ada.okafor@example.com")', ADA],
    [`person(dn: "${ADA}", uid: null)`, ADA],
    [`organizationalPerson(dn: "${ADA}")`, ADA],
    [`posixAccount(dn: "${ADA}")`, ADA],
    [`acmeDevice(dn: "${DEVICE}")`, DEVICE],
    ['group(cn: "HR")', HR],
    ['person(uid: "ada*")', null],
    ['person(uid: "")', null],
    [`person(dn: "${HR}")`, null],
    [`group(dn: "${ADA}")`, null],
    [`acmeDevice(dn: "${ADA}")`, null],
    [`entry(dn: "uid=nobody,${PEOPLE}")`, null],
    [`entry(dn: "noSuchType=x,${PEOPLE}")`, null],
  ])('%s finds %s', async (field, dn) => {
    expect((await gateway.data(`{ found: ${field} { dn } }`)).found).toEqual(dn && { dn });
  });

  test.each(['person', 'person(uid: "a", mail: "b")', 'group'])(
    '%s needs exactly one argument',
    async (field) => {
      expect(codesOf(await gateway.query(`{ ${field} { dn } }`))).toEqual(['BAD_USER_INPUT']);
    },
  );

  test('entries and peopleBy keep the order, the gaps and the repeats', async () => {
    const expected = [{ dn: YUKI }, null, { dn: ADA }, { dn: YUKI }];
    expect(
      await gateway.data(`{
        entries(dns: ["${YUKI}", "cn=x,${BASE}", "${ADA}", "${YUKI}"]) { dn }
        peopleBy(attribute: "username", values: ["yuki.tanaka", "x", "ada.okafor", "Yuki.Tanaka"]) { dn }
      }`),
    ).toEqual({ entries: expected, peopleBy: expected });
  });

  test('an ambiguous value fails only its own list item', async () => {
    const response = await gateway.query(
      '{ peopleBy(attribute: "l", values: ["Atlantis", "Lisbon"]) { dn } }',
    );
    expect(response.errors).toMatchObject([{ path: ['peopleBy', 1], extensions: { code: 'AMBIGUOUS' } }]);
  });

  test('compare matches as the server does, and takes values as fields show them', async () => {
    const ada = (await gateway.data(`{ inetOrgPerson(dn: "${ADA}") { acmeStartDate } }`)).inetOrgPerson;
    const questions = [
      ['sn', 'OKAFOR'],
      ['manager', ADA_MANAGER.replaceAll(',', ', ')],
      ['acmeStartDate', ada.acmeStartDate],
      ['sn', 'x'],
      ['pager', '1'],
    ];
    const fields = questions.map(
      ([name, value], index) => `q${index}: compare(dn: "${ADA}", attribute: "${name}", value: "${value}")`,
    );
    const data = await gateway.data(
      `{ ${fields.join(' ')} compare(dn: "cn=x,${BASE}", attribute: "sn", value: "x") }`,
    );
    expect(Object.values(data)).toEqual([true, true, true, false, false, null]);
  });

  test('node finds an entry by its id, and nothing by a made-up one', async () => {
    const find = async (id: string) =>
      (await gateway.data('query ($id: ID!) { node(id: $id) { ... on Entry { dn } } }', { id })).node;
    expect(await find((await gateway.data(`{ entry(dn: "${DEVICE}") { id } }`)).entry.id)).toEqual({
      dn: DEVICE,
    });
    for (const text of ['', 'x', 'dn:,,', 'entryuuid:*', 'uid:ada.okafor'])
      expect(await find(btoa(text)), text).toBeNull();
  });
});

test('an id survives a rename', async () => {
  await slapd.modify(record(`ou=old,${BASE}`, 'objectClass: organizationalUnit', 'ou: old'));
  const gateway = await closing(startGateway({ ldap: slapd.ldapSettings }));
  const { id } = (await gateway.data(`{ entry(dn: "ou=old,${BASE}") { id } }`)).entry;
  await slapd.modify(record(`ou=old,${BASE}`, 'changetype: modrdn', 'newrdn: ou=new', 'deleteoldrdn: 1'));
  expect((await gateway.data(`{ node(id: "${id}") { id ... on Entry { rdn } } }`)).node).toEqual({
    id,
    rdn: 'ou=new',
  });
});

test.each([
  'objectGUID:: QUJDREVGR0hJSktMTU5PUA==',
  'nsUniqueId: 0a1b2c3d-1dd211b2-80d0e1f2-a3b4c5d6',
  'GUID:: //5DREVGR0hJSktMTU5PUA==',
  'GUID: g-17',
])('node finds an entry of a dump by %s', async (line) => {
  const gateway = await serveLdif(record(`cn=a,${B}`, 'objectClass: person', line));
  const { id } = (await gateway.data(`{ entry(dn: "cn=a,${B}") { id } }`)).entry;
  expect(atob(id.replaceAll('-', '+').replaceAll('_', '/'))).not.toContain(B);
  expect((await gateway.data(`{ node(id: "${id}") { id } }`)).node).toEqual({ id });
});

test('directory describes the server and its schema', async () => {
  const gateway = await closing(startGateway({ ldap: slapd.ldapSettings }));
  const { directory } = await gateway.data(`{ directory {
    vendor baseDns namingContexts tls whoAmI controls
    objectClasses { name kind superclasses must typeName } attributeTypes { names singleValue fieldName }
  } }`);
  expect(directory).toMatchObject({
    vendor: 'openldap',
    baseDns: [BASE],
    namingContexts: [BASE],
    tls: false,
  });
  expect(directory.whoAmI).toContain(slapd.bindDn);
  expect(directory.controls).toContain('1.2.840.113556.1.4.319');
  expect(directory.objectClasses).toContainEqual({
    ...{ name: 'person', kind: 'structural', superclasses: ['top'], typeName: 'PersonEntry' },
    must: expect.arrayContaining(['cn', 'sn']),
  });
  expect(directory.attributeTypes).toContainEqual({
    names: ['sn', 'surname'],
    singleValue: false,
    fieldName: 'sn',
  });
});
