/** `--subschema` takes every form in which OpenLDAP keeps definitions. */
import { existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { readDefinitions } from '../../src/directory/standard-definitions.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { run } from '../servers/programs.js';
import { SCHEMA_FOLDERS } from '../servers/slapd.js';
import { folderOf } from '../support/cleanup.js';
import { startGateway } from '../support/gateway.js';
import { record } from './ldif/dumps.js';

const INSTALLED = SCHEMA_FOLDERS.find((folder) => existsSync(folder))!;

const MACROS = 'objectidentifier Acme 1.3.6.1.4.1.32473\nobjectIdentifier\tAcmeAttr\tAcme:1\n';
const DEFINITIONS = `
attributetype ( AcmeAttr:1 NAME 'badgeNumber'
\tDESC 'Printed as #123 (on the back'
\tSYNTAX OMsInteger SINGLE-VALUE )

#attributetype ( AcmeAttr:2
\tNAME 'retired' SUP name )

objectClass ( Acme:2.1 NAME 'badgeHolder' AUXILIARY
  MAY ( badgeNumber $
    description ) )
`;
const SCHEMA = `# Acme's schema\n${MACROS}${DEFINITIONS}`;

const TYPE = "( 1.3.6.1.4.1.32473.1.1 NAME 'badgeNumber' SYNTAX 1.3.6.1.4.1.1466.115.121.1.27 )";
const CLASS = "( 1.3.6.1.4.1.32473.2.1 NAME 'badgeHolder' AUXILIARY MAY ( badgeNumber $ description ) )";
const CONFIG_LDIF = record(
  'cn={4}acme,cn=schema,cn=config',
  'olcObjectIdentifier: {0}Acme 1.3.6.1.4.1.32473',
  "olcAttributeTypes: {0}( Acme:1.1 NAME 'badgeNumber'\n  SYNTAX OMsInteger )",
  `olcObjectClasses: {0}${CLASS}`,
);

function summaryOf(path: string) {
  const subschema = new Subschema(readDefinitions(path));
  return {
    warnings: subschema.warnings,
    types: subschema.attributeTypes
      .filter(({ syntax }) => syntax)
      .map((type) => `${type.oid} ${type.name} ${type.kind}`),
    classes: subschema.objectClasses.map(
      ({ oid, name, may }) => `${oid} ${name} ${may.map((type) => type.name)}`,
    ),
  };
}

test.each<{ form: string; files: Record<string, string | Buffer>; path?: string }>([
  { form: 'a .schema file', files: { 'a.schema': SCHEMA } },
  { form: 'a .schema file by another name', files: { 'a.ldif': SCHEMA } },
  {
    form: 'CRLF and a byte-order mark',
    files: { a: `\uFEFF${(MACROS + DEFINITIONS).replaceAll('\n', '\r\n')}` },
  },
  { form: 'text that is indented throughout', files: { a: SCHEMA.replaceAll(/^/gm, '    ') } },
  { form: 'UTF-16', files: { a: Buffer.from(`\uFEFF${SCHEMA}`, 'utf16le') } },
  { form: 'a comment in Latin-1', files: { a: Buffer.from(`# Zoë\n${SCHEMA}`, 'latin1') } },
  {
    form: 'comments within a definition',
    files: { a: SCHEMA.replace('\tSYNTAX', '#\tSUP name\n\t# a (\n\n\tSYNTAX') },
  },
  { form: 'a backslash that continues a line', files: { a: SCHEMA.replace('\n\tSYNTAX', ' \\\nSYNTAX') } },
  {
    form: 'slapd.conf, with includes',
    files: {
      'slapd.conf':
        'include "schema/oids"\ninclude schema/a\ndatabase mdb\nrootpw (secret\naccess to *\n by * read\n',
      'schema/oids': `${MACROS}include ../slapd.conf\n`,
      'schema/a': DEFINITIONS,
    },
  },
  { form: 'cn=config LDIF', files: { 'a.ldif': CONFIG_LDIF } },
  {
    form: 'slapd.ldif, with includes',
    files: {
      'slapd.ldif': `${record('cn=config', 'cn: config')}include: file:a.ldif\n`,
      'a.ldif': CONFIG_LDIF,
    },
  },
  {
    form: 'LDIF for ldapmodify',
    files: {
      a: record(
        'cn={4}acme,cn=schema,cn=config',
        'changetype: modify',
        ...['delete: olcAttributeTypes', "olcAttributeTypes: ( 1.1 NAME 'retired' SYNTAX 1.2 )", '-'],
        ...['add: olcAttributeTypes', `olcAttributeTypes: ${TYPE}`, '-'],
        ...['replace: olcObjectClasses', `olcObjectClasses: ${CLASS}`, '-'],
      ),
    },
  },
  {
    form: 'a folder, with macros in a later file',
    files: { 'a.schema': DEFINITIONS, 'a.ldif': CONFIG_LDIF, 'z.schema': MACROS, README: 'objectclass (' },
    path: '.',
  },
])('definitions are read from $form', ({ files, path = Object.keys(files)[0]! }) => {
  expect(summaryOf(join(folderOf(files), path))).toEqual({
    warnings: [],
    types: ['1.3.6.1.4.1.32473.1.1 badgeNumber integer'],
    classes: ['1.3.6.1.4.1.32473.2.1 badgeHolder badgeNumber,description'],
  });
});

test('a .schema file gives a dump its types, and a malformed definition is skipped with a warning', async () => {
  const folder = folderOf({
    'a.schema': `${SCHEMA}attributetype ( 9 9 1.2.3 NAME 'bad' )\natributetype ( 1.2.4 NAME 'typo' )\n`,
    'a.ldif': record(
      'cn=Pia',
      'objectClass: person',
      'objectClass: badgeHolder',
      'cn: Pia',
      'badgeNumber: 7',
    ),
  });
  const gateway = await startGateway({ ldif: folder, schema: { subschema: join(folder, 'a.schema') } });
  onTestFinished(gateway.close);
  expect(await gateway.data('{ person(dn: "cn=Pia") { ... on PersonEntry { badgeNumber } } }')).toEqual({
    person: { badgeNumber: 7 },
  });
  expect(gateway.logs.filter(({ level }) => level === 40).map(({ msg }) => msg)).toEqual([
    `The attribute type "( 9 9 1.2.3 NAME 'bad' )" is skipped: "9" is where a keyword belongs.`,
    expect.stringMatching(/"atributetype .* is skipped/),
  ]);
});

test('an include that is missing is named, with its line', () => {
  const file = join(folderOf({ 'slapd.conf': '# Schemas\ninclude absent.schema\n' }), 'slapd.conf');
  expect(() => readDefinitions(file)).toThrow(
    /absent.schema" cannot be read.*include at .*slapd.conf, line 2/,
  );
});

test('macros that refer to one another end', () => {
  const text =
    "objectidentifier a b:1\nobjectidentifier b a:1\nattributetype ( a:1 NAME 'x' SYNTAX OMsDN )\n";
  expect(summaryOf(join(folderOf({ a: text }), 'a')).types).toEqual([expect.stringMatching(/ x dn$/)]);
});

test.each(readdirSync(INSTALLED).filter((name) => /\.(schema|ldif)$/.test(name)))(
  "OpenLDAP's %s loads, with its macros expanded",
  (name) => {
    const { attributeTypes, objectClasses } = readDefinitions(join(INSTALLED, name));
    const written = readFileSync(join(INSTALLED, name), 'utf8').match(
      /^(?:(?:attributet?ype|objectclass)\s*\(|olc(?:AttributeTypes|ObjectClasses):)/gim,
    );
    expect([...attributeTypes, ...objectClasses]).toHaveLength(written!.length);
    const { types, classes, warnings } = summaryOf(join(INSTALLED, name));
    expect([...types, ...classes].filter((line) => !/^[\d.]+ /.test(line))).toEqual([]);
    // A file alone lacks the superclasses that others define, and dsee.schema misspells a directive.
    expect(warnings.filter((text) => text.includes('is skipped') && !text.includes('attributeype'))).toEqual(
      [],
    );
  },
);

test("OpenLDAP's whole schema folder loads", () => {
  expect(summaryOf(INSTALLED).types).toContain('0.9.2342.19200300.100.1.10 manager dn');
});

test('slapd.conf reads as the slapd.d that slapd converts it to', async () => {
  const standard = ['core', 'cosine', 'inetorgperson', 'nis', 'dyngroup', 'openldap', 'pmi', 'java', 'misc'];
  const folder = folderOf({
    'slapd.conf': `${standard.map((name) => `include ${INSTALLED}/${name}.schema\n`).join('')}${SCHEMA}`,
  });
  const [file, converted] = [join(folder, 'slapd.conf'), join(folder, 'slapd.d')];
  mkdirSync(converted);
  await run('slapcat', ['-f', file, '-F', converted, '-n', '0']);
  const [ours, slapds] = [summaryOf(file), summaryOf(converted)];
  expect(ours.types.length).toBeGreaterThan(100);
  // slapd.d may hold the built-in definitions too, which gives more types a syntax to inherit.
  expect(slapds.types).toEqual(expect.arrayContaining(ours.types));
  const names = ({ classes }: typeof ours) => classes.map((line) => line.split(' ', 2).join(' '));
  expect(names(slapds)).toEqual(expect.arrayContaining(names(ours)));
});
