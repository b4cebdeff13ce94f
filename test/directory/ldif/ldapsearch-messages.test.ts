/** Output of the real ldapsearch, saved with `2>&1`: prompts, banners and controls around the entries. */
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { findProgram } from '../../servers/programs.js';
import { type Slapd, startSlapd } from '../../servers/slapd.js';
import { spawnCommand } from '../../support/cli.js';
import { parseLdif } from '../../../src/ldap/parse-ldif.js';
import { record } from './dumps.js';

const BASE = 'dc=example,dc=com';
const person = (uid: string) =>
  record(
    `uid=${uid},${BASE}`,
    'objectClass: account',
    `uid: ${uid}`,
    `seeAlso: ${BASE}`,
    'description: A (4)',
  );
const ENTRIES = record(BASE, 'objectClass: domain', 'dc: example') + [...'abcde'].map(person).join('');
const REFERRAL = record(
  `ou=far,${BASE}`,
  ...['objectClass: referral', 'objectClass: extensibleObject', 'ou: far', 'ref: ldap://ldap.example.com/'],
);

let slapd: Slapd;
let socketUrl: string;
beforeAll(async () => {
  socketUrl = `ldapi://${encodeURIComponent(`/tmp/dirgraph-ldapsearch-${process.pid}.sock`)}`;
  slapd = await startSlapd({
    ldif: ENTRIES + REFERRAL,
    listeners: [socketUrl],
    modules: ['syncprov', 'sssvlv', 'deref'],
    databaseConfig: 'overlay syncprov\noverlay sssvlv\noverlay deref',
  });
});
afterAll(async () => {
  // Stopped first, so that it removes its socket.
  await slapd.stop();
  await slapd.close();
});

async function saved(args: string[]): Promise<string> {
  const bind = args.includes('-Y')
    ? ['-H', socketUrl]
    : ['-x', '-H', slapd.url, '-D', slapd.bindDn, '-w', slapd.bindPassword];
  const command = ['sh', '-c', '"$@" 2>&1', 'sh', findProgram('ldapsearch'), ...bind, '-b', BASE, ...args];
  const { child, exited } = spawnCommand(command, { env: { LDAPNOINIT: '1' } });
  child.stdin.end();
  return (await exited).stdout;
}

function read(ldif: string) {
  const warnings: string[] = [];
  const records = [...parseLdif(Buffer.from(ldif), { file: 'a.ldif', warn: (text) => warnings.push(text) })];
  return { entries: Object.fromEntries(records.map(({ dn, attributes }) => [dn, attributes])), warnings };
}

describe.each([[''], ['-L'], ['-LL'], ['-LLL']])('ldapsearch %s', (mode) => {
  const search = (args: string) => saved(`${mode} ${args}`.trim().split(' '));

  test.each([
    { what: 'the paging prompt', args: '-E pr=2' },
    { what: 'paging with no prompt', args: '-E pr=2/noprompt' },
    { what: 'verbose output on each page', args: '-v -E pr=2' },
    { what: 'a SASL banner', args: '-Y EXTERNAL' },
    { what: 'a StartTLS that failed', args: '-Z' },
    { what: 'sorting', args: '-E sss=uid:caseIgnoreOrderingMatch' },
    { what: 'content sync controls', args: '-E sync=ro' },
    { what: 'dereference controls', args: '-E deref=seeAlso:dc' },
    { what: 'controls on the bind', args: '-e ppolicy -e bauthzid' },
    { what: 'user-friendly names', args: '-u' },
  ])('with $what gives the entries and nothing else', async ({ args }) => {
    expect(read(await search(args))).toEqual(read(ENTRIES));
  });

  test.each([
    { what: 'its result', args: '-E pr=2/noprompt' },
    { what: 'a SASL banner', args: '-v -Y EXTERNAL' },
    { what: 'a size limit', args: '-z 2' },
  ])('with $what and a space at the end of every line gives the same attributes', async ({ args }) => {
    const output = await search(args);
    const padded = read(output.replaceAll('\n', ' \n'));
    const names = ({ entries }: typeof padded) =>
      Object.entries(entries).map(([dn, attributes]) => [dn.trimEnd(), attributes.map(([name]) => name)]);
    expect(names(padded)).toEqual(names(read(output)));
    expect(padded.warnings).toHaveLength(read(output).warnings.length);
  });

  test('with a virtual list view gives its window', async () => {
    const output = await search('-E sss=uid:caseIgnoreOrderingMatch -E vlv=0/9/1/0 (uid=*)');
    expect(output).toContain('Enter for the next window');
    expect(read(output).entries).toEqual(read([...'abcde'].map(person).join('')).entries);
  });

  test('under a size limit warns', async () => {
    const { entries, warnings } = read(await search('-z 2'));
    expect(entries).toEqual(read(ENTRIES.split(person('b'))[0]!).entries);
    expect(warnings).toEqual([expect.stringMatching(/cut short.*Size limit exceeded/)]);
  });

  test('with a base that does not exist warns', async () => {
    expect(read(await search(`-b ou=absent,${BASE}`))).toEqual({
      entries: {},
      warnings: [expect.stringContaining('No such object')],
    });
  });

  test('interrupted at the paging prompt warns', async () => {
    const [firstPage] = /^.*?Press .*?\n/s.exec(await search('-E pr=2'))!;
    expect(read(firstPage).warnings).toEqual([expect.stringContaining('the search had more pages')]);
  });
});

test('a password prompt on the line of the first DN is skipped, also where two dumps are joined', () => {
  const prompted = (ldif: string) => `Enter LDAP Password: ${ldif}`;
  expect(read(prompted(ENTRIES) + prompted(person('f')))).toEqual(read(ENTRIES + person('f')));
});

test('a lost connection is a warning, and no attribute of the last entry', () => {
  expect(read(`${ENTRIES.trimEnd()}\nldap_result: Can't contact LDAP server (-1)\n`)).toEqual({
    entries: read(ENTRIES).entries,
    warnings: [expect.stringMatching(/cut short.*Can't contact/)],
  });
});

test("attributes named like ldapsearch's fields stay", () => {
  const lines = ['control: manual', 'filter: a', 'result: 4 b', 'text: c', 'Referral: d'];
  expect(read(record(BASE, ...lines)).entries[BASE]).toEqual(lines.map((line) => line.split(': ')));
});

test.each([
  { line: '$ ldapsearch -x', says: 'Remove this line, or make it a comment' },
  { line: "attributetype ( 1.1 NAME 'a' )", says: 'Give it with --subschema' },
])('the stray line $line gets the advice that fits it', ({ line, says }) => {
  expect(() => read(`${line}\n\n${ENTRIES}`)).toThrow(says);
});

test('a page size that was typed at the prompt is ignored, and no other stray number is', () => {
  const prompt = 'Press [size] Enter for the next {2|size} entries.\n';
  expect(read(`${person('a')}${prompt}50\n${person('b')}`)).toEqual(read(person('a') + person('b')));
  expect(() => read(`${person('a')}50\n${person('b')}`)).toThrow('Remove this line');
});
