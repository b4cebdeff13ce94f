import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import type { SettingsInput } from '../../src/config/settings.js';
import { type Slapd, startSlapd } from '../servers/slapd.js';
import { closing } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { SAMPLE_SCHEMA_LDIF } from '../support/sample.js';
import { B, codesOf, record, serveLdif, TOP } from './mapping.js';

const dn = (uid: string): string => `uid=${uid},${B}`;
const ROOM = `cn=attic,${B}`;
const person = (uid: string, ...lines: string[]): string =>
  record(
    dn(uid),
    'objectClass: inetOrgPerson',
    'objectClass: acmeEmployee',
    `uid: ${uid}`,
    `cn: ${uid}`,
    'sn: x',
    ...lines,
  );

const SEEN = [dn('zed'), dn('gone'), ROOM, 'uid=far,dc=elsewhere', dn('amy')];
const LDIF = [
  TOP,
  record(ROOM, 'objectClass: room', 'cn: attic'),
  person('zed'),
  person('amy', `manager: ${dn('zed')}`, `manager: ${dn('pia')}`, 'acmeMentorUid: ZED'),
  person('pia', ...SEEN.map((each) => `seeAlso: ${each}`), `manager: ${dn('amy')}`, 'acmeMentorUid: nobody'),
  person('dangling', `manager: ${dn('gone')}`),
  person('empty', 'manager:'),
  person('outside', 'manager: uid=far,dc=elsewhere'),
  person('misled', `manager: ${ROOM}`),
].join('');

let slapd: Slapd;
beforeAll(async () => void (slapd = await startSlapd({ suffix: B, ldif: LDIF })));
afterAll(() => slapd.close());

describe.each([
  {
    source: 'slapd',
    open: (input?: SettingsInput) => closing(startGateway({ ldap: slapd.ldapSettings, ...input })),
  },
  { source: 'LDIF', open: (input?: SettingsInput) => serveLdif(`${SAMPLE_SCHEMA_LDIF}\n${LDIF}`, input) },
])('on $source', ({ open }) => {
  const ask = async (uid: string, fields: string, input?: SettingsInput) => {
    const response = await (await open(input)).query(`{ inetOrgPerson(dn: "${dn(uid)}") { ${fields} } }`);
    return { ...response.data?.inetOrgPerson, codes: codesOf(response) };
  };

  test.each([
    { uid: 'dangling', codes: [] },
    { uid: 'empty', codes: [] },
    { uid: 'outside', codes: [] },
    { uid: 'misled', codes: ['UNEXPECTED_TYPE'] },
  ])('the manager of $uid is null', async ({ uid, codes }) => {
    expect(await ask(uid, 'manager { cn } managers { cn }')).toEqual({ manager: null, managers: [], codes });
  });

  test('a list keeps the stored order, and xValues has every DN', async () => {
    const found = [{ cn: 'zed' }, { cn: 'attic' }, { cn: 'amy' }];
    expect(await ask('pia', 'seeAlso { cn } links(attribute: "SEEALSO") { cn } seeAlsoValues')).toEqual({
      ...{ seeAlso: found, links: found },
      ...{ seeAlsoValues: SEEN, codes: [] },
    });
  });

  test('manager is the first of several, and links reaches them all', async () => {
    expect(await ask('amy', 'manager { cn } links(attribute: "manager") { cn }')).toEqual({
      ...{ manager: { cn: 'zed' }, links: [{ cn: 'zed' }, { cn: 'pia' }] },
      codes: [],
    });
  });

  test('a chain stops at a hidden entry', async () => {
    expect(await ask('pia', 'manager { cn } managers { cn }', { hide: { filter: '(uid=amy)' } })).toEqual({
      manager: null,
      managers: [],
      codes: [],
    });
  });

  test('links refuses an attribute that is no link', async () => {
    expect(await ask('pia', 'links(attribute: "sn") { cn }')).toEqual({
      links: null,
      codes: ['BAD_USER_INPUT'],
    });
  });

  test('schema.links narrows a link, and warns of what is left out', async () => {
    expect(
      await ask('pia', 'seeAlso { username }', { schema: { links: { seeAlso: { to: 'Person' } } } }),
    ).toEqual({
      seeAlso: [{ username: 'zed' }, { username: 'amy' }],
      codes: ['UNEXPECTED_TYPE'],
    });
  });

  test('schema.links makes a link of a name, with a reverse field', async () => {
    const input = { schema: { links: { acmeMentorUid: { to: 'Person', by: 'uid', reverse: 'mentees' } } } };
    expect(await ask('amy', 'acmeMentorUid { cn mentees { cn } } acmeMentorUidValues', input)).toEqual({
      acmeMentorUid: { cn: 'zed', mentees: [{ cn: 'amy' }] },
      acmeMentorUidValues: ['ZED'],
      codes: [],
    });
    expect(await ask('pia', 'acmeMentorUid { cn }', input)).toEqual({ acmeMentorUid: null, codes: [] });
  });
});

test('a stored value that is no DN is left out, with a warning', async () => {
  const gateway = await serveLdif(person('pia', 'manager: Amy Lee'));
  const response = await gateway.query('{ person(uid: "pia") { manager { cn } managerValues } }');
  expect(response.data.person).toEqual({ manager: null, managerValues: [] });
  expect(response.extensions.warnings).toMatchObject([{ code: 'INVALID_VALUE', dn: dn('pia') }]);
});
