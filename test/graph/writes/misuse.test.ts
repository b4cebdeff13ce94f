import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { startGateway, type TestGateway } from '../../support/gateway.js';
import { ADA, DEVICE, HR, ON_CALL, PEOPLE, YUKI } from '../../support/sample.js';
import * as the from './support.js';
import { serve } from '../../support/serve.js';
import { change, outcomeOf } from './support.js';

let server: Slapd;
let gateway: TestGateway;
beforeAll(async () => {
  server = await startSlapd({
    access: the.GATEWAY_WRITES,
    modules: ['unique'],
    databaseConfig: 'overlay unique\nunique_uri ldap:///?mail?sub',
  });
  gateway = await startGateway(the.openSettings(server));
});
afterAll(async () => {
  await gateway.close();
  await server.close();
});

test('without the setting there are no such mutations, but there are versions', async () => {
  const reader = await serve({ ldap: server.ldapSettings });
  const data = await reader.data(
    `{ __type(name: "Mutation") { fields { name } } entry(dn: "${ADA}") { version } }`,
  );
  expect(data.__type.fields).toEqual([{ name: 'flushCache' }]);
  expect([data.entry.version]).toEqual(await the.stored(server, ADA, 'entryCSN'));
});

test('a mutation by GET is refused', async () => {
  const query = encodeURIComponent(`mutation { deleteEntry(dn: "${DEVICE}") }`);
  expect((await fetch(`${gateway.url}?query=${query}`)).status).toBe(405);
  expect(await the.stored(server, DEVICE, 'cn')).toEqual(['albatross']);
});

const modifying = (each: object) => ({ query: the.MODIFY, variables: { dn: ADA, changes: [each] } });
const moving = (to: object) => ({ query: the.MOVE, variables: { dn: PEOPLE, ...to } });

test.each([
  { what: 'an unknown attribute', ...modifying(change('ADD', 'titel', 'x')), says: 'Did you mean "title"' },
  { what: 'a range', ...modifying(change('ADD', 'title;range=0-1', 'x')), says: 'has an option that' },
  { what: 'a NUL in text', ...modifying(change('ADD', 'title', 'a\0b')), says: 'holds a NUL' },
  {
    what: 'bad base64',
    ...modifying({ ...change('ADD', 'jpegPhoto', '*'), base64: true }),
    says: 'is not base64',
  },
  { what: 'an add of nothing', ...modifying(change('ADD', 'title')), says: 'lists no values to add' },
  {
    what: 'a delete of an empty list',
    ...modifying({ ...change('DELETE', 'title'), values: [] }),
    says: 'leave values out',
  },
  {
    what: 'an increment by text',
    ...modifying(change('INCREMENT', 'uidNumber', 'x')),
    says: 'one whole number',
  },
  { what: 'an increment of text', ...modifying(change('INCREMENT', 'title', '1')), says: 'holds no integer' },
  { what: 'a move to nowhere', ...moving({}), says: 'Give newRdn, newParent or both' },
  { what: 'a DN for an RDN', ...moving({ newRdn: 'ou=a,ou=b' }), says: 'is not one RDN' },
  { what: 'an RDN in hex', ...moving({ newRdn: 'ou=#020101' }), says: 'Write it as text' },
  { what: 'a move beneath itself', ...moving({ newParent: ADA }), says: 'beneath itself' },
  {
    what: 'an entry of another type',
    query: the.UPDATE,
    variables: { dn: HR, input: {} },
    says: ', not Person',
  },
  {
    what: 'both forms of a field',
    query: the.UPDATE,
    variables: { dn: ADA, input: { l: 'a', lValues: [] } },
    says: 'not both',
  },
  {
    what: 'a device in a POSIX group',
    query: the.ADD_MEMBERS,
    variables: { group: ON_CALL, members: [DEVICE] },
    says: 'not a person with a username',
  },
  {
    what: 'an empty password',
    query: the.PASSWORD_CHANGE,
    variables: { dn: ADA, old: '' },
    says: 'oldPassword must be text',
  },
  { what: "nobody's password", query: the.PASSWORD_CHANGE, variables: {}, says: 'no entry of your own' },
  {
    what: 'an entry with no name',
    query: `mutation { createOrganizationalUnit(parent: "${PEOPLE}", input: {}) { dn } }`,
    variables: {},
    says: 'give ou',
  },
])('$what is refused', async ({ query, variables, says }) => {
  expect((await gateway.query(query, variables)).errors).toMatchObject([
    { message: expect.stringContaining(says), extensions: { code: 'BAD_USER_INPUT' } },
  ]);
});

test('an update of nothing writes nothing', async () => {
  const [version] = (await the.stored(server, ADA, 'entryCSN'))!;
  expect((await gateway.data(the.UPDATE, { dn: ADA, input: {} })).updatePerson.version).toBe(version);
});

test("a refusal passes on none of the server's text", async () => {
  const [mail] = (await the.stored(server, ADA, 'mail'))!;
  const { errors } = await gateway.query(the.UPDATE, { dn: YUKI, input: { title: 'x', mailValues: [mail] } });
  expect(errors?.[0]?.message).toBe(
    `The directory refused to write "${YUKI}": mail must be unique, and another entry has the value.`,
  );
});

test('a certificate travels with its binary option', async () => {
  const [certificate] = (await the.storedBytes(server, ADA, 'userCertificate'))!;
  const changes = [{ ...change('ADD', 'userCertificate', certificate!.toString('base64')), base64: true }];
  expect(outcomeOf(await gateway.query(the.MODIFY, { dn: YUKI, changes }))).toBe('OK');
  expect(await the.storedBytes(server, YUKI, 'userCertificate')).toEqual([certificate]);
});

const literal = (text: string) => ({
  query: `mutation { changePassword(newPassword${text}) { generatedPassword } }`,
  variables: {},
});

test.each([
  { where: 'a variable of the wrong type', query: the.PASSWORD_CHANGE, variables: { new: 31337 } },
  { where: 'a list in a variable', query: the.PASSWORD_CHANGE, variables: { old: ['a; 31337', '31337; b'] } },
  {
    where: 'an unknown field of an input',
    query: the.UPDATE,
    variables: { dn: ADA, input: { userPassword: '31337' } },
  },
  {
    where: 'an input with a field too many',
    query: the.ADD,
    variables: { dn: ADA, attributes: [{ name: 'userPassword', value: '31337' }] },
  },
  { where: 'a number', ...literal(': 31337') },
  { where: 'a bare word', ...literal(': x31337') },
  { where: 'an object', ...literal(': { a: "31337" }') },
  { where: 'a string with no colon before it', ...literal(' "31337"') },
  { where: 'a string too many', ...literal(': "a" "31337"') },
  { where: 'a bad escape', ...literal(': "\\u{31337x"') },
  { where: 'an unfinished string', ...literal(': "31337') },
])('a password in $where is not repeated', async ({ query, variables }) => {
  const { errors } = await gateway.query(query, variables);
  expect(errors?.length).toBeGreaterThan(0);
  expect(JSON.stringify([errors, gateway.logs.map((line) => ({ ...line, time: 0 }))])).not.toContain('31337');
});
