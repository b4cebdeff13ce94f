import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseSettings } from '../../../src/config/settings.js';
import { Referral } from '../../../src/directory/directory.js';
import { openLdifSource } from '../../../src/directory/ldif/ldif-source.js';
import { valueLookup } from '../../../src/directory/value-lookup.js';
import { DN_ONLY, attributeListFor } from '../../../src/directory/attribute-list.js';
import type { OperationTrace } from '../../../src/directory/source.js';
import { DirgraphError } from '../../../src/common/errors.js';
import { equal } from '../../../src/ldap/filter.js';
import { startSlapd, type LdapServer } from '../../servers/slapd.js';
import { silentLog } from '../../support/log.js';
import { ADA, ADA_MANAGER, BASE, PEOPLE, SAMPLE_LDIF, SAMPLE_SCHEMA_LDIF } from '../../support/sample.js';
import { dnsFound, openDump, record, search } from './dumps.js';

const at = (rdns: string): string => `${rdns},${BASE}`;
const unit = (name: string, parent = BASE): string =>
  record(`ou=${name},${parent}`, 'objectClass: organizationalUnit', `ou: ${name}`);
const pointer = (rdns: string, objectClass: string, line: string): string =>
  record(
    at(rdns),
    `objectClass: ${objectClass}`,
    'objectClass: extensibleObject',
    rdns.split(',')[0]!.replace('=', ': '),
    line,
  );
const alias = (rdns: string, target: string): string =>
  pointer(rdns, 'alias', `aliasedObjectName: ${at(target)}`);

const POINTERS = [
  unit('near'),
  unit('far'),
  unit('deep', at('ou=far')),
  unit('farther'),
  alias('cn=door,ou=near', 'ou=far'),
  alias('cn=dangling,ou=near', 'ou=gone'),
  alias('cn=onward,ou=far', 'ou=farther'),
  alias('cn=back,ou=farther', 'cn=door,ou=near'),
].join('');

describe('compared with slapd', () => {
  let slapd: LdapServer;
  beforeAll(async () => {
    slapd = await startSlapd({ extraLdif: POINTERS });
  });
  afterAll(() => slapd.close());

  async function expectSame(
    questions: [string, 'base' | 'one' | 'sub' | 'children', string, string][],
  ): Promise<void> {
    const source = await openDump(`${SAMPLE_SCHEMA_LDIF}\n${SAMPLE_LDIF}${POINTERS}`);
    const keys = (dns: string[]): string[] => dns.map((dn) => source.serverInfo.subschema.dn(dn).key).sort();
    for (const [base, scope, deref, filter] of questions) {
      const printed = await slapd.ldapsearch([
        '-b',
        base,
        '-s',
        scope,
        '-a',
        deref.replace('ing', ''),
        filter,
        '1.1',
      ]);
      const expected = [...printed.matchAll(/^dn(:?): (.*)$/gm)].map(([, encoded, dn]) =>
        encoded ? Buffer.from(dn!, 'base64').toString() : dn!,
      );
      const found = await dnsFound(source, { base, scope, filter, options: { deref: deref as 'never' } });
      expect(keys(found), `${base} ${scope} ${deref} ${filter}`).toEqual(keys(expected));
    }
  }

  test('scopes and filters find the same', async () => {
    const filters = [
      '(objectClass=*)',
      '(objectClass=person)',
      '(name=OKAFOR)',
      `(manager=${ADA_MANAGER.toUpperCase()})`,
      `(|(uid=ada.okafor)(member=${ADA})(uniqueMember=${ADA}))`,
      '(|(uid=ada.okafor)(cn=b*))',
      '(&(objectClass=person)(!(sn=Okafor)))',
      '(&(sn=okafor)(mail=*))',
    ];
    const scopes = ['base', 'one', 'sub', 'children'] as const;
    await expectSame(
      scopes.flatMap((scope) =>
        filters.map((filter) => [scope === 'sub' ? BASE : PEOPLE, scope, 'never', filter]),
      ),
    );
  });

  test.each(['never', 'searching', 'finding', 'always'])(
    'aliases lead to the same with deref %s',
    async (deref) => {
      await expectSame([
        [at('ou=near'), 'one', deref, '(objectClass=*)'],
        [at('ou=near'), 'sub', deref, '(objectClass=*)'],
        [at('ou=near'), 'sub', deref, '(ou=deep)'],
        [at('cn=door,ou=near'), 'base', deref, '(objectClass=*)'],
      ]);
    },
  );
});

test('with no files, the sample is served', async () => {
  const source = await openLdifSource(parseSettings({}), silentLog);
  expect(await dnsFound(source, { filter: '(uid=ada.okafor)' })).toEqual([ADA]);
});

const [PIA, LIO, OAK, ELM] = [at('uid=pia'), at('uid=lio'), at('cn=oak'), at('cn=elm')] as const;
const SMALL = [
  record(PIA, 'objectClass: inetOrgPerson ', 'cn: Pia', 'cn;lang-fi: Piia', 'sn: Lee'),
  record(LIO, 'objectClass: inetOrgPerson', 'cn: Lio', 'sn: Lee'),
  record(OAK, 'objectClass: groupOfNames', `member: ${ELM}`),
  record(ELM, 'objectClass: groupOfNames', 'member:', `member: ${OAK}`, `member: UID=Pia, ${BASE}`),
  record(
    at('cn=ash'),
    'objectClass: groupOfUniqueNames',
    `uniqueMember: ${PIA}#'0101'B`,
    `uniqueMember: ${PIA}`,
  ),
].join('');

test('a search stops at its limit, and says whether there are more', async () => {
  const source = await openDump(SMALL);
  const found = await Promise.all([0, 1, 2].map((limit) => search(source, { filter: '(sn=lee)', limit })));
  expect(found.map(({ entries, more }) => [entries.map(({ dn }) => dn.text), more])).toEqual([
    [[], true],
    [[PIA], true],
    [[PIA, LIO], false],
  ]);
});

test('an attribute list includes options, but not subtypes', async () => {
  const { entries } = await search(await openDump(SMALL), {
    base: PIA,
    attributeList: attributeListFor(['commonName', 'name']),
  });
  expect([...entries[0]!.attributes.keys()]).toEqual(['cn', 'cn;lang-fi']);
});

test.each([
  ['member', 'top', [PIA, LIO, 'not a DN'], [['cn=elm'], [], []]],
  ['member', 'person', [PIA], [[]]],
  ['uniqueMember', 'top', [PIA], [['cn=ash']]],
  ['name', 'person', ['LEE', 'piia'], [['uid=pia', 'uid=lio'], ['uid=pia']]],
  ['cn;lang-fi', 'top', ['Pia', 'Piia'], [[], ['uid=pia']]],
  ['objectClass', 'top', ['person'], [['uid=pia', 'uid=lio']]],
])('a value lookup of %s restricted to %s finds its entries', async (attribute, among, values, expected) => {
  const lookup = valueLookup(attribute, equal('objectClass', among), DN_ONLY);
  const found = await (await openDump(SMALL)).open({}).findByValues(lookup, values);
  expect(found.map((entries) => entries.map(({ dn }) => dn.rdn))).toEqual(expected);
});

test('the in-chain rule follows links, even in a cycle', async () => {
  expect(
    await dnsFound(await openDump(SMALL), { filter: `(member:1.2.840.113556.1.4.1941:=${PIA})` }),
  ).toEqual([OAK, ELM]);
});

test.each([
  [PIA, 'sn', ' LEE', true],
  [PIA, 'sn', 'Li', false],
  [PIA, 'mail', 'a', false],
  [PIA, 'unheardOf', 'a', false],
  [at('uid=gone'), 'sn', 'Lee', null],
])('comparing %s on %s with %j gives %j', async (dn, attribute, value, expected) => {
  const source = await openDump(SMALL);
  expect(await source.open({}).compare(source.serverInfo.subschema.dn(dn), attribute, value)).toBe(expected);
});

test('a referral stands for its subtree, whatever the filter', async () => {
  const url = 'ldap://far.invalid/ou=far';
  const source = await openDump(SMALL + pointer('ou=far', 'referral', `ref: ${url}`));
  const beneath = at('cn=x,ou=far');
  expect(await search(source, { filter: '(ou=far)' })).toMatchObject({ entries: [], referrals: [url] });
  expect(await search(source, { base: beneath })).toMatchObject({ entries: [], referrals: [url] });
  expect((await search(source, { base: PIA })).referrals).toEqual([]);
  expect(await source.open({}).read([source.serverInfo.subschema.dn(beneath)], DN_ONLY)).toEqual([
    new Referral([url]),
  ]);
});

test('a base that is a cycle of aliases is an error', async () => {
  const source = await openDump(alias('cn=a', 'cn=b') + alias('cn=b', 'cn=a'));
  await expect(search(source, { base: at('cn=a'), options: { deref: 'always' } })).rejects.toThrow(
    'leads to a cycle',
  );
});

test('a critical control is refused', async () => {
  const options = { controls: [{ oid: '1.2.3', critical: true }] };
  await expect(search(await openDump(SMALL), { options })).rejects.toThrow('"1.2.3" is critical');
});

test('a search is traced', async () => {
  const trace: OperationTrace = { operations: [], cache: { memory: 0, redis: 0, misses: 0 } };
  await search(await openDump(SMALL), { filter: 'sn=Lee' }, { trace });
  expect(trace.operations).toMatchObject([
    { operation: 'search', base: BASE, scope: 'sub', filter: '(sn=Lee)', entries: 2 },
  ]);
});

test('a long search can be aborted', async () => {
  const source = await openDump(Array.from({ length: 5000 }, (_, n) => unit(`u${n}`)).join(''));
  const controller = new AbortController();
  const found = search(source, { filter: `(|${'(ou=*x*)'.repeat(2000)})` }, { signal: controller.signal });
  const reason = new DirgraphError('TIMEOUT', 'Too slow.');
  controller.abort(reason);
  await expect(found).rejects.toBe(reason);
});
