import { printSchema } from 'graphql';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type Proxy, startProxy } from '../servers/proxy.js';
import { type RedisServer, startRedis } from '../servers/redis.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { B, codesOf, everyFieldOfEveryEntry, record, schemaOf, serveLdif, TOP } from './mapping.js';

const STAFF = `ou=staff,${B}`;
const PIA = `uid=pia,${STAFF}`;
const OUTSIDER = `cn=Outsider,${B}`;
const SECRET = 'hush-hush';
const SECRET_NAMES = /userPassword|2\.5\.4\.35|doorSecret|doorWord|pinSecret|wrenPreAuthKey/i;

const ATTRIBUTES = [
  "( 1.2.3.1 NAME ( 'doorWord' 'doorSecret' ) SUP name )",
  "( 1.2.3.2 NAME 'pinSecret' SUP description )",
  "( 1.2.3.3 NAME 'wrenPreAuthKey' EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )",
];
const CLASS = "( 1.2.3.4 NAME 'keyholder' AUXILIARY MAY ( doorWord $ pinSecret $ wrenPreAuthKey ) )";
const ENTRIES =
  TOP +
  record(OUTSIDER, 'objectClass: inetOrgPerson', 'cn: Outsider', 'sn: Out', 'uid: out', `manager: ${PIA}`) +
  record(STAFF, 'objectClass: organizationalUnit', 'ou: staff') +
  record(
    PIA,
    ...['objectClass: inetOrgPerson', 'objectClass: keyholder', 'uid: pia', 'cn: Pia', 'sn: Aho'],
    ...['description: Pilot', `manager: ${OUTSIDER}`],
    ...['userPassword', 'doorWord', 'doorWord;lang-fi', 'pinSecret', 'wrenPreAuthKey'].map(
      (name) => `${name}: ${SECRET}`,
    ),
  );
const DUMP =
  record('cn=schema', ...ATTRIBUTES.map((each) => `attributeTypes: ${each}`), `objectClasses: ${CLASS}`) +
  ENTRIES;
const SPELLINGS = [
  'userPassword',
  'USERPASSWORD;binary',
  '2.5.4.35',
  'OID.2.5.4.035',
  ' userPassword ',
  'doorWord',
  'doorSecret;lang-fi',
  '1.2.3.1',
  'pinSecret',
  'wrenPreAuthKey',
];

let slapd: Slapd;
let proxy: Proxy;
let redis: RedisServer;
let live: TestGateway;

beforeAll(async () => {
  const schema = [...ATTRIBUTES.map((each) => `attributetype ${each}`), `objectclass ${CLASS}`].join('\n');
  [slapd, redis] = await Promise.all([startSlapd({ suffix: B, ldif: ENTRIES, schema }), startRedis()]);
  proxy = await startProxy(slapd.url);
  live = await startGateway({
    ldap: { ...slapd.ldapSettings, url: proxy.url, baseDn: STAFF },
    redis: { url: redis.url },
  });
});
afterAll(async () => {
  for (const each of [live, proxy, redis, slapd]) await each.close();
});

describe.each([
  { source: 'slapd', open: () => Promise.resolve(live) },
  { source: 'LDIF', open: () => serveLdif(DUMP, { ldap: { baseDn: STAFF } }) },
])('on $source', ({ open }) => {
  test('no type, field or listing has a secret', async () => {
    const gateway = await open();
    const everything = [
      [...(await everyFieldOfEveryEntry(gateway)).values()],
      await gateway.data(`{
        entry(dn: "${PIA}") { attributes(operational: true) { name values } attribute(name: "name") }
        directory { attributeTypes { names oid } objectClasses { must may } }
      }`),
    ];
    expect(JSON.stringify(everything)).not.toMatch(SECRET_NAMES);
    expect(JSON.stringify(everything)).not.toMatch(/hush|aHVzaC/);
    expect(printSchema(await schemaOf(gateway))).not.toMatch(SECRET_NAMES);
  });

  test("a secret's supertype keeps its own values", async () => {
    const { entry } = await (await open()).data(`{ entry(dn: "${PIA}") { descriptionValues ldif } }`);
    expect(entry).toEqual({
      descriptionValues: ['Pilot'],
      ldif: expect.stringContaining('description: Pilot'),
    });
  });

  test.each(SPELLINGS)('"%s" is neither read nor matched', async (name) => {
    const response = await (
      await open()
    ).query(
      `query ($name: String!) {
        entry(dn: "${PIA}") { attribute(name: $name) links(attribute: $name) { dn } linkedFrom(attribute: $name) { totalCount } }
        compare(dn: "${PIA}", attribute: $name, value: "${SECRET}")
        peopleBy(attribute: $name, values: ["${SECRET}"]) { dn }
      }`,
      { name },
    );
    expect(response.data).toEqual({
      entry: { attribute: [], links: null, linkedFrom: null },
      compare: null,
      peopleBy: null,
    });
    expect(codesOf(response)).toEqual(Array(4).fill('FORBIDDEN'));
  });

  test.each([
    '(userPassword=*)',
    '(!(2.5.4.35=x))',
    '(|(cn=Pia)(doorSecret;lang-fi=h*))',
    '(userPassword:2.5.13.18:=z)',
  ])('the filter %s is refused', async (filter) => {
    const response = await (
      await open()
    ).query('query ($filter: String) { search(filter: $filter) { totalCount } }', { filter });
    expect(codesOf(response)).toEqual(['FORBIDDEN']);
  });

  test.each([
    'name=',
    'description=',
    ':caseIgnoreMatch:=',
    ':2.5.13.17:=',
    ':dn:2.5.13.2:=',
    'name:caseExactMatch:=',
  ])('(%s…) does not reach a secret', async (term) => {
    expect(await (await open()).data(`{ search(filter: "(${term}${SECRET})") { totalCount } }`)).toEqual({
      search: { totalCount: 0 },
    });
  });

  test.each(['name', 'description'])('the supertype %s does not match a secret by value', async (name) => {
    expect(
      await (
        await open()
      ).data(`{
        compare(dn: "${PIA}", attribute: "${name}", value: "${SECRET}")
        peopleBy(attribute: "${name}", values: ["${SECRET}"]) { dn }
      }`),
    ).toEqual({ compare: false, peopleBy: [null] });
  });

  test('nothing outside the base DN is served', async () => {
    const uuid = /entryUUID: (.*)/.exec(await slapd.ldapsearch(['-b', OUTSIDER, 'entryUUID']))![1];
    const [byUuid, byDn] = [`entryuuid:${uuid}`, `dn:${OUTSIDER}`].map((id) =>
      Buffer.from(id).toString('base64url'),
    );
    expect(
      await (
        await open()
      ).data(`{
        entries(dns: ["${OUTSIDER}", "${B}", "", "cn=Subschema", "cn=config"]) { dn }
        byUuid: node(id: "${byUuid}") { id } byDn: node(id: "${byDn}") { id } byUid: person(uid: "out") { dn }
        compare(dn: "${OUTSIDER}", attribute: "sn", value: "Out")
        person(dn: "${PIA}") { manager { dn } directReports { dn } ancestors { dn parent { dn } } }
      }`),
    ).toEqual({
      entries: Array(5).fill(null),
      ...{ byUuid: null, byDn: null, byUid: null, compare: null },
      person: { manager: null, directReports: [], ancestors: [{ dn: STAFF, parent: null }] },
    });
  });
});

test('no secret is asked of the server, cached or logged', async () => {
  await everyFieldOfEveryEntry(live);
  await live.data(
    `{ entry(dn: "${PIA}") { attributes(operational: true) { name } attribute(name: "name") } }`,
  );
  const requested = [...slapd.log().matchAll(/SRCH attr=(.*)/g)].flatMap(([, names]) => names!.split(' '));
  expect(requested.filter((name) => ['*', '+', 'name'].includes(name))).toEqual([]);
  expect(proxy.sent().toString('latin1')).not.toMatch(SECRET_NAMES);

  const cached = async (): Promise<string> => {
    const keys = await redis.client.keys('*');
    const read = async (key: string): Promise<unknown> => {
      const type = await redis.client.type(key);
      return type === 'string'
        ? redis.client.get(key)
        : type === 'hash'
          ? redis.client.hgetall(key)
          : redis.client.dump(key);
    };
    return JSON.stringify([keys, await Promise.all(keys.map(read))]);
  };
  await expect.poll(cached).toContain('Pilot');
  expect((await cached()) + JSON.stringify(live.logs)).not.toMatch(
    new RegExp(`hush|aHVzaC|${slapd.bindPassword}`),
  );
});

test('a search above the base DN finds only what is beneath it', async () => {
  const gateway = await closing(startGateway({ ldap: { ...slapd.ldapSettings, baseDn: STAFF } }));
  const response = await gateway.query(`{ search(base: "${B}", filter: "(sn=*)") { nodes { dn } } }`);
  expect(JSON.stringify(response.data)).not.toContain('Outsider');
});
