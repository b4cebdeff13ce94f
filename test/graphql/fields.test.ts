import { describe, expect, test } from 'vitest';
import { attributeTypes, B, codesOf, record, serveLdif, TOP } from './mapping.js';

const PIA = `uid=pia,${B}`;

const GAUGE_SCHEMA = record(
  'cn=schema',
  ...[
    attributeTypes(7, 'flag'),
    attributeTypes(27, 'count'),
    attributeTypes(24, 'seen'),
    attributeTypes(53, 'seenUtc'),
  ].flat(),
  ...[attributeTypes(41, 'address'), attributeTypes(40, 'bytes')].flat(),
  "attributeTypes: ( large-oid NAME 'large' SYNTAX 1.2.840.113556.1.4.906 )",
  "objectClasses: ( gauge-oid NAME 'gauge' STRUCTURAL MAY ( flag $ count $ seen $ seenUtc $ address $ bytes $ large ) )",
);

async function gaugeField(name: string, lines: string[]) {
  const gateway = await serveLdif(GAUGE_SCHEMA + record(`cn=g,${B}`, 'objectClass: gauge', ...lines));
  const response = await gateway.query(`{ gauge(dn: "cn=g,${B}") { ${name} } }`);
  return { value: response.data.gauge[name], codes: codesOf(response) };
}

describe('a scalar', () => {
  test.each([
    { name: 'flag', stored: ['TRUE', 'FALSE'], shown: [true, false] },
    { name: 'count', stored: ['0', '-7', '9007199254740991'], shown: [0, -7, 9007199254740991] },
    { name: 'count', stored: ['9007199254740993'], shown: ['9007199254740993'] },
    { name: 'large', stored: ['5', '-9223372036854775808'], shown: ['5', '-9223372036854775808'] },
    {
      name: 'seen',
      stored: ['2031040509Z', '20310405093000.25Z', '20310405150000+0530'],
      shown: ['2031-04-05T09:00:00.000Z', '2031-04-05T09:30:00.250Z', '2031-04-05T09:30:00.000Z'],
    },
    { name: 'seen', stored: ['200405091000Z'], shown: ['2004-05-09T10:00:00.000Z'] },
    { name: 'seenUtc', stored: ['200405091000Z'], shown: ['2020-04-05T09:10:00.000Z'] },
    { name: 'address', stored: ['1 Elm Row$Box \\245'], shown: ['1 Elm Row\nBox $5'] },
    { name: 'bytes', stored: ['text'], shown: ['dGV4dA=='] },
    { name: 'bytes', stored: [], shown: [] },
  ])('$name shows $stored', async ({ name, stored, shown }) => {
    expect(
      await gaugeField(
        name,
        stored.map((value) => `${name}: ${value}`),
      ),
    ).toEqual({ value: shown, codes: [] });
  });

  test.each([
    { name: 'flag', lines: ['flag: yes', 'flag: FALSE'], left: [false] },
    { name: 'count', lines: ['count: 1.5', 'count: 0'], left: [0] },
    { name: 'seen', lines: ['seen: next week'], left: [] },
    { name: 'cnValues', lines: ['cn:: /w==', 'cn: g'], left: ['g'] },
    { name: 'createdAt', lines: ['createTimestamp: next week'], left: null },
  ])('$name leaves out what its syntax does not allow, with a warning', async ({ name, lines, left }) => {
    expect(await gaugeField(name, lines)).toEqual({ value: left, codes: ['INVALID_VALUE'] });
  });

  test('createdAt is a time even where no schema says so', async () => {
    const { value } = await gaugeField('createdAt', ['whenCreated: 20310405093000.0Z', 'entryUUID: x']);
    expect(value).toBe('2031-04-05T09:30:00.000Z');
  });

  test.each([
    ['entry(dn: 5) { dn }', /A DN is a string/],
    ['entry(dn: "cn=a,,dc=b") { dn }', /position 6|character 6/],
    ['people(where: { uidNumber: { eq: 1.5 } }) { totalCount }', /whole number/],
    ['people(where: { createdAt: { gte: "2031-04-05T09:30" } }) { totalCount }', /with its zone/],
  ])('refuses %s', async (field, message) => {
    const { errors } = await (await serveLdif(TOP)).query(`{ ${field} }`);
    expect(errors).toMatchObject([
      { message: expect.stringMatching(message), extensions: { code: 'BAD_USER_INPUT' } },
    ]);
  });

  test('a malformed DN in a variable says where', async () => {
    const gateway = await serveLdif(TOP);
    const { errors } = await gateway.query('query ($dn: DN!) { entry(dn: $dn) { dn } }', {
      dn: 'cn=a,,dc=b',
    });
    expect(errors?.[0]?.extensions).toMatchObject({ code: 'BAD_USER_INPUT', position: 6 });
  });
});

test("a field that is single by convention gives the RDN's value, else the first", async () => {
  const gateway = await serveLdif(
    record(
      `commonName=PIA AHO,${B}`,
      'objectClass: inetOrgPerson',
      'cn: Pia',
      'cn: Pia Aho',
      'mail: z@wren.test',
      'mail: a@wren.test',
    ),
  );
  expect(
    (await gateway.data(`{ person(dn: "cn=pia aho,${B}") { cn cnValues mail title titleValues } }`)).person,
  ).toEqual({
    ...{ cn: 'Pia Aho', cnValues: ['Pia', 'Pia Aho'] },
    ...{ mail: 'z@wren.test', title: null, titleValues: [] },
  });
});

test('the name of an entry is given in parts', async () => {
  const dn = `cn=Lee\\, Ann+uid=al,ou=Økonomi,${B}`;
  const gateway = await serveLdif(record(dn, 'objectClass: person'));
  const { entry } = await gateway.data(
    'query ($dn: DN!) { entry(dn: $dn) { dn rdn friendlyDn path { value } } }',
    { dn },
  );
  expect(entry).toEqual({
    dn,
    rdn: 'cn=Lee\\, Ann+uid=al',
    friendlyDn: 'Lee, Ann + al, Økonomi, wren.test',
    path: [['Lee, Ann', 'al'], ['Økonomi'], ['wren'], ['test']].map((rdn) => rdn.map((value) => ({ value }))),
  });
});

test('attribute(name:) takes an alias, an OID or an operational name, and warns of an unknown one', async () => {
  const gateway = await serveLdif(
    record(PIA, 'objectClass: person', 'sn: Aho', 'modifyTimestamp: 20310405093000Z'),
  );
  const response = await gateway.query(`{ entry(dn: "${PIA}") {
    alias: attribute(name: "SURNAME") oid: attribute(name: "2.5.4.4") unknown: attribute(name: "surnam")
    operational: attribute(name: "modifyTimestamp") user: attributes { name } all: attributes(operational: true) { name }
  } }`);
  expect(response.data.entry).toEqual({
    ...{ alias: ['Aho'], oid: ['Aho'], unknown: [], operational: ['20310405093000Z'] },
    user: [{ name: 'objectClass' }, { name: 'sn' }],
    all: [{ name: 'objectClass' }, { name: 'modifyTimestamp' }, { name: 'sn' }],
  });
  expect(response.extensions.warnings).toEqual([
    { code: 'UNKNOWN_NAME', message: expect.stringMatching(/"surnam".*"surname"/) },
  ]);
});
