/** Names, values, servers and files that break LDAP clients, as a caller of the API meets them. */

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startWren } from '../directory/server/wren.js';
import { FAKE_BASE, startFakeLdap } from '../servers/fake-ldap.js';
import { type Slapd, type SlapdOptions, startSlapd } from '../servers/slapd.js';
import { closing, folderOf } from '../support/cleanup.js';
import { startGateway, type TestGateway } from '../support/gateway.js';
import { B, codesOf, EXPLAIN, record, serveLdif, TOP } from './mapping.js';

const PIA = `uid=pia,${B}`;
const unit = (ou: string): string => record(`ou=${ou},${B}`, 'objectClass: organizationalUnit', `ou: ${ou}`);
const person = (rdns: string, cn: string, ...lines: string[]): string =>
  record(`${rdns},${B}`, 'objectClass: inetOrgPerson', `cn: ${cn}`, 'sn: Lee', ...lines);
const group = (cn: string, ...members: string[]): string =>
  record(
    `cn=${cn},${B}`,
    'objectClass: groupOfNames',
    `cn: ${cn}`,
    ...members.map((rdns) => `member: ${rdns},${B}`),
  );
const PHOTO = Buffer.from('\uFEFFplain text').toString('base64');
const yesterday = new Date(Date.now() - 86_400_000).toISOString().replace(/[-:T]|\.\d+/g, '');

const LDIF = [
  TOP,
  ...['Teams', 'Økonomi', 'Café', 'north', 'south', 'sales'].map(unit),
  person('CN=Pilots,OU=Teams', 'Pilots'),
  person('cn=Okoro\\, Ife', 'Okoro, Ife'),
  ...['Okoro\\, Ife', 'Okoro\\2C Ife', '"Okoro, Ife"'].map((name, n) =>
    person(`cn=r${n}`, `r${n}`, `manager: cn=${name},${B}`),
  ),
  person('cn=Ann+sn=Lee', 'Ann'),
  person('cn=Lio,ou=north', 'Lio'),
  person('cn=Lio,ou=south', 'Lio'),
  person('cn=x\\,ou=sales', 'x,ou=sales'),
  person('uid=pia', 'Pia', 'uid: pia', 'cn;lang-fi: Piia', `jpegPhoto:: ${PHOTO}`),
  person('cn=locked', 'locked', 'pwdAccountLockedTime: 000001010000Z'),
  person('cn=typo', 'typo', `pwdAccountLockedTime: ${yesterday}`),
  group('spelled', 'cn=pilots , ou=teams', 'ou=\\C3\\98konomi', 'ou=Cafe\u0301', 'sn=Lee+cn=Ann'),
  group('lions', 'cn=Lio,ou=north'),
  record(`cn=unique,${B}`, 'objectClass: groupOfUniqueNames', 'cn: unique', `uniqueMember: ${PIA}#'0101'B`),
].join('');

describe.each(['slapd', 'LDIF'])('on %s', (source) => {
  let slapd: Slapd | undefined;
  beforeAll(async () => {
    if (source === 'slapd') slapd = await startSlapd({ suffix: B, ldif: LDIF });
  });
  afterAll(() => slapd?.close());
  const open = (baseDn = B): Promise<TestGateway> =>
    slapd
      ? closing(startGateway({ ldap: { ...slapd.ldapSettings, baseDn } }))
      : serveLdif(LDIF, { ldap: { baseDn } });
  const names = (...values: string[]) => values.map((cn) => ({ cn }));

  test.each([
    {
      rule: 'a link ignores case, spaces, escapes, composition and the order in an RDN',
      query: 'group(cn: "spelled") { member { friendlyDn } }',
      answer: {
        member: ['Pilots, Teams', 'Økonomi', 'Café', 'Ann + Lee'].map((name) => ({
          friendlyDn: `${name}, wren.test`,
        })),
      },
    },
    {
      rule: 'a comma may be escaped in three ways',
      query: `person(dn: "cn=\\"Okoro, Ife\\", ${B}") { directReports { cn manager { cn } } }`,
      answer: { directReports: ['r0', 'r1', 'r2'].map((cn) => ({ cn, manager: { cn: 'Okoro, Ife' } })) },
    },
    {
      rule: 'a DN may be asked for in hex',
      query: `organizationalUnit(dn: "ou=\\\\C3\\\\98konomi,${B}") { ou }`,
      answer: { ou: 'Økonomi' },
    },
    {
      rule: 'a DN may be asked for decomposed',
      query: `organizationalUnit(dn: "ou=Cafe\u0301,${B}") { ou }`,
      answer: { ou: 'Café' },
    },
    {
      rule: 'a namesake is no member',
      query: `entries(dns: ["cn=Lio,ou=north,${B}", "cn=Lio,ou=south,${B}"]) { memberOf { cn } }`,
      answer: [{ memberOf: names('lions') }, { memberOf: [] }],
    },
    {
      rule: 'the UID after a uniqueMember is no part of the DN',
      query: `groupOfUniqueNames(dn: "cn=unique,${B}") { member { cn } uniqueMember { cn } memberValues }`,
      answer: { member: names('Pia'), uniqueMember: names('Pia'), memberValues: [PIA] },
    },
    {
      rule: 'a photo that looks like text keeps its bytes',
      query: 'person(uid: "pia") { jpegPhoto photoUrl }',
      answer: { jpegPhoto: PHOTO, photoUrl: null },
    },
    {
      rule: 'a language-tagged value stays out of the field',
      query: 'person(uid: "pia") { cnValues attribute(name: "cn;lang-fi") }',
      answer: { cnValues: ['Pia'], attribute: ['Piia'] },
    },
    {
      rule: 'only the permanent lock disables',
      query: `entries(dns: ["cn=locked,${B}", "cn=typo,${B}"]) { ... on Person { disabled } }`,
      answer: [{ disabled: true }, { disabled: false }],
    },
  ])('$rule', async ({ query, answer }) => {
    expect(await (await open()).query(`{ answer: ${query} }`)).toEqual({ data: { answer } });
  });

  test('a name that only ends like the base is outside it', async () => {
    const gateway = await open(`ou=sales,${B}`);
    expect(
      await gateway.data(`{ entry(dn: "cn=x\\\\,ou=sales,${B}") { dn } people { totalCount } }`),
    ).toEqual({ entry: null, people: { totalCount: 0 } });
  });
});

describe('a server', () => {
  const open = async (people: number, options: SlapdOptions, ldap = {}) => {
    const slapd = await closing(startWren(people, options));
    return {
      slapd,
      gateway: await closing(
        startGateway({ ldap: { ...slapd.ldapSettings, ...ldap }, cache: { watch: 'off' } }),
      ),
    };
  };
  const SORTED = 'people(orderBy: { field: cn }, first: 1) { totalCount }';

  test('with a limit of 500 and more people answers all but totalCount', async () => {
    const { gateway } = await open(501, { sizeLimit: '500' });
    const { data, errors } = await gateway.query(
      '{ people(first: 10) { nodes { cn } totalCount } typed: people(text: "u", first: 5) { nodes { cn } } }',
    );
    expect([data.people.nodes.length, data.people.totalCount, data.typed.nodes.length]).toEqual([
      10,
      null,
      5,
    ]);
    expect(errors).toMatchObject([
      { path: ['people', 'totalCount'], extensions: { code: 'SIZE_LIMIT_EXCEEDED' } },
    ]);
  });

  test('that allows only small pages gives two whole lists at once on one connection', async () => {
    const { gateway } = await open(
      120,
      { sizeLimit: 'size.soft=20 size.hard=20 size.pr=20 size.prtotal=unlimited' },
      { pool: { size: 1 } },
    );
    expect(await gateway.data(`{ ${SORTED} staff: people(filter: "sn=Staff") { totalCount } }`)).toEqual({
      people: { totalCount: 124 },
      staff: { totalCount: 120 },
    });
  });

  test('that drops idle connections gives the same answer afterwards', async () => {
    const { slapd, gateway } = await open(2, { globalConfig: 'idletimeout 1' });
    const count = (pattern: RegExp): number => slapd.log().match(pattern)?.length ?? 0;
    const ask = () => gateway.query('{ person(uid: "pia") { cn } }', {}, { 'x-dirgraph-fresh': '1' });
    const before = await ask();
    await expect.poll(() => count(/ACCEPT/g) - count(/fd=\d+ closed/g)).toBe(0);
    expect([before, await ask()]).toEqual(Array(2).fill({ data: { person: { cn: 'Pia' } } }));
  });

  test('that will not search entryDN still resolves links in a round trip a level', async () => {
    const { gateway } = await open(
      30,
      { access: 'access to attrs=entryDN by * none\naccess to * by users read' },
      { vendor: 'generic' },
    );
    const { data, extensions } = await gateway.query(
      `{ group(dn: "cn=all,${B}") { member { cn } } }`,
      {},
      EXPLAIN,
    );
    expect(data.group.member).toHaveLength(30);
    const sent: { startedAfter: number; milliseconds: number }[] = extensions.explain.operations;
    // The group, its list of members, then every member at once.
    expect(sent).toHaveLength(32);
    expect(extensions.explain.roundTrips).toBeLessThanOrEqual(6);
  });

  test('that refers a member elsewhere gives the others, and a warning', async () => {
    const { slapd, gateway } = await open(1, {});
    await slapd.modify(group('mixed', 'cn=x,ou=far', 'uid=pia'));
    const response = await gateway.query(`{ group(dn: "cn=mixed,${B}") { member { cn } } }`);
    expect([response.data.group.member, codesOf(response)]).toEqual([[{ cn: 'Pia' }], ['REFERRAL']]);
  });

  test('that shows no schema, odd DNs and an empty page is read all the same', async () => {
    const attributes = { objectClass: ['user'], cn: ['Who?'] };
    const fake = await closing(
      startFakeLdap([`cn=Who\\?,${FAKE_BASE}`, 'no DN at all'].map((dn) => ({ dn, attributes }))),
    );
    fake.script = ({ page }) => (page?.cookie === '' ? { cookie: '0' } : undefined);
    const gateway = await closing(startGateway({ ldap: { url: fake.url }, cache: { watch: 'off' } }));
    const response = await gateway.query('{ people { totalCount nodes { __typename friendlyDn } } }');
    expect(response.data.people).toEqual({
      totalCount: 1,
      nodes: [{ __typename: 'User', friendlyDn: 'Who?, wren.test' }],
    });
    expect(codesOf(response)).toEqual(['INVALID_DN']);
    expect(JSON.stringify(gateway.logs)).toMatch(/standard/);
  });

  test('with sloppy definitions loses only the malformed one', async () => {
    const gateway = await serveLdif(
      record(
        'cn=schema',
        "attributeTypes: ( 1.2.3 NAME 'broken",
        "attributeTypes: ( x-tag-oid NAME 'tag' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 SINGLE-VALUE )",
        "objectClasses: ( 1.2.4 NAME 'crate' SUP 2.5.6.0 STRUCTURAL MAY ( tag $ undefinedThing ) )",
      ) + record(`cn=c,${B}`, 'objectClass: crate', 'tag: 7', 'undefinedThing: x'),
    );
    expect(await gateway.data(`{ crate(dn: "cn=c,${B}") { tag undefinedThing } }`)).toEqual({
      crate: { tag: 7, undefinedThing: ['x'] },
    });
    expect(JSON.stringify(gateway.logs)).toMatch(/broken.* is skipped/);
  });
});

describe('a file', () => {
  const CLEAN = TOP + person('uid=pia', 'Pia Ö', 'uid: pia') + group('oak', 'uid=pia');
  const QUERY = '{ people(filter: "(objectClass=person)") { nodes { dn cn memberOf { cn } } } }';
  const data = { people: { nodes: [{ dn: PIA, cn: 'Pia Ö', memberOf: [{ cn: 'oak' }] }] } };
  const [beforeFold, afterFold] = CLEAN.split('Ö').map((part) => Buffer.from(part));

  test.each<[string, string | Buffer]>([
    ['CRLF and a byte-order mark', `\uFEFF${CLEAN.replaceAll('\n', '\r\n')}`],
    ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
    ['no last newline', CLEAN.trimEnd()],
    ['comments inside an entry', CLEAN.replace('sn:', '# a note\n that goes on\nsn:')],
    [
      'a fold inside a character',
      Buffer.concat([beforeFold!, Buffer.from('\xc3\n \x96', 'latin1'), afterFold!]),
    ],
    ['spaces at the ends of lines', CLEAN.replaceAll('\n', ' \t\n')],
    ["ldapsearch's own records", `${CLEAN}ref: ldap://far.invalid/\n\nsearch: 2\nresult: 0 Success\n`],
    ['changetype: add', CLEAN.replace(/^dn: .*$/gm, '$&\nchangetype: add')],
    [
      'children first, no base entry and a second tree',
      group('oak', 'uid=pia') + record('o=other', 'objectClass: organization') + person('uid=pia', 'Pia Ö'),
    ],
  ])('with %s is read as the clean one', async (_name, ldif) => {
    expect(await (await serveLdif(ldif)).query(QUERY)).toEqual({ data });
  });

  test('keeps a space at the end that is in base64 or escaped, and warns of those that it drops', async () => {
    const gateway = await serveLdif(
      person('cn=a\\ ', 'a ', `title:: ${btoa('b ')}`, `manager: cn=a\\ ,${B}`, 'seeAlso: o=c\\ '),
    );
    const { people } = await gateway.data(
      '{ people { nodes { cn title manager { cn } attribute(name: "seeAlso") } } }',
    );
    expect(people.nodes).toEqual([{ cn: 'a', title: 'b ', manager: { cn: 'a' }, attribute: ['o=c\\ '] }]);
    expect(JSON.stringify(gateway.logs)).toMatch(
      /Lines end in spaces in 1 of the LDIF's entries, first at .*line 1\./,
    );
  });

  test.each([
    ['a size limit', `${CLEAN}search: 2\nresult: 4 Size limit exceeded\n`],
    ['an unfinished range', CLEAN.replace('member:', 'member;range=0-1499:')],
  ])('cut short by %s loads, with a warning', async (_name, ldif) => {
    const response = await (await serveLdif(ldif)).query(QUERY);
    expect([response.data, new Set(codesOf(response))]).toEqual([data, new Set(['INCOMPLETE'])]);
  });

  test.each<[string | Buffer, RegExp]>([
    [TOP + record(PIA, 'changetype: modify'), /a\.ldif, line 6: "changetype: modify" describes a change/],
    [TOP + TOP.toUpperCase(), /a\.ldif, line 5: .* is already the entry at line 1/],
    [Buffer.from(CLEAN, 'latin1'), /a\.ldif, line 7: the text is not UTF-8/],
    [
      person('uid=pia', 'Pia', 'jpegPhoto:< file:../pia.jpg'),
      /a\.ldif, line 5: "file:..\/pia.jpg" is refused/,
    ],
  ])('that cannot be read names the line and the cause (%#)', async (ldif, message) => {
    await expect(serveLdif(ldif)).rejects.toThrow(message);
  });

  test('gives a photo from beside it, and a certificate with ;binary', async () => {
    const ldif = person('uid=pia', 'Pia', 'jpegPhoto:< file:pia.jpg', 'userCertificate;binary:: MAA=');
    const gateway = await closing(
      startGateway({ ldif: folderOf({ 'a.ldif': ldif, 'pia.jpg': Buffer.from('/9j/', 'base64') }) }),
    );
    const { inetOrgPerson } = await gateway.data(
      `{ inetOrgPerson(dn: "${PIA}") { jpegPhoto userCertificate } }`,
    );
    expect(inetOrgPerson).toEqual({ jpegPhoto: '/9j/', userCertificate: ['MAA='] });
  });

  test('from Active Directory needs no subschema', async () => {
    const gateway = await serveLdif(
      record(
        `CN=Pia,${B}`,
        ...[
          'objectClass: user',
          'sAMAccountName: pia',
          'userAccountControl: 514',
          'objectGUID: ABCDEFGHIJKLMNOP',
        ],
        ...['objectSid:: AQIAAAAAAAUgAAAAIAIAAA==', 'accountExpires: 9223372036854775807', 'lastLogon: 0'],
        ...['pwdLastSet: 116444736000000000', 'whenCreated: 20310405093000.0Z'],
      ) + record(`CN=oak,${B}`, 'objectClass: group', 'cn: oak', `member: CN=Pia,${B}`),
    );
    const fields =
      'username disabled objectGUID objectSid accountExpires lastLogon pwdLastSet createdAt memberOf { cn }';
    expect(await gateway.query(`{ user(dn: "cn=pia,${B}") { ${fields} } }`)).toEqual({
      data: {
        user: {
          ...{ username: 'pia', disabled: true, memberOf: [{ cn: 'oak' }] },
          ...{ objectGUID: '44434241-4645-4847-494a-4b4c4d4e4f50', objectSid: 'S-1-5-32-544' },
          ...{ accountExpires: null, lastLogon: null },
          ...{ pwdLastSet: '1970-01-01T00:00:00.000Z', createdAt: '2031-04-05T09:30:00.000Z' },
        },
      },
    });
  });

  test('with classes that nothing defines gives each entry its most specific one', async () => {
    const gateway = await serveLdif(
      record(`cn=a,${B}`, 'objectClass: base', 'objectClass: sensor', 'label: a', 'range: 5') +
        record(`cn=b,${B}`, 'objectClass: base', 'objectClass: valve', 'label: b'),
    );
    expect(
      await gateway.data(
        '{ allBase { totalCount } search { nodes { __typename ... on Sensor { label range } } } }',
      ),
    ).toEqual({
      allBase: { totalCount: 2 },
      search: { nodes: [{ __typename: 'Sensor', label: ['a'], range: ['5'] }, { __typename: 'Valve' }] },
    });
  });
});
