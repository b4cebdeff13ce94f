import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDn } from '../../src/ldap/dn.js';
import { Entry, type Value } from '../../src/ldap/entry.js';
import { SetupError } from '../../src/common/errors.js';
import { MAX_LDIF_LINE_BYTES } from '../../src/ldap/ldif-lines.js';
import { parseLdif } from '../../src/ldap/parse-ldif.js';
import { printLdif } from '../../src/ldap/print-ldif.js';
import { fuzzParameters } from '../support/fuzz.js';
import { shortStrings } from '../support/short-strings.js';

function read(input: string | Buffer): { records: [string, [string, Value][]][]; warnings: string[] } {
  const warnings: string[] = [];
  const parsed = parseLdif(Buffer.from(input), { file: 'a.ldif', warn: (text) => warnings.push(text) });
  return { records: [...parsed].map(({ dn, attributes }) => [dn, attributes]), warnings };
}

const CLEAN = 'dn: cn=Zoë,dc=t\ncn: Zoë\nsn: Lee\n\ndn: dc=t\ndc: t\n';
const utf16 = (text: string): Buffer => Buffer.from(text, 'utf16le');
const latin1 = (text: string): Buffer => Buffer.from(text, 'latin1');

test('records have their DN, first line and values', () => {
  const text = '# a\n b\ndn: dc=t\na:\nb:  x \nc;binary:: /9j/\nd::\ne:< file:e\nchangeType: modify\n';
  expect([...parseLdif(Buffer.from(text), { file: 'a', readUrl: (url) => Buffer.from(url) })]).toEqual([
    {
      dn: 'dc=t',
      line: 3,
      attributes: [
        ['a', ''],
        ['b', 'x '],
        ['c;binary', Buffer.from([0xff, 0xd8, 0xff])],
        ['d', Buffer.alloc(0)],
        ['e', Buffer.from('file:e')],
        ['changeType', 'modify'],
      ],
    },
  ]);
});

test.each<[string, string | Buffer]>([
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['the seams of joined files', `\ufeffversion: 1\n${CLEAN.replace('\n\n', '\n\n\ufeffversion: 1\n')}`],
  ['UTF-16LE', utf16(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`)],
  ['UTF-16BE', utf16(`\ufeff${CLEAN}`).swap16()],
  ['UTF-16 with no mark', utf16(CLEAN)],
  ['no last newline', CLEAN.trimEnd()],
  ['comments inside an entry', CLEAN.replace('sn:', '# folded\n comment\nsn:')],
  ['a Latin-1 comment', Buffer.concat([latin1('# Zoë\n'), Buffer.from(CLEAN)])],
  ['a fold inside a character', latin1(Buffer.from(CLEAN).toString('latin1').replaceAll('\xc3', '\xc3\n '))],
  ['a fold inside a name', CLEAN.replace('sn: Lee', 's\n n:\n  \n Lee')],
  ['white space on blank lines', `${CLEAN.replace('\n\n', '\n  \n\t\n')} \n`],
  [
    'a base64 DN, as ldifde folds it',
    CLEAN.replace('dn: cn=Zoë,dc=t', `dn:: \n ${Buffer.from('cn=Zoë,dc=t').toString('base64')}`),
  ],
  ['changetype: add', CLEAN.replace(/^dn.*\n/gm, '$&control: 1.2.3 false\nchangetype: add\n')],
  [
    "ldapsearch's report",
    `${CLEAN}\nref: ldap://far/\n\nsearch: 2\nresult: 0 Success\ncontrol: 1.2 false MA==\npagedresults: cookie=\n`,
  ],
])('a file with %s reads as the clean one', (_, input) => {
  expect(read(input)).toEqual({ records: read(CLEAN).records, warnings: [] });
});

test.each([
  [
    'search: 2\nresult: 4 Size limit exceeded',
    'line 9: the dump is cut short, as the search ended with "4 Size limit exceeded".',
  ],
  [
    'Time limit exceeded (3)',
    'line 8: the dump is cut short, as the search ended with "Time limit exceeded (3)".',
  ],
  ['search: 2\npagedresults: cookie=AQ==', 'line 9: the dump is cut short, as the search had more pages.'],
])('a dump that ends in %j loads with a warning', (report, warning) => {
  expect(read(`${CLEAN}\n${report}\n`)).toEqual({
    records: read(CLEAN).records,
    warnings: [`a.ldif, ${warning}`],
  });
});

test.each<[string, string | Buffer, RegExp]>([
  ['a change', 'dn: dc=t\nchangetype: modify\n', /line 2: "changetype: modify" describes a change/],
  ['no blank line', 'dn: dc=t\ndc: t\ndn: dc=u\n', /line 3: a record begins inside that of line 1/],
  ['a stray blank line', 'dn: dc=t\n\nuserPassword: hunter2\n', /line 3: expected "dn:"/],
  ['an indent', '\n  dn: dc=t\n', /line 2: this line is indented/],
  ['a broken fold', 'dn: dc=t\nuserPassword: a\nhunter2\n', /line 3: expected "attribute: value"/],
  ['bad base64', 'dn: dc=t\nuserPassword:: hunter2!\n', /line 2: the value of "userPassword" is not base64/],
  ['cut base64', 'dn: dc=t\njpegPhoto:: /9j/4A', /line 2: .* or is cut short/],
  [
    'Latin-1',
    latin1('dn: dc=t\nuserPassword: hunter2é\n'),
    /line 2: the text is not UTF-8; it may be Latin-1/,
  ],
  ['a Latin-1 DN in base64', 'dn:: Y2496Q==\n', /line 1: the DN is in base64/],
  ['cut UTF-16', utf16('\ufeffdn: dc=t\ndc: t').subarray(0, -1), /line 2: the file begins as UTF-16/],
  ['another version', 'version: 2\n', /line 1: only LDIF version 1/],
  ['a URL, with nothing to read it', 'dn: dc=t\na:< file:a\n', /line 2: "a" cannot come from a URL/],
])('a file with %s is refused by file, line and cause, with no value quoted', (_, input, message) => {
  expect(() => read(input)).toThrow(SetupError);
  expect(() => read(input)).toThrow(message);
  expect(() => read(input)).toThrow(/^a\.ldif, (?!.*hunter2)/);
});

test('a line has a limit', () => {
  const bytes = Buffer.alloc(MAX_LDIF_LINE_BYTES + 1, 'a');
  expect(() => [...parseLdif(bytes, { file: 'a' })]).toThrow('limit of 128 MB');
});

const print = (values: Value[]): string =>
  printLdif(Entry.of(parseDn('cn=Zoë'), [['cn', { name: 'cn', values }]]));

function expectRoundTrip(values: Value[]): void {
  const text = print(values);
  const hex = (value: Value): string => Buffer.from(value).toString('hex');
  expect(text).toMatch(/^(?:[ -~]{1,76}\n)+$/);
  expect(read(text).records.map(([dn, pairs]) => [dn, pairs.map(([, value]) => hex(value))])).toEqual([
    ['cn=Zoë', values.map(hex)],
  ]);
}

test('a record is printed as plain text wherever that is safe', () => {
  expect(print(['a: b', '', ':a', 'x'.repeat(73)])).toBe(
    `dn:: Y249Wm/Dqw==\ncn: a: b\ncn:\ncn:: OmE=\ncn: ${'x'.repeat(72)}\n x\n`,
  );
});

test('every short value survives printing and parsing, wherever the fold falls', () => {
  const values = [...shortStrings([...'a :<#\n\r\0é'], 4)];
  expectRoundTrip([...values, ...values.map((value) => 'x'.repeat(70) + value), `a${' '.repeat(300)}a`]);
});

test('any values survive printing and parsing', () => {
  const value = fc.oneof(
    fc.string({ size: 'medium' }),
    fc.string({ unit: 'binary' }),
    fc.uint8Array({ size: 'medium' }).map((bytes) => Buffer.from(bytes)),
  );
  fc.assert(fc.property(fc.array(value, { minLength: 1 }), expectRoundTrip), fuzzParameters);
});

test('any bytes are read or refused', () => {
  const unit = fc.constantFrom(
    ...'\n\r :<#\t\0\xff\xfe\xc3=a',
    'dn: dc=t\n',
    'a: b\n',
    '\xef\xbb\xbf',
    'changetype',
    'QQ==',
  );
  const property = fc.property(fc.string({ unit }), (text) => {
    try {
      return read(latin1(text)).records.every(([dn]) => typeof dn === 'string');
    } catch (error) {
      return error instanceof SetupError;
    }
  });
  fc.assert(property, fuzzParameters);
});
