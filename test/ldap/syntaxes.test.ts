import fc from 'fast-check';
import { expect, test } from 'vitest';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import type { Value } from '../../src/ldap/entry.js';
import { DirgraphError } from '../../src/common/errors.js';
import { Subschema, type ValueKind } from '../../src/ldap/subschema.js';
import { decode, type Decoded, encode } from '../../src/ldap/syntaxes.js';
import { fuzzParameters } from '../support/fuzz.js';

const UTC_TIME = '1.3.6.1.4.1.1466.115.121.1.53';
const known = standardDefinitions('activeDirectory');
const subschema = new Subschema({
  ...known,
  attributeTypes: [...known.attributeTypes, `( 1.9 NAME 'utc' SYNTAX ${UTC_TIME} )`],
});
const type = (name: string) => subschema.attribute(name)!;

test.each<[string, ValueKind, Value, Decoded | undefined]>([
  ['text that is not UTF-8', 'string', Buffer.of(0xff), undefined],
  ['bytes that begin with a byte-order mark', 'binary', Buffer.of(0xef, 0xbb, 0xbf), '77u/'],
  ['a GUID', 'guid', Buffer.from('ABCDEFGHIJKLMNOP'), '44434241-4645-4847-494a-4b4c4d4e4f50'],
  ['a GUID as text', 'guid', '44434241-4645-4847-494A-4B4C4D4E4F50', '44434241-4645-4847-494a-4b4c4d4e4f50'],
  ['a short GUID', 'guid', Buffer.alloc(15), undefined],
  ['a SID', 'sid', Buffer.from('01020000000000052000000020020000', 'hex'), 'S-1-5-32-544'],
  ['a SID that is cut short', 'sid', Buffer.from('010200000000000520000000', 'hex'), undefined],
  ['a time in hours', 'time', '2031040509Z', '2031-04-05T09:00:00.000Z'],
  ['a fraction of a second', 'time', '20310405093000.25Z', '2031-04-05T09:30:00.250Z'],
  ['a fraction of a minute', 'time', '203104050930,5Z', '2031-04-05T09:30:30.000Z'],
  ['a fraction of an hour', 'time', '2031040509.29Z', '2031-04-05T09:17:24.000Z'],
  ['a long fraction', 'time', '99991231235959.9999999999Z', '9999-12-31T23:59:59.999Z'],
  ['an offset', 'time', '20310405150000+0530', '2031-04-05T09:30:00.000Z'],
  ['an offset in hours', 'time', '20310405043000-05', '2031-04-05T09:30:00.000Z'],
  ['a leap second', 'time', '20161231235960Z', '2017-01-01T00:00:00.000Z'],
  ['the year 0', 'time', '000001010000Z', '0000-01-01T00:00:00.000Z'],
  ['the year 99', 'time', '00990101000000Z', '0099-01-01T00:00:00.000Z'],
  ['a UTC time', 'time', '310405091000Z', '2031-04-05T09:10:00.000Z'],
  ['a UTC time of the last century', 'time', '9904050930+0100', '1999-04-05T08:30:00.000Z'],
  ['30 February', 'time', '20310230000000Z', undefined],
  ['a time with no zone', 'time', '20310405093000', undefined],
  ['words for a time', 'time', 'next week', undefined],
  ['a FILETIME', 'fileTime', '116444736000019999', '1970-01-01T00:00:00.001Z'],
  ['the largest FILETIME', 'fileTime', '9223372036854775807', null],
  ['the FILETIME 0', 'fileTime', '0', null],
  ['a duration for a FILETIME', 'fileTime', '-36000000000', undefined],
  ['an integer', 'integer', '-0042', -42],
  ['an integer beyond 2^53', 'integer', '9007199254740993', '9007199254740993'],
  ['an empty integer', 'integer', '', undefined],
  ['an exponent', 'integer', '1e3', undefined],
  ['a small large integer', 'largeInteger', '7', '7'],
  ['a Boolean', 'boolean', 'FALSE', false],
  ['"yes" for a Boolean', 'boolean', 'yes', undefined],
  ['a postal address', 'postalAddress', String.raw`\241 Shop$a\5c24`, '$1 Shop\na\\24'],
  ['a name with a UID', 'nameAndUid', "uid=pia,dc=test#'0101'B", 'uid=pia,dc=test'],
  ['a name that only looks so', 'nameAndUid', String.raw`cn=a\#'01'B`, String.raw`cn=a\#'01'B`],
])('decodes %s', (_, kind, value, expected) => {
  expect(decode(kind, value)).toBe(expected);
});

test('the syntax settles a time that can be read in two ways', () => {
  expect(decode('time', '200405091000Z', UTC_TIME)).toBe('2020-04-05T09:10:00.000Z');
  expect(decode('time', '200405091000Z', type('whenCreated').syntax)).toBe('2004-05-09T10:00:00.000Z');
});

test.each([
  { name: 'whenCreated', value: '2031-04-05T15:00+05:30', expected: '20310405093000.0Z' },
  { name: 'whenCreated', value: '2031-04-05', expected: '20310405000000.0Z' },
  { name: 'utc', value: '2031-04-05T09:30:00Z', expected: '310405093000Z' },
  { name: 'isDeleted', value: true, expected: 'TRUE' },
])('encodes $value for $name', ({ name, value, expected }) => {
  expect(encode(type(name), value)).toBe(expected);
});

test.each([
  { name: 'whenCreated', value: '2031-02-30T00:00:00Z' },
  { name: 'whenCreated', value: '2031-04-05T09:30:00' },
  { name: 'utc', value: '2050-01-01' },
  { name: 'pwdLastSet', value: '1600-01-01' },
  { name: 'uidNumber', value: 1.5 },
  { name: 'uidNumber', value: 2 ** 53 },
  { name: 'objectGUID', value: 'ABCDEFGHIJKLMNOP' },
  { name: 'objectSid', value: 'S-1-5-4294967296' },
  { name: 'jpegPhoto', value: 'not base64!' },
])('refuses $value for $name', ({ name, value }) => {
  expect(() => encode(type(name), value)).toThrow(`"${value}" does not suit ${name}, which takes `);
});

test.each([
  { value: '2031-04-05T09:30:00Z', expected: '20310405093000Z' },
  { value: '2031-04-05T09:30:00.25Z', expected: '20310405093000.25Z' },
])('on servers other than Active Directory, $value is $expected', ({ value, expected }) => {
  const standard = new Subschema(standardDefinitions('standard'));
  expect(encode(standard.attribute('createTimestamp')!, value)).toBe(expected);
});

test("a refusal does not repeat a secret's value", () => {
  expect(() => encode(type('userPassword'), 'hunter2!')).toThrow(
    new DirgraphError('BAD_USER_INPUT', 'The value does not suit userPassword, which takes base64.'),
  );
});

const timesFrom = (first: string) =>
  fc
    .date({ min: new Date(first), max: new Date('9999-12-31'), noInvalidDate: true })
    .map((date) => date.toISOString());

test.each<[string, fc.Arbitrary<string | number | boolean>]>([
  ['cn', fc.string({ unit: 'grapheme' })],
  ['postalAddress', fc.string({ unit: fc.constantFrom(...'$\\\n245Cc ') })],
  ['isDeleted', fc.boolean()],
  ['uidNumber', fc.oneof(fc.maxSafeInteger(), fc.bigInt({ min: 2n ** 53n }).map(String))],
  ['uSNChanged', fc.bigInt().map(String)],
  ['whenCreated', timesFrom('0000-01-01')],
  ['pwdLastSet', timesFrom('1601-01-02')],
  ['objectGUID', fc.uuid()],
  ['objectSid', fc.array(fc.nat(2 ** 32 - 1), { minLength: 1 }).map((parts) => `S-1-${parts.join('-')}`)],
  ['jpegPhoto', fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('base64'))],
])('values of %s survive the round trip', (name, values) => {
  fc.assert(
    fc.property(values, (value) => {
      expect(decode(type(name).kind, encode(type(name), value))).toBe(value);
    }),
    fuzzParameters,
  );
});
