import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { MAX_DN_DEPTH, MAX_DN_LENGTH, parseDn, tryParseDn } from '../../src/ldap/dn.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { fuzzParameters } from '../support/fuzz.js';
import { shortStrings } from '../support/short-strings.js';

const ROOT = parseDn('');

describe('keys', () => {
  test.each([
    ['case', 'CN=Pilots,OU=Teams', 'cn=pilots,ou=teams'],
    ['spaces around separators', 'cn=pilots,ou=teams', ' cn = pilots , ou=teams\r\n'],
    ['runs of spaces', 'cn=Ann Lee', 'cn=\\ Ann   Lee\\20'],
    ['hex escapes', 'cn=Okoro\\, Ife', 'cn=Okoro\\2C Ife'],
    ['quotes', 'cn=Okoro\\, Ife', 'cn="Okoro, Ife"'],
    ['semicolons', 'cn=a,ou=b', 'cn=a; ou=b'],
    ['escaped UTF-8', 'ou=økonomi', 'ou=\\C3\\98konomi'],
    ['composition', 'cn=Ren\u00e9', 'cn=RENE\u0301'],
    ['compatibility forms', 'cn=fia b', 'cn=\ufb01\uff21\u00a0b'],
    ['the form of a sigma', 'cn=ΟΔΟΣ', 'cn=οδοσ'],
    ['order within an RDN', 'cn=Ann+sn=Lee', 'sn=Lee + cn=Ann'],
    ['needless escapes', 'cn=Who?', 'cn=Who\\?'],
    ['aliases', 'cn=a,dc=b', 'commonName=a,domainComponent=b'],
    ['OIDs', 'cn=a,ou=b', '2.5.4.3=a,OID.2.5.4.11=b'],
    ['BER strings', 'cn=Hi,ou=Hi,o=Hi', 'cn=#0c024869,ou=#1381024869,o=#1E0400480069'],
  ])('ignore %s', (_, a, b) => {
    expect(parseDn(b).key).toBe(parseDn(a).key);
  });

  test.each([
    ['parents', 'cn=Lio,ou=north', 'cn=Lio,ou=south'],
    ['an escaped comma from a separator', 'cn=x\\,ou=y', 'cn=x,ou=y'],
    ['an escaped plus from a separator', 'cn=x\\+sn=y', 'cn=x+sn=y'],
    ['a wide comma from a separator', 'cn=x\uff0cou=y', 'cn=x,ou=y'],
    ['an escape from its text', 'cn=\\2c', 'cn=\\\\2c'],
    ['BER from its text', 'cn=#020101', 'cn=\\#020101'],
    ['invisible characters', 'cn=ab', 'cn=a\u200bb'],
  ])('tell apart %s', (_, a, b) => {
    expect(parseDn(a).equals(parseDn(b))).toBe(false);
  });

  test("follow the schema's aliases and case rules", () => {
    const attributeTypes = ["( 1.2.3 NAME ( 'code' 'doorCode' ) EQUALITY caseExactMatch )"];
    const naming = new Subschema({ attributeTypes, objectClasses: [], dITContentRules: [] });
    expect(parseDn('doorCode=Ab,CN=Ab', naming).key).toBe('code=Ab,cn=ab');
    expect(parseDn('code=Ab', naming).child([{ attribute: 'code', value: 'Cd' }]).key).toBe(
      'code=Cd,code=Ab',
    );
  });
});

test.each([
  ['', ''],
  ['CN=Ada , OU=People', 'CN=Ada,OU=People'],
  ['ou=\\C3\\98konomi', 'ou=Økonomi'],
  ['cn="Okoro, Ife";OID.2.5.4.11=x', 'cn=Okoro\\, Ife,2.5.4.11=x'],
  ['cn=Who\\?', 'cn=Who?'],
  ['cn=,ou=a=b', 'cn=,ou=a\\=b'],
  ['CN=Pia\\0ADEL:1f,CN=Deleted Objects', 'CN=Pia\\0ADEL:1f,CN=Deleted Objects'],
  ['cn=\\#a#\\20', 'cn=\\#a#\\ '],
  ['x=#020101', 'x=#020101'],
])('%j is sent as %j', (text, wire) => {
  expect(parseDn(text)).toMatchObject({ text, wire });
});

test('a DN comes apart as it was spelled', () => {
  const dn = parseDn('CN="Lee, Ann" + sn=Lee ; OU=People,dc=test');
  expect(dn.rdn).toBe('CN="Lee, Ann" + sn=Lee');
  expect(dn.rdns[0]).toEqual([
    { attribute: 'CN', value: 'Lee, Ann' },
    { attribute: 'sn', value: 'Lee' },
  ]);
  expect(dn.parent).toMatchObject({ text: 'OU=People,dc=test', key: 'ou=people,dc=test', rdn: 'OU=People' });
  expect(dn.parent?.parent?.parent?.key).toBe('');
  expect(ROOT.parent).toBeNull();
});

test.each([
  ['ou=sales,dc=t', 'OU=Sales,dc=t', ['base', 'sub']],
  ['cn=x,ou=sales,dc=t', 'ou=sales,dc=t', ['one', 'sub', 'children']],
  ['cn=y,cn=x,ou=sales,dc=t', 'ou=sales,dc=t', ['sub', 'children']],
  ['cn=x\\,ou=sales,dc=t', 'ou=sales,dc=t', []],
  ['you=sales,dc=t', 'ou=sales,dc=t', []],
  ['dc=t', 'ou=sales,dc=t', []],
  ['dc=t', '', ['one', 'sub', 'children']],
  ['ou=sales,dc=t', '', ['sub', 'children']],
])('%j lies within %j at the scopes %j', (dn, base, scopes) => {
  const all = ['base', 'one', 'sub', 'children'] as const;
  expect(all.filter((scope) => parseDn(dn).isWithin(parseDn(base), scope))).toEqual(scopes);
});

test.each([
  ['ada', 4, 'expected "=" after "ada", but found the end. A DN looks like'],
  ['cn=Lee, Ann,dc=t', 12, 'Put a backslash before'],
  ['cn=Lee, Émile,dc=t', 9, 'Put a backslash before'],
  ['cn=a<b', 5, 'in GraphQL or JSON, type each backslash twice'],
  ['cn=a,', 6, 'expected an attribute'],
  ['cn=😀,,dc=t', 6, 'expected an attribute'],
  ['2..5=a', 1, 'neither a name nor an OID'],
  ['cn=a<b', 5, 'write < in a value as \\<'],
  ['cn="a', 4, 'never closed'],
  ['cn="a"b', 7, 'expected "," after the value'],
  ['cn=a\\', 5, 'nothing follows the backslash'],
  ['cn=CORP\\pia', 8, 'two hex digits'],
  ['cn=\\D8konomi', 4, 'not UTF-8'],
  ['cn=#general', 4, 'begins a value in hex'],
  ['cn=#0405ab', 4, 'not one BER value'],
  ['cn=a\0', 5, 'NUL'],
  ['cn=\ud800', 4, 'surrogate'],
])('%j is refused at character %i', (text, position, reason) => {
  expect(() => parseDn(text)).toThrow(
    expect.objectContaining({
      message: expect.stringContaining(reason),
      extensions: { code: 'BAD_USER_INPUT', position },
    }),
  );
});

test.each([',', ' , '])('length and depth have limits, with %j between RDNs', (comma) => {
  const deep = (depth: number): string => Array(depth).fill('ou=a').join(comma);
  expect(parseDn(deep(MAX_DN_DEPTH)).rdns).toHaveLength(MAX_DN_DEPTH);
  expect(() => parseDn(deep(MAX_DN_DEPTH + 1))).toThrow('limit of 256 RDNs');
  const longest = `${deep(2)}`.padEnd(MAX_DN_LENGTH, 'a');
  expect(parseDn(longest).rdns).toHaveLength(2);
  expect(() => parseDn(`${longest}a`)).toThrow('limit of 16384 characters');
});

test("an attribute's name cannot add to a DN", () => {
  expect(() => ROOT.child([{ attribute: 'cn=a,ou', value: 'b' }])).toThrow("not an attribute's name");
});

const AWKWARD = [...'a ,+"\\#=;<\n0é'];

test('every short value survives printing and parsing', () => {
  const changed = [...shortStrings([...AWKWARD, '\0'], 4)].filter((value) => {
    const { rdns } = parseDn(parseDn('dc=t').child([{ attribute: 'cn', value }]).wire);
    return rdns.length !== 2 || rdns[0]!.length !== 1 || rdns[0]![0]!.value !== value;
  });
  expect(changed).toEqual([]);
});

test('the fast path agrees with the parser on every short value', () => {
  const printable = Array.from({ length: 95 }, (_, index) => String.fromCharCode(32 + index));
  const differing = [...shortStrings(printable, 2), ...shortStrings([...'A ,=#'], 5)].filter((value) => {
    // A leading space sends a DN down the slow path.
    const [fast, slow] = [`CN=${value},dc=t`, ` CN=${value},dc=t`].map((text) => tryParseDn(text));
    return (['key', 'wire', 'rdn'] as const).some((part) => fast?.[part] !== slow?.[part]);
  });
  expect(differing).toEqual([]);
});

test('any RDNs survive printing and parsing', () => {
  const component = fc.record({
    attribute: fc.constantFrom('cn', 'OU', '2.5.4.4', 'x-y'),
    value: fc.string({
      unit: fc.oneof(fc.constantFrom(...AWKWARD), fc.string({ unit: 'binary', maxLength: 1 })),
    }),
  });
  const property = fc.property(fc.array(fc.array(component, { minLength: 1, maxLength: 3 })), (rdns) => {
    const dn = rdns.reduceRight((parent, rdn) => parent.child(rdn), ROOT);
    expect(parseDn(dn.wire).rdns).toEqual(rdns);
    expect(dn.key.split(',').filter(Boolean)).toHaveLength(rdns.length);
  });
  fc.assert(property, fuzzParameters);
});

test('any text is a DN that keeps its key on the wire, or is refused', () => {
  const unit = fc.constantFrom(
    ...AWKWARD,
    'cn=',
    ',ou=',
    '\\2c',
    '\\c3',
    '#04',
    '01',
    '81',
    'OID.',
    '\ud83d',
  );
  const property = fc.property(fc.string({ unit }), (text) => {
    const dn = tryParseDn(`cn=${text}`);
    if (!dn) return;
    expect(parseDn(dn.wire).key).toBe(dn.key);
    expect(parseDn(dn.parent!.text).key).toBe(dn.parent!.key);
  });
  fc.assert(property, fuzzParameters);
});
