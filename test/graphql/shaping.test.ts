import { mergeSchemas } from '@graphql-tools/schema';
import {
  assertObjectType,
  buildSchema,
  parse,
  printSchema,
  printType,
  validate,
  validateSchema,
} from 'graphql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { membersOf } from '../../src/graphql/shaping/declared-names.js';
import { ownerOf, ownTypesOf, ROOT_TYPES } from '../../src/graphql/shaping/declared-schema.js';
import { publicOperation } from '../../src/graphql/shaping/public-operation.js';
import { createGateway, type Extension, type Settings } from '../../src/index.js';
import { embed, type Embedded, searchesIn } from '../library/support.js';
import type { LdapServer } from '../servers/ldap-server.js';
import { startSlapd } from '../servers/slapd.js';
import { basicHeader } from '../support/basic-auth.js';
import { closing, folderOf } from '../support/cleanup.js';
import { runCli } from '../support/cli.js';
import { ADA, DEVICE, PASSWORD } from '../support/sample.js';
import { attributeTypes, B, codesOf, record, serveLdif, TOP } from './mapping.js';

const BASE = 'dc=example,dc=com';

const SHAPE = {
  rename: {
    GN: 'firstName',
    // A swap.
    surname: 'title',
    title: 'sn',
    mail: 'email',
    memberOf: 'teams',
    acmeStartDate: 'joined',
    Organization: 'LdapOrganization',
    InetOrgPerson: 'Staff',
    Person: 'Human',
    Entry: 'Record',
    Node: 'LdapNode',
    PageInfo: 'LdapPageInfo',
    DN: 'LdapName',
    DateTime: 'LdapTime',
    'Query.me': 'directoryViewer',
    'Query.node': 'directoryNode',
    'Query.people': 'humans',
    'Mutation.login': 'signOn',
    'Mutation.logout': 'login',
    'Mutation.changePassword': 'setSecret',
    'PasswordChange.generatedPassword': 'generated',
    'Login.token': 'ticket',
    'PersonConnection.nodes': 'items',
    'PersonEdge.node': 'item',
    'Person.username': 'handle',
    'StringCondition.eq': 'is',
    'Scope.ONE': 'LEVEL',
  },
  omit: ['x121Address', 'employeeType', 'Query.directory', 'AcmeDevice.acmeAirworthy', 'OrganizationalUnit'],
  text: ['acmeFirmwareDigest'],
};

const ownNames: Extension = ({ builder, types }) => {
  const organization = builder.objectRef<{ name: string }>('Organization').implement({
    fields: (t) => ({
      name: t.exposeString('name'),
      founded: t.field({ type: 'DateTime', resolve: () => '1999-01-01T00:00:00.000Z' }),
    }),
  });
  builder.queryFields((t) => ({
    me: t.field({ type: organization, resolve: () => ({ name: 'ours' }) }),
    node: t.string({ resolve: () => 'our node' }),
  }));
  builder.interfaceField(types.Person, 'givenName', (t) => t.string({ resolve: () => 'our givenName' }));
  builder.objectField(types.named('Staff'), 'desk', (t) => t.int({ resolve: () => 7 }));
};

describe('with many names changed', () => {
  let slapd: LdapServer;
  let shaped: Embedded;
  const signedIn = basicHeader('ada.okafor');
  const query = (text: string, variables?: object) => shaped.query(text, variables, signedIn);
  const data = async (text: string, variables?: object) => {
    const response = await query(text, variables);
    expect(response.errors).toBeUndefined();
    return response.data;
  };
  const SIGN_ON = `mutation { signOn(username: "ada.okafor", password: "${PASSWORD}") { ticket } }`;

  beforeAll(async () => {
    slapd = await startSlapd();
    const settings: Settings = {
      ldap: { ...slapd.ldapSettings, bindDn: slapd.rootDn, bindPassword: slapd.rootPassword },
      schema: SHAPE,
      writes: true,
      server: { federation: true },
      auth: {
        login: true,
        rules: [
          { to: 'authenticated', can: 'read' },
          { to: 'authenticated', can: 'write' },
        ],
      },
      log: { ldap: true },
    };
    shaped = await embed(settings, ownNames);
  });
  afterAll(async () => {
    await slapd.close();
    await shaped.close();
  });

  test("an attribute's fields take its new name, and LDAP names still reach it", async () => {
    expect(
      await data(`{
        person(uid: "ada.okafor") { firstName firstNameValues title sn attribute(name: "givenName") }
        humans(filter: "(&(givenName=Ada)(sn=Okafor)(employeeType=*))") { totalCount }
      }`),
    ).toEqual({
      person: {
        firstName: 'Ada',
        firstNameValues: ['Ada'],
        title: 'Okafor',
        sn: 'Flight Software Engineer',
        attribute: ['Ada'],
      },
      humans: { totalCount: 1 },
    });
  });

  test('so do its conditions and its sort key, as literals and as variables', async () => {
    const where = {
      or: [{ title: { is: 'Okafor' }, not: { firstName: { is: 'Zed' } } }],
      firstName: { is: 'Ada' },
    };
    expect(
      await data(
        `query ($where: HumanWhere) {
          a: humans(where: $where) { items { dn } }
          b: humans(where: { firstName: { is: "Ada" }, title: { is: "Okafor" } }, orderBy: { field: title }) { items { dn } }
        }`,
        { where },
      ),
    ).toEqual({ a: { items: [{ dn: ADA }] }, b: { items: [{ dn: ADA }] } });
  });

  test('writes and their errors use the new names', async () => {
    const update = (input: string) =>
      query(`mutation { updateHuman(dn: "${ADA}", input: ${input}) { email } }`);
    expect(await update('{ emailValues: ["a@example.com"] }')).toEqual({
      data: { updateHuman: { email: 'a@example.com' } },
    });
    expect(await slapd.ldapsearch(['-b', ADA, 'mail'])).toContain('mail: a@example.com');
    const { errors } = await update('{ email: "a", emailValues: ["b"] }');
    expect(errors?.[0]?.message).toBe('Give email or emailValues, not both.');
    const condition = await query('{ humans(where: { or: [{ email: { is: null } }] }) { totalCount } }');
    expect(condition.errors?.[0]?.message).toMatch(/^where.or\[0\].email.is: /);
  });

  test('types resolve to their new names, and an omitted one to the next that fits', async () => {
    const { person } = await data('{ person(uid: "ada.okafor") { id } }');
    expect(
      await data(`{
        directoryNode(id: "${person.id}") { __typename ... on Human { handle parent { __typename } } }
        ldapOrganization(dn: "${ADA}") { dn }
        allStaff(first: 1) { __typename pageInfo { __typename } }
      }`),
    ).toEqual({
      directoryNode: { __typename: 'Staff', handle: 'ada.okafor', parent: { __typename: 'GenericEntry' } },
      ldapOrganization: null,
      allStaff: { __typename: 'StaffConnection', pageInfo: { __typename: 'LdapPageInfo' } },
    });
  });

  test('no old or omitted name is left, nor a type that only they led to', () => {
    const sdl = printSchema(shaped.gateway.schema);
    expect(validateSchema(buildSchema(sdl))).toEqual([]);
    const declarations = sdl.replace(/"""[^]*?"""/g, '');
    expect(
      declarations.match(
        /\b(x121Address|employeeType|\w*OrganizationalUnit\w*|\w*InetOrgPerson\w*|Person(Where|Order|Input|Edge)\w*|DN\w*|Directory|AttributeDefinition|givenNameValues|createOrganization)\b/g,
      ),
    ).toBeNull();
    expect(sdl).toContain('Every value of `firstName`.');
  });

  test('an extension has the names that were freed', async () => {
    expect(
      await data(`{
        me { __typename name founded } node directoryViewer { username }
        person(uid: "ada.okafor") { givenName ... on Staff { desk } }
      }`),
    ).toEqual({
      me: { __typename: 'Organization', name: 'ours', founded: '1999-01-01T00:00:00.000Z' },
      node: 'our node',
      directoryViewer: { username: 'ada.okafor' },
      person: { givenName: 'our givenName', desk: 7 },
    });
  });

  test('without credentials, only the built-in login runs, and not what took its name', async () => {
    expect(await shaped.data(SIGN_ON)).toEqual({ signOn: { ticket: expect.any(String) } });
    expect(codesOf(await shaped.query('mutation { login }'))).toEqual(['UNAUTHENTICATED']);
    expect(codesOf(await shaped.query('mutation { signOn: login }'))).toEqual(['UNAUTHENTICATED']);
  });

  test('a password is still kept out of errors', async () => {
    const { errors } = await query('mutation { setSecret(newPassword: 12345678) { generated } }');
    expect(errors?.map(({ message }) => message)).toEqual(['String cannot represent a non string value.']);
    const unparsed = await query('mutation { setSecret("hunter2") { generated } }');
    expect(unparsed.errors?.[0]?.message).toBe('Syntax Error: Expected Name, found String.');
  });

  test('a password is generated only for a caller who selects it under its new name', async () => {
    const change = (field: string) =>
      query(`mutation ($new: String) { setSecret(newPassword: $new) { ${field} } }`);
    expect((await change('__typename')).errors?.[0]?.message).toMatch(/select generated\.$/);
    // It passes that check, and fails the next.
    expect((await change('generated')).errors?.[0]?.message).toContain('oldPassword');
  });

  test.each(['items { email }', 'edges { item { email } }'])(
    'a later page reads what %s selects',
    async (fields) => {
      const page = (args: string, selection: string) =>
        data(`{ humans(orderBy: { field: title }, ${args}) { pageInfo { endCursor } ${selection} } }`);
      const { humans } = await page('first: 40', '');
      const later = await page(`first: 3, after: "${humans.pageInfo.endCursor}"`, fields);
      expect(JSON.stringify(later).match(/"email":"[^"]+@/g)).toHaveLength(3);
    },
  );

  test("GraphiQL's tabs and sign-in use the new names", async () => {
    const page = await (await fetch(shaped.url, { headers: { accept: 'text/html', ...signedIn } })).text();
    const { tabs, session } = JSON.parse(/id="examples">(.*?)</.exec(page)![1]!);
    expect(tabs).toHaveLength(7);
    for (const tab of tabs.slice(0, 5)) await data(tab.query);
    for (const tab of tabs.slice(5)) expect(validate(shaped.gateway.schema, parse(tab.query))).toEqual([]);
    expect(tabs[3].query).toMatch(/^# Next page[^]*humans\(where: \{disabled: false, email: /);
    const login = await shaped.query(session.login, { u: 'ada.okafor', p: PASSWORD });
    const headers = { authorization: `Bearer ${login.data.signOn.ticket}` };
    expect(await shaped.query(session.logout, {}, headers)).toEqual({ data: { login: true } });
  });

  test("federation's keys and entities use the new names", async () => {
    const all = [
      { __typename: 'Human', handle: 'ada.okafor' },
      { __typename: 'Staff', dn: ADA },
      { __typename: 'Person', dn: ADA },
      { __typename: 'Organization', dn: BASE },
    ];
    const response = await query(
      'query ($all: [_Any!]!) { _service { sdl } _entities(representations: $all) { __typename } }',
      { all },
    );
    expect(response.data._entities).toEqual([{ __typename: 'Staff' }, { __typename: 'Staff' }, null, null]);
    expect(codesOf(response)).toEqual(['BAD_USER_INPUT', 'BAD_USER_INPUT']);
    expect(response.data._service.sdl).toMatch(
      /^interface Human .* @key\(fields: "dn"\) @key\(fields: "id"\) @key\(fields: "handle"\) \{$/m,
    );
    expect(response.data._service.sdl).toContain('type Organization {');
  });

  test('schema.text writes, matches and reads the exact bytes', async () => {
    const text = '\uFEFFssh-ed25519 Ключ\n';
    const write = (value: string) =>
      query(
        `mutation ($value: String) { updateAcmeDevice(dn: "${DEVICE}", input: { acmeFirmwareDigest: $value }) { acmeFirmwareDigest } }`,
        { value },
      );
    expect(await write(text)).toEqual({ data: { updateAcmeDevice: { acmeFirmwareDigest: text } } });
    expect(await slapd.ldapsearch(['-b', DEVICE, 'acmeFirmwareDigest'])).toContain(
      Buffer.from(text).toString('base64'),
    );
    expect(codesOf(await write('\uD800'))).toEqual(['BAD_USER_INPUT']);
    const count = async (condition: object) =>
      (
        await data(
          'query ($c: StringCondition) { search(where: { acmeFirmwareDigest: $c }) { totalCount } }',
          {
            c: condition,
          },
        )
      ).search.totalCount;
    const conditions = [
      { is: text },
      { in: [text] },
      { contains: 'Ключ' },
      { contains: 'ключ' },
      { is: 'ssh' },
    ];
    expect(await Promise.all(conditions.map(count))).toEqual([1, 1, 1, 0, 0]);
    const compare = `query ($v: String!) { compare(dn: "${DEVICE}", attribute: "acmeFirmwareDigest", value: $v) }`;
    expect(await data(compare, { v: text })).toEqual({ compare: true });
  });

  test('a warm read sends no search', async () => {
    const text = '{ humans(where: { firstName: { is: "Ada" } }) { items { firstName teams { cn } } } }';
    const answer = await data(text);
    await expect
      .poll(async () => {
        shaped.logs.length = 0;
        expect(await data(text)).toEqual(answer);
        return searchesIn(shaped.logs);
      })
      .toEqual([]);
  });
});

const SMALL =
  record('cn=schema', ...attributeTypes(40, 'sshPublicKey', 'totpSecret')) +
  TOP +
  ['ann', 'bo', 'cy']
    .map((uid) =>
      record(`uid=${uid},${B}`, 'objectClass: inetOrgPerson', `uid: ${uid}`, `cn: ${uid}`, `sn: ${uid}`),
    )
    .join('') +
  record(
    `uid=di,${B}`,
    'objectClass: inetOrgPerson',
    'uid: di',
    'sshPublicKey: ssh-rsa A',
    'sshPublicKey:: /w==',
  );
const small = (schema: Settings['schema']): Settings => ({
  ldif: folderOf({ 'a.ldif': SMALL }),
  schema,
  auth: { anonymous: true },
  log: { level: 'silent' },
});

test('schema.text leaves out a value that is not UTF-8, with a warning, and attribute still gives it', async () => {
  const gateway = await serveLdif(SMALL, {
    schema: { text: ['sshpublickey'], personFields: ['sshPublicKey'] },
  });
  const response = await gateway.query(
    '{ person(uid: "di") { sshPublicKey attribute(name: "sshPublicKey") } }',
  );
  expect(response.data.person).toEqual({
    sshPublicKey: ['ssh-rsa A'],
    attribute: [btoa('ssh-rsa A'), '/w=='],
  });
  expect(codesOf(response)).toEqual(['INVALID_VALUE']);
});

test('a cursor outlasts a rename, and directory lists the new names', async () => {
  const before = await serveLdif(SMALL);
  const after = await serveLdif(SMALL, {
    schema: { rename: { sn: 'last', 'Query.people': 'all', InetOrgPerson: 'Staff' }, omit: ['pager'] },
  });
  const { people } = await before.data(
    '{ people(where: { sn: { present: true } }, orderBy: { field: sn }, first: 2) { pageInfo { endCursor } } }',
  );
  const { all, directory } = await after.data(`{
    all(where: { last: { present: true } }, orderBy: { field: last }, after: "${people.pageInfo.endCursor}") { nodes { last } }
    directory { attributeTypes { name fieldName } objectClasses { name typeName } }
  }`);
  expect(all.nodes).toEqual([{ last: 'cy' }]);
  expect(directory.attributeTypes).toContainEqual({ name: 'sn', fieldName: 'last' });
  expect(directory.attributeTypes).toContainEqual({ name: 'pager', fieldName: null });
  expect(directory.objectClasses).toContainEqual({ name: 'inetOrgPerson', typeName: 'Staff' });
});

test('with every name changed, the answers differ only in their names', async () => {
  const plain = await closing(embed(small({})));
  const keys = ownTypesOf(plain.gateway.schema).flatMap((type) => [
    ...(ROOT_TYPES.includes(type.name) ? [] : [[type.name, `${type.name}_x`]]),
    ...membersOf(type)
      .filter(({ name }) => ownerOf(type, name) === type)
      .map(({ name }) => [`${type.name}.${name}`, `${name}_x`]),
  ]);
  const renamed = await closing(embed(small({ rename: Object.fromEntries(keys) })));
  const text = `{
    directory { vendor controls tls objectClasses { name names oid kind typeName } attributeTypes { name singleValue } }
    search(scope: ONE, where: { not: { uid: { in: ["bo"] } } }, orderBy: { field: uid, direction: DESC }, first: 2) {
      totalCount pageInfo { hasNextPage endCursor }
      edges { cursor node { __typename id dn cn path { attribute value } attributes { name values } parent { __typename } } }
    }
  }`;
  const answer = await renamed.data(publicOperation(renamed.gateway.schema, text)!);
  expect(JSON.stringify(answer).replaceAll('_x"', '"')).toBe(JSON.stringify(await plain.data(text)));
});

test("an extension's connections and scalars use the built-in types under their new names", async () => {
  const extend: Extension = ({ builder, types }) => {
    builder.queryField('owners', (t) =>
      t.connection({
        type: types.Person,
        args: { dn: t.arg({ type: 'DN', required: true }) },
        resolve: async (_root, { dn }, { directory }) => ({
          edges: [{ cursor: 'c', node: (await directory.person({ dn: dn.text }))! }],
          pageInfo: { hasNextPage: true, hasPreviousPage: false },
        }),
      }),
    );
  };
  const rename = { PageInfo: 'Page', 'PageInfo.hasNextPage': 'more', DN: 'Name', 'Node.id': 'key' };
  const { data } = await closing(embed(small({ rename }), extend));
  expect(
    await data(
      'query ($dn: Name!) { owners(dn: $dn) { edges { node { cn key } } pageInfo { __typename more } } }',
      { dn: `uid=bo,${B}` },
    ),
  ).toEqual({
    owners: {
      edges: [{ node: { cn: 'bo', key: expect.any(String) } }],
      pageInfo: { __typename: 'Page', more: true },
    },
  });
});

test('an omitted interface, scalar, class and root type take what depends on them', async () => {
  const omit = ['Group', 'Node', 'Base64', 'InetOrgPerson', 'Mutation.flushCache', 'Subscription'];
  const gateway = await closing(embed(small({ omit })));
  const { schema } = gateway.gateway;
  expect(validateSchema(schema)).toEqual([]);
  const gone =
    /^(Group(Where|Connection|Edge|Order.*)?|Node|Base64.*|InetOrg.*|Mutation|Subscription|MembershipChange)$/;
  expect(Object.keys(schema.getTypeMap()).filter((name) => gone.test(name))).toEqual([]);
  expect(printType(schema.getType('Person')!)).not.toMatch(/^ {2}(memberOf|jpegPhoto)/m);
  expect(await gateway.data('{ person(uid: "ann") { __typename cn } }')).toEqual({
    person: { __typename: 'OrganizationalPerson', cn: 'ann' },
  });
});

test('a key may be about a class that is not in use, as that can change between two start-ups', async () => {
  const rename = { Room: 'Space', 'Query.allRoom': 'rooms', 'Room.roomNumber': 'number' };
  const settings = small({ rename, omit: ['RoomEdge'] });
  const unused = await closing(createGateway(settings));
  expect(unused.schema.getType('Space')).toBeUndefined();
  const room = record(`cn=hall,${B}`, 'objectClass: room', 'cn: hall', 'roomNumber: 1');
  const { data } = await closing(embed({ ...settings, ldif: folderOf({ 'a.ldif': SMALL + room }) }));
  expect(await data('{ rooms { nodes { __typename number } } }')).toEqual({
    rooms: { nodes: [{ __typename: 'Space', number: '1' }] },
  });
});

test("an attribute's key may be the name of its field", async () => {
  const ldif =
    record('cn=schema', ...attributeTypes(15, 'door-code', 'version')) +
    TOP +
    record(`uid=ann,${B}`, 'objectClass: inetOrgPerson', 'uid: ann', 'door-code: 1', 'version: 2');
  const { data } = await serveLdif(ldif, {
    schema: {
      personFields: ['door-code', 'version'],
      rename: { doorCode: 'pin', versionAttribute: 'level' },
    },
  });
  expect(await data('{ people(where: { pin: { eq: "1" } }) { nodes { pin level } } }')).toEqual({
    people: { nodes: [{ pin: ['1'], level: ['2'] }] },
  });
});

test('an extension can use a scalar whose every field is omitted', async () => {
  const extend: Extension = ({ builder }) =>
    void builder.queryField('bytes', (t) => t.field({ type: 'Base64', resolve: () => 'AA==' }));
  const omit = ['Base64Condition', 'ControlInput', 'jpegPhoto', 'InetOrgPerson'];
  const { data } = await closing(embed(small({ omit }), extend));
  expect(await data('{ bytes }')).toEqual({ bytes: 'AA==' });
});

test("the schema merges with an app's own me, node and Organization", async () => {
  const gateway = await closing(
    createGateway(
      small({ rename: { Organization: 'LdapOrganization', 'Query.me': 'viewer' }, omit: ['Node'] }),
    ),
  );
  const own =
    'interface Node { key: ID } type Organization implements Node { key: ID } type Query { me: Organization, node: Node }';
  const merged = mergeSchemas({ schemas: [gateway.schema, buildSchema(own)] });
  expect(validateSchema(merged)).toEqual([]);
  expect(Object.keys(assertObjectType(merged.getType('Organization')).getFields())).toEqual(['key']);
  expect(String(merged.getQueryType()?.getFields().me?.type)).toBe('Organization');
});

test('dirgraph schema draws the new names', async () => {
  const config = JSON.stringify({
    schema: { rename: { Person: 'Human', manager: 'boss' }, omit: ['Group'] },
  });
  const { stdout } = await runCli(['schema', '--format', 'mermaid'], {
    cwd: folderOf({ 'dirgraph.yaml': config }),
  });
  expect(stdout).toContain('`Human` --> `Human` : boss, secretary');
  expect(stdout).not.toContain('`Group`');
});

test.each<[Settings['schema'], string]>([
  [
    { rename: { givenNam: 'a' } },
    'schema.rename names "givenNam", which is no attribute, type or Type.field. Did you mean "givenName"?',
  ],
  [{ rename: { me: 'a' } }, 'Did you mean "Query.me"?'],
  [{ rename: { username: 'a' } }, 'Did you mean "Person.username"?'],
  [{ rename: { id: 'a' } }, 'Did you mean "Node.id"?'],
  [{ rename: { DirgraphOrganization: 'A' } }, 'which is no attribute, type or Type.field.'],
  [{ rename: { 'Room.roomNumbr': 'a' } }, 'which is no field of Room.'],
  [{ rename: { 'Query.peple': 'a' } }, 'which is no field of Query. Did you mean "people"?'],
  [
    { omit: ['Persn.cn'] },
    'schema.omit names "Persn.cn", which begins with no type\'s name. Did you mean "Person"?',
  ],
  [{ rename: { sn: 'last-name' } }, 'gives "sn" the name "last-name", which GraphQL does not allow.'],
  [{ rename: { sn: 'null' } }, 'gives "sn" the name "null", which GraphQL does not allow.'],
  [
    { rename: { sn: 'mail' } },
    'schema.rename of "sn" gives Person.sn the name "mail", which Person.mail has. Choose another name, or rename or omit that too.',
  ],
  [{ rename: { Organization: 'Viewer' } }, 'gives Organization the name "Viewer", which Viewer has.'],
  [{ rename: { Organization: 'Float' } }, 'gives Organization the name "Float", which Float has.'],
  [
    { rename: { Organization: 'Search' } },
    'gives Query.organization the name "search", which Query.search has.',
  ],
  [{ rename: { sn: 'a', surname: 'b' } }, '"surname", which is the same as "sn". Remove one of them.'],
  [{ rename: { sn: 'a' }, omit: ['SN'] }, '"SN", which is in schema.rename too.'],
  [{ rename: { 'Person.cn': 'a' } }, 'which Person inherits from Entry. Write "Entry.cn".'],
  [{ rename: { Query: 'Root' } }, 'which is a root type, and keeps its name.'],
  [{ rename: { userPassword: 'a' } }, 'which is a secret'],
  [{ omit: ['String'] }, 'which is part of GraphQL itself.'],
  [{ omit: ['Query._entities'] }, 'which federation needs under that name.'],
  [{ omit: ['Query'] }, 'schema.omit leaves no query'],
  [{ omit: ['GenericEntry'] }, 'the type of any entry with no other.'],
  [{ omit: ['GroupOfNames'] }, 'which would leave its entries with no type as a Group.'],
  [{ omit: ['Scope.SUB'] }, 'schema.omit names "Scope.SUB", which is a default in '],
  [{ omit: ['PersonOrder.field'] }, 'which is required.'],
  [{ text: ['sshPublicKy'] }, 'Did you mean "sshPublicKey"?'],
  [{ text: ['totpSecret'] }, 'which is a secret'],
  [{ text: ['cn'] }, 'which is not served as Base64.'],
  [{ text: ['jpegPhoto'] }, 'which has the same field on every server.'],
])('start-up refuses %j', async (schema, says) => {
  await expect(createGateway(small(schema))).rejects.toMatchObject({
    name: 'SetupError',
    message: expect.stringContaining(says),
  });
});
