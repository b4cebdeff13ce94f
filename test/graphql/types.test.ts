import { type GraphQLObjectType, lexicographicSortSchema, printSchema } from 'graphql';
import { describe, expect, test } from 'vitest';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { BASE, DEVICE, SAMPLE_LDIF } from '../support/sample.js';
import { attributeTypes, B, record, schemaOf, serveLdif, TOP } from './mapping.js';

test('schema/sample.graphql is the schema of the sample (run with -u to write it again)', async () => {
  const schema = await schemaOf(await closing(startGateway()));
  await expect(`${printSchema(lexicographicSortSchema(schema))}\n`).toMatchFileSnapshot(
    '../../schema/sample.graphql',
  );
});

describe('the type of an entry', () => {
  const ROWS = [
    {
      rule: 'is its deepest class',
      classes: 'top person inetOrgPerson organizationalPerson',
      type: 'InetOrgPerson',
    },
    { rule: 'ignores case', classes: 'INETORGPERSON', type: 'InetOrgPerson' },
    { rule: 'may be named by OID', classes: '2.5.6.6', type: 'PersonEntry' },
    { rule: 'is a person before a group', classes: 'groupOfNames posixAccount', type: 'PosixAccount' },
    { rule: 'is a person before any other', classes: 'account posixAccount', type: 'PosixAccount' },
    { rule: 'is a group before any other', classes: 'device posixGroup', type: 'PosixGroup' },
    { rule: 'is structural before auxiliary', classes: 'posixAccount person', type: 'PersonEntry' },
    { rule: 'is settled by name at last', classes: 'room device', type: 'Device' },
    { rule: 'is generic with no exposed class', classes: 'top', type: 'GenericEntry' },
  ];
  test.each(ROWS)('$rule', async ({ classes, type }) => {
    const lines = classes.split(' ').map((name) => `objectClass: ${name}`);
    const gateway = await serveLdif(
      record(`cn=a,${B}`, ...lines) + record(`cn=b,${B}`, ...lines.toReversed()),
    );
    const { entries } = await gateway.data(`{ entries(dns: ["cn=a,${B}", "cn=b,${B}"]) { __typename } }`);
    expect(entries).toEqual([{ __typename: type }, { __typename: type }]);
  });

  test('is no Person for a computer, though that is a user', async () => {
    const gateway = await serveLdif(
      record(`cn=pc,${B}`, 'objectClass: user', 'objectClass: computer', 'sAMAccountName: pc$') +
        record(`cn=g,${B}`, 'objectClass: group', `member: cn=pc,${B}`),
    );
    expect(
      await gateway.data(`{
        entry(dn: "cn=pc,${B}") { __typename ... on Computer { sAMAccountName } }
        person(dn: "cn=pc,${B}") { dn } user(dn: "cn=pc,${B}") { dn } byName: person(uid: "pc$") { dn }
        people { totalCount } groupEntry(dn: "cn=g,${B}") { __typename }
      }`),
    ).toEqual({
      entry: { __typename: 'Computer', sAMAccountName: 'pc$' },
      ...{ person: null, user: null, byName: null, people: { totalCount: 0 } },
      groupEntry: { __typename: 'GroupEntry' },
    });
  });

  test("has the structural class's fields when an auxiliary class gives it", async () => {
    const gateway = await serveLdif(
      record(
        `uid=a,${B}`,
        'objectClass: account',
        'objectClass: posixAccount',
        'host: elm',
        'loginShell: /bin/sh',
      ),
    );
    expect(await gateway.data(`{ posixAccount(dn: "uid=a,${B}") { host loginShell } }`)).toEqual({
      posixAccount: { host: ['elm'], loginShell: '/bin/sh' },
    });
  });
});

describe('probing', () => {
  // The last of some hundreds of entries is the only room, and the only unit with a labeledURI.
  const extraLdif =
    record(`cn=attic,${BASE}`, 'objectClass: room', 'cn: attic') +
    record(`ou=web,${BASE}`, 'objectClass: organizationalUnit', 'objectClass: labeledURIObject', 'ou: web');

  test.each(['unlimited', '50', '5', 'size.unchecked=100'])(
    'finds every class in use, and no other, under the size limit %s',
    async (sizeLimit) => {
      const slapd = await closing(startSlapd({ extraLdif, sizeLimit }));
      const schema = await schemaOf(await closing(startGateway({ ldap: slapd.ldapSettings })));
      const fieldsOf = (name: string) => Object.keys((schema.getType(name) as GraphQLObjectType).getFields());
      expect(fieldsOf('Room')).toContain('roomNumber');
      expect(fieldsOf('AcmeDevice')).toContain('acmeAirworthy');
      expect(fieldsOf('InetOrgPerson')).toEqual(expect.arrayContaining(['acmeSponsor', 'loginShell']));
      expect(fieldsOf('OrganizationalUnit')).toContain('labeledURI');
      expect(fieldsOf('Room')).not.toContain('labeledURI');
      expect(['Document', 'AcmeEmployee', 'OlcGlobal'].filter((name) => schema.getType(name))).toEqual([]);
    },
  );

  test('reads a few entries, however many there are', async () => {
    const crowd = Array.from({ length: 3000 }, (_, n) =>
      record(`cn=p${n},${BASE}`, 'objectClass: inetOrgPerson', `cn: p${n}`, 'sn: p'),
    );
    const slapd = await closing(startSlapd({ ldif: SAMPLE_LDIF + crowd.join('') }));
    await closing(startGateway({ ldap: slapd.ldapSettings, cache: { watch: 'off' } }));
    const counts = [...slapd.log().matchAll(/nentries=(\d+)/g)].map(([, count]) => Number(count));
    expect(counts.reduce((sum, count) => sum + count)).toBeLessThan(300);
  });
});

describe('a name', () => {
  const attributes = ['door-code', 'doorCode', '2faSeed', 'version', 'id', 'mailValues', 'true', '__x'];
  const classes = ['entry', 'query', 'string', 'search', 'door', 'doorEdge', 'my-door', 'myDoor'];
  const definitions = [
    ...attributeTypes(15, ...attributes),
    'attributeTypes: ( 1.2.3 SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )',
    ...classes.map(
      (name) =>
        `objectClasses: ( ${name}-oid NAME '${name}' STRUCTURAL MAY ( ${attributes.join(' $ ')} $ 1.2.3 ) )`,
    ),
  ];
  const values = [...attributes.slice(0, -1), '1.2.3'].map((name) => `${name}: ${name}`);
  const ldif = (lines = definitions): string =>
    record('cn=schema', ...lines) + TOP + record(`cn=a,${B}`, 'objectClass: door', ...values);

  test('of an attribute that clashes or is not allowed is changed, and each stays reachable', async () => {
    const expected = {
      doorCode: ['doorCode'],
      doorCodeAttribute: ['door-code'],
      _2faSeed: ['2faSeed'],
      versionAttribute: ['version'],
      idAttribute: ['id'],
      mailValuesAttribute: ['mailValues'],
      trueAttribute: ['true'],
      oid_1_2_3: ['1.2.3'],
      _x: [],
    };
    const gateway = await serveLdif(ldif());
    const { door } = await gateway.data(`{ door(dn: "cn=a,${B}") { ${Object.keys(expected).join(' ')} } }`);
    expect(door).toEqual(expected);
  });

  test('of a class that is taken gets a suffix', async () => {
    const gateway = await serveLdif(ldif(), { schema: { include: classes } });
    const { directory } = await gateway.data('{ directory { objectClasses { name typeName } } }');
    const typeNames = classes.map(
      (name) => directory.objectClasses.find((each: { name: string }) => each.name === name).typeName,
    );
    expect(typeNames.join(' ')).toBe(
      'EntryEntry QueryEntry StringEntry SearchEntry Door DoorEdgeEntry MyDoorEntry MyDoor',
    );
  });

  test('does not depend on the order of definitions', async () => {
    const [first, second] = await Promise.all(
      [definitions, definitions.toReversed()].map(async (lines) =>
        printSchema(await schemaOf(await serveLdif(ldif(lines), { schema: { include: classes } }))),
      ),
    );
    expect(first).toBe(second);
  });

  test('of a hidden attribute does not pass to another', async () => {
    const schema = await schemaOf(await serveLdif(ldif(), { hide: { attributes: ['doorCode'] } }));
    const names = Object.keys((schema.getType('Door') as GraphQLObjectType).getFields());
    expect(names.filter((name) => name.startsWith('doorCode'))).toEqual(['doorCodeAttribute']);
  });
});

test("descriptions give the schema's own words, the name, the OID and the syntax", async () => {
  const type = (await schemaOf(await closing(startGateway()))).getType('AcmeDevice') as GraphQLObjectType;
  expect(type.description).toBe(
    'A kite or balloon that carries instruments\n\nLDAP structural class `acmeDevice`, OID 1.3.6.1.4.1.32473.1.2.2.',
  );
  expect(type.getFields().acmeCeilingMetres?.description).toBe(
    'How high the device may fly\n\nLDAP attribute `acmeCeilingMetres`, OID 1.3.6.1.4.1.32473.1.1.5, syntax INTEGER.',
  );
  expect(Object.values(type.getFields()).filter((field) => !field.description)).toEqual([]);
});

test('only fields that read nothing of their own are never null', async () => {
  const type = (await schemaOf(await closing(startGateway()))).getType('InetOrgPerson') as GraphQLObjectType;
  const required = Object.values(type.getFields()).filter((field) => String(field.type).endsWith('!'));
  expect(required.map(({ name }) => name).sort()).toEqual([
    'dn',
    'friendlyDn',
    'id',
    'objectClass',
    'path',
    'rdn',
  ]);
});

test('schema.include adds a type, and schema.exclude takes one away', async () => {
  const gateway = await closing(
    startGateway({ schema: { include: ['ROOM'], exclude: ['acmeDevice', 'acmeEmployee'] } }),
  );
  expect(await gateway.data(`{ allRoom { totalCount } entry(dn: "${DEVICE}") { __typename cn } }`)).toEqual({
    allRoom: { totalCount: 0 },
    entry: { __typename: 'GenericEntry', cn: 'albatross' },
  });
  expect(printSchema(await schemaOf(gateway))).not.toContain('acmeSponsor');
});
