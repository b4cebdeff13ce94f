import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { type Definitions, definitionsIn, mergeDefinitions, Subschema } from '../../src/ldap/subschema.js';
import { fuzzParameters } from '../support/fuzz.js';

const S = '1.3.6.1.4.1.1466.115.121.1';

function definitions(attributeTypes: string[], objectClasses: string[] = [], dITContentRules: string[] = []) {
  return { attributeTypes, objectClasses, dITContentRules } satisfies Definitions;
}

function names(items: Iterable<{ name: string }>): string[] {
  return [...items].map(({ name }) => name);
}

const TYPES = [
  `( 2.5.4.41 NAME 'name' EQUALITY caseIgnoreMatch SUBSTR caseIgnoreSubstringsMatch SYNTAX ${S}.15{99} )`,
  "( 2.5.4.3 NAME ( 'commonName' 'CN' ) SUP name )",
  "( x-tag-oid NAME 'tag' SUP 2.5.4.3 EQUALITY caseExactMatch SINGLE-VALUE )",
  `( 1.9.1 NAME 'blob' SYNTAX ${S}.40 )`,
];

describe('attribute types', () => {
  const subschema = new Subschema(definitions(TYPES));

  test.each(['cn', 'COMMONNAME', '2.5.4.3', 'OID.2.5.4.03', 'cn;lang-fi'])('%s is cn', (description) => {
    expect(subschema.attribute(description)?.name).toBe('cn');
  });

  test('inherit their syntax and rules, and know their descendants', () => {
    expect(subschema.attribute('tag')).toMatchObject({
      syntax: `${S}.15`,
      equality: 'caseExactMatch',
      substrings: 'caseIgnoreSubstringsMatch',
      ordering: undefined,
      singleValue: true,
    });
    expect(names(subschema.attribute('name')!.subtypes)).toEqual(['cn', 'tag']);
  });

  test('decide whether case matters in a DN', () => {
    expect(subschema.dn('TAG=A').key).toBe(subschema.dn('tag=A').key);
    expect(subschema.dn('tag=A').key).not.toBe(subschema.dn('tag=a').key);
  });

  test.each([
    { description: 'commonName;X-b;Lang-FI', key: 'cn;lang-fi;x-b' },
    { description: 'blob;binary', key: 'blob' },
    { description: 'Member;Range=0-1499', key: 'member' },
  ])('the key of $description is $key', ({ description, key }) => {
    expect(subschema.keyOf(description)).toBe(key);
  });

  test.each([
    { schema: 'names no rules', extra: '' },
    { schema: 'names origins', extra: "EQUALITY integerMatch X-ORIGIN 'x'" },
  ])('take their rules from the syntax where the schema $schema', ({ extra }) => {
    const other = new Subschema(definitions([`( 1.1 NAME 'a' SYNTAX '${S}.27' ${extra} )`]));
    expect(other.attribute('a')).toMatchObject({
      equality: 'integerMatch',
      ordering: 'integerOrderingMatch',
    });
  });

  test.each([
    { name: 'objectGUID', syntax: `${S}.40`, kind: 'guid' },
    { name: 'guid', syntax: `${S}.15`, kind: 'string' },
    { name: 'sIDHistory', syntax: `${S}.40`, kind: 'sid' },
    { name: 'pwdLastSet', syntax: '1.2.840.113556.1.4.906', kind: 'fileTime' },
    { name: 'uSNChanged', syntax: '1.2.840.113556.1.4.906', kind: 'largeInteger' },
    { name: 'creationTime', syntax: `${S}.24`, kind: 'time' },
    { name: 'wellKnownObjects', syntax: '1.2.840.113556.1.4.903', kind: 'string' },
    { name: 'jpegPhoto', syntax: `${S}.15`, kind: 'binary' },
    { name: 'sshPublicKey', syntax: `${S}.40`, kind: 'binary' },
    { name: 'entryUUID', syntax: '1.3.6.1.1.16.1', kind: 'string' },
    { name: 'forced', syntax: `${S}.15`, kind: 'binary' },
  ])('$name with the syntax $syntax is of the kind $kind', ({ name, syntax, kind }) => {
    const other = new Subschema(definitions([`( 1.1 NAME '${name}' SYNTAX ${syntax} )`]), {
      binary: ['Forced'],
    });
    expect(other.attribute(name)?.kind).toBe(kind);
  });
});

describe('object classes', () => {
  const subschema = new Subschema(
    definitions(
      TYPES,
      [
        "( 2.5.6.0 NAME 'top' ABSTRACT )",
        "( 1.8.1 NAME 'kite' SUP 2.5.6.0 MUST cn MAY ( tail $ blob ) )",
        "( 1.8.2 NAME 'boxKite' SUP kite STRUCTURAL MAY commonName )",
        "( 1.8.3 NAME 'painted' AUXILIARY )",
      ],
      ["( 1.8.2 NAME 'boxKite' AUX ( painted $ absent ) MAY tag NOT blob )"],
    ),
  );

  test('have what they inherit and what their content rule says', () => {
    const { lineage, must, may, auxiliaries } = subschema.objectClass(' BOXKITE ')!;
    expect([lineage, must, may, auxiliaries].map(names)).toEqual([
      ['boxKite', 'kite', 'top'],
      ['cn'],
      ['tail', 'tag'],
      ['painted'],
    ]);
  });

  test('are structural unless they say otherwise', () => {
    expect(subschema.objectClass('kite')?.kind).toBe('structural');
  });

  test('may name an undefined attribute, which is a string', () => {
    expect(subschema.attribute('tail')).toMatchObject({ kind: 'string', equality: 'caseIgnoreMatch' });
    expect(subschema.warnings).toEqual([]);
  });
});

describe('odd definitions', () => {
  test('one that is malformed or repeats a name is skipped with a warning', () => {
    const subschema = new Subschema(definitions(["( 1.1 NAME 'a )", "( 1.2 NAME 'b' )", "( 1.3 NAME 'B' )"]));
    expect(names(subschema.attributeTypes)).toEqual(['b']);
    expect(subschema.warnings).toEqual([
      `The attribute type "( 1.1 NAME 'a )" is skipped: a quote is not closed.`,
      `The attribute type "( 1.3 NAME 'B' )" is skipped: an earlier one has the same name.`,
    ]);
  });

  test('two may share an OID, and one may have no name', () => {
    const subschema = new Subschema(definitions(["( 1.1 NAME 'a' )", "( 1.1 NAME 'b' )", '( 1.2 )']));
    expect(['1.1', 'b', '1.2'].map((label) => subschema.attribute(label)?.name)).toEqual(['a', 'b', '1.2']);
  });

  test('a circle of superiors ends, with warnings', () => {
    const circle = ["( 1.1 NAME 'a' SUP b )", "( 1.2 NAME 'b' SUP a )"];
    const subschema = new Subschema(definitions(circle, circle));
    expect(subschema.attribute('a')?.superior).toBeUndefined();
    expect(names(subschema.objectClass('a')!.lineage)).toEqual(['a', 'b']);
    expect(subschema.warnings).toHaveLength(4);
  });

  test('a chain past the limit is cut, with warnings', () => {
    const chain = Array.from(
      { length: 100 },
      (_, n) => `( 1.${n} NAME 'a${n}' ${n ? `SUP a${n - 1}` : ''} )`,
    );
    const subschema = new Subschema(definitions(chain, chain));
    expect(subschema.objectClass('a63')?.lineage.size).toBe(64);
    expect(subschema.objectClass('a99')?.lineage.size).toBe(1);
    expect(subschema.warnings.at(-1)).toBe(
      'The object class "a99" has more than 64 superiors, so it inherits nothing.',
    );
  });

  test('any text is either read or warned of', () => {
    const pieces = fc.constantFrom(
      ...'()$\' "\\{'.split(''),
      ..." NAME| SUP| MAY| DESC| a| b| 'a'| 'b'| top".split('|'),
    );
    const text = fc.string({ unit: pieces }).chain((body) => fc.constantFrom(body, `( 1.1 ${body} )`));
    fc.assert(
      fc.property(fc.array(text), (texts) => {
        const { objectClasses, warnings } = new Subschema(definitions([], texts));
        const skipped = warnings.filter((warning) => warning.includes('" is skipped: '));
        expect(objectClasses.length + skipped.length).toBe(new Set(texts).size);
        const whole = new Subschema(mergeDefinitions(definitions(texts, texts, texts), definitions(texts)));
        for (const type of whole.attributeTypes) expect(type.subtypes).not.toContain(type);
      }),
      fuzzParameters,
    );
  });
});

test('an entry has its attributes merged, as text or bytes by the schema', () => {
  const subschema = new Subschema(definitions(TYPES));
  const marked = Buffer.from('\ufeffphoto');
  const entry = subschema.entry(subschema.dn('cn=Pia'), [
    ['commonName', [Buffer.from('Pía')]],
    ['CN', ['P', Buffer.of(0xff)]],
    ['cn;Lang-FI', ['Piia']],
    ['blob;binary', ['text']],
    ['jpegPhoto', [marked]],
    ['doorCode', [Buffer.from('7')]],
    ['tag', []],
    ['userPassword', ['hunter2']],
  ]);
  expect(Object.fromEntries(entry.attributes)).toEqual({
    cn: { name: 'cn', values: ['Pía', 'P', Buffer.of(0xff)] },
    'cn;lang-fi': { name: 'cn;lang-fi', values: ['Piia'] },
    blob: { name: 'blob', values: [Buffer.from('text')] },
    jpegphoto: { name: 'jpegPhoto', values: [marked] },
    doorcode: { name: 'doorCode', values: ['7'] },
  });
});

test("a dump of OpenLDAP's configuration has its OID macros expanded", () => {
  const attributes: [string, string][] = [
    ['olcObjectIdentifier', '{0}Wren 1.9'],
    ['olcObjectIdentifier', '{1}WrenTypes Wren:1'],
    ['olcObjectIdentifier', `{2}Number ${S}.27`],
    ['olcAttributeTypes', "{0}( WrenTypes:4 NAME 'floor' SYNTAX Number{4} )"],
    ['olcAttributeTypes', "{1}( WrenTypes:5 NAME 'pilot' SUP distinguishedName )"],
    ['olcObjectClasses', "{0}( Wren:2.1 NAME 'desk' SUP top MAY floor )"],
  ];
  const subschema = new Subschema(definitionsIn([{ dn: 'cn={4}wren', line: 1, attributes }]));
  expect(subschema.attribute('1.9.1.4')).toMatchObject({ name: 'floor', kind: 'integer' });
  expect(subschema.attribute('pilot')?.kind).toBe('dn');
  expect(subschema.objectClass('1.9.2.1')?.name).toBe('desk');
});

test('in a merge the earlier definition keeps a name', () => {
  const merged = mergeDefinitions(
    definitions(["( 1.1 NAME 'a' )", "( 1.2 NAME 'streetAddress' )"]),
    definitions(["( 1.3 NAME 'A' )", "( 1.4 NAME ( 'street' 'streetAddress' ) )"]),
  );
  expect(merged.attributeTypes).toEqual([
    "( 1.1 NAME 'a' )",
    "( 1.2 NAME 'streetAddress' )",
    "( 1.4 NAME 'street' )",
  ]);
});
