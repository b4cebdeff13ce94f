import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { inFile } from '../graph/sources.js';
import { at, firstError, person, record, ROOT } from '../graph/support.js';
import { startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { SAMPLE_SCHEMA_FILE } from '../support/sample.js';
import { serve } from '../support/serve.js';

const device = (cn: string, metres: string, airworthy: string, flight: string, digest: number[]) =>
  record(`cn=${cn}`, {
    objectClass: 'acmeDevice',
    acmeCeilingMetres: metres,
    acmeAirworthy: airworthy,
    acmeLastFlight: flight,
    acmeFirmwareDigest: Buffer.from(digest),
    acmeAssignedTo: at(`uid=${cn === 'low' ? 'star' : 'plain'}`),
  });
const shadow = { objectClass: ['inetOrgPerson', 'shadowAccount'] };
const ldif = [
  ROOT,
  person('star', { title: 'a*b', ...shadow, shadowMax: '9', labeledURI: 'http://Star.test/x' }),
  person('paren', { title: 'a(b)', ...shadow, shadowMax: '10', facsimileTelephoneNumber: '+1 555' }),
  person('slash', { title: 'a\\b', postalAddress: 'Cost \\24 5$Back\\5Cstreet' }),
  person('nul', { title: 'a\0b' }),
  person('plain', {
    title: ['ab', 'axb'],
    sn: 'Smith',
    postalAddress: '1 High St$Leeds',
    jpegPhoto: Buffer.from([1, 2]),
  }),
  device('low', '-5', 'FALSE', '20240101000000Z', [0, 0x2a, 0xff]),
  device('mid', '900', 'TRUE', '20240101000000.5Z', [0, 0x2a]),
  device('high', '9007199254740993', 'TRUE', '20240101030000+0200', [0x28]),
].join('');

const [slapd, file] = await Promise.all([startSlapd({ ldif }), inFile(ldif)]);
afterAll(() => Promise.all([slapd.close(), file.close()]));

describe.each([
  { source: 'LDIF', settings: { ...file.settings, schema: { subschema: SAMPLE_SCHEMA_FILE } } },
  { source: 'slapd', settings: { ldap: slapd.ldapSettings } },
])('$source', ({ settings }) => {
  let gateway: TestGateway;
  beforeAll(async () => void (gateway = await startGateway(settings)));
  afterAll(() => gateway.close());

  test.each([
    ['title: { eq: "a*b" }', 'star'],
    ['title: { contains: "*" }', 'star'],
    ['title: { startsWith: "a(" }', 'paren'],
    ['title: { endsWith: ")" }', 'paren'],
    ['title: { contains: "\\\\" }', 'slash'],
    ['title: { eq: "A\\u0000B" }', 'nul'],
    ['title: { contains: "\\u0000" }', 'nul'],
    ['title: { in: ["a\\\\b", "a\\u0000b", "a\\\\2ab"] }', 'nul slash'],
    ['title: { eq: "ab", startsWith: "ax" }', 'plain'],
    ['title: { present: true }, not: { title: { contains: "\\u0000" } }', 'paren plain slash star'],
    ['sn: { approx: "Smyth" }', 'plain'],
    ['sn: { approx: "" }', ''],
    ['postalAddress: { eq: "1 high st\\nleeds" }', 'plain'],
    ['postalAddress: { eq: "Cost $ 5\\nBack\\\\street" }', 'slash'],
    ['postalAddress: { contains: "$" }', 'slash'],
    ['postalAddress: { endsWith: "leeds" }', 'plain'],
    ['postalAddress: { contains: "St\\nLee" }', 'plain'],
    ['postalAddress: { approx: "1 High St\\nLeeds" }', 'plain'],
    ['labeledURI: { startsWith: "http://Star" }', 'star'],
    ['labeledURI: { startsWith: "http://star" }', ''],
    ['facsimileTelephoneNumber: { eq: "+1 555" }', 'paren'],
    ['shadowMax: { gt: 9 }', 'paren'],
    ['or: [{ shadowMax: { lt: 10 } }, { sn: { eq: "smith" } }]', 'plain star'],
    ['acmeCeilingMetres: { lt: 0 }', 'low'],
    ['acmeCeilingMetres: { gte: -5, lte: 900 }', 'low mid'],
    ['acmeCeilingMetres: { gt: "9007199254740992" }', 'high'],
    ['acmeCeilingMetres: { eq: "9007199254740992" }', ''],
    ['acmeCeilingMetres: { in: [900, "9007199254740993"] }', 'high mid'],
    ['acmeAirworthy: { eq: false }', 'low'],
    ['acmeAirworthy: { in: [true] }', 'high mid'],
    ['acmeLastFlight: { eq: "2024-01-01T01:00:00Z" }', 'high'],
    ['acmeLastFlight: { gt: "2024-01-01" }', 'high mid'],
    ['acmeLastFlight: { lt: "2024-01-01T00:00:00.500Z" }', 'low'],
    ['acmeLastFlight: { gte: "2024-01-01T00:00:00.500Z", lte: "2023-12-31T20:00:00-05:00" }', 'high mid'],
    ['acmeFirmwareDigest: { eq: "ACo=" }', 'mid'],
    ['acmeFirmwareDigest: { in: ["ACr/", "KA=="] }', 'high low'],
    ['jpegPhoto: { eq: "AQI=" }', 'plain'],
    ['jpegPhoto: { present: true }', 'plain'],
    ['acmeAssignedTo: { eq: "UID=Star, dc=example,dc=com" }', 'low'],
    ['objectClass: { in: ["shadowAccount", "device"] }', 'paren star'],
    ['username: { in: ["STAR", "nul"] }', 'nul star'],
  ])('%s', async (where, expected) => {
    const { search } = await gateway.data(
      `{ search(where: { ${where} }, orderBy: { field: cn }) { nodes { cn } } }`,
    );
    expect(search.nodes.map(({ cn }: { cn: string }) => cn).join(' ')).toBe(expected);
  });

  test.each([
    ['acmeCeilingMetres', 'low mid high'],
    ['acmeLastFlight', 'low mid high'],
    ['acmeAirworthy', 'low high mid'],
  ])('%s sorts by its meaning', async (field, expected) => {
    const { allAcmeDevice } = await gateway.data(
      `{ allAcmeDevice(orderBy: { field: ${field} }) { nodes { cn } } }`,
    );
    expect(allAcmeDevice.nodes.map(({ cn }: { cn: string }) => cn).join(' ')).toBe(expected);
  });

  test.each([
    ['or: [{}, { sn: { eq: null } }]', 'where.or[1].sn.eq: null matches nothing'],
    ['objectClass: { eq: "persno" }', 'no class "persno". Did you mean "person"'],
  ])('%s is bad input', async (where, message) => {
    expect(await firstError(gateway, `{ search(where: { ${where} }) { totalCount } }`)).toEqual({
      code: 'BAD_USER_INPUT',
      message: expect.stringContaining(message),
    });
  });
});

test('a value that a file holds against its syntax is found', async () => {
  const { settings } = await closing(inFile(ROOT + person('zoe', { mail: 'zoë@example.com' })));
  expect(
    await (await serve(settings)).data('{ people(where: { mail: { startsWith: "zoë" } }) { totalCount } }'),
  ).toEqual({
    people: { totalCount: 1 },
  });
});
