import { Client, EqualityFilter, InvalidDNSyntaxError, NoSuchObjectError } from 'ldapts';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { chunks } from '../../src/common/lists.js';
import { equalityKey } from '../../src/ldap/matching.js';
import { readRootDse, ROOT_DSE_ATTRIBUTES } from '../../src/ldap/root-dse.js';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { FOLDINGS } from '../../src/ldap/folding.js';
import { Subschema } from '../../src/ldap/subschema.js';
import type { LdapServer } from '../servers/ldap-server.js';

/** A spelling, and the others that some folding or normalization takes it for. */
type Case = [text: string, others: string[]];

function otherSpellings(text: string): string[] {
  const cases = (each: string) => [
    each,
    each.toLowerCase(),
    each.toUpperCase(),
    each.toUpperCase().toLowerCase(),
  ];
  const forms = [text, text.normalize('NFC'), text.normalize('NFD'), text.normalize('NFKC')];
  return [...new Set(forms.flatMap(cases))].filter((other) => other !== text);
}

/** Every cased letter and every character that normalization changes. Hangul, which is regular, is sampled. */
function* characters(): Generator<Case> {
  for (let code = 0x41; code < 0x30000; code++) {
    if ((code >= 0xd800 && code < 0xe000) || (code >= 0xac00 && code <= 0xd7a3 && code % 97 !== 0)) continue;
    const character = String.fromCodePoint(code);
    const others = otherSpellings(character);
    if (others.length > 0) yield [character, others];
  }
}

const SEQUENCES: Case[] = [
  ['İ', ['i', 'I', 'ı']],
  ['ΟΣ', ['ος', 'οσ', 'Ος']],
  ['ß', ['ẞ']],
  ['Ǝ', ['ɘ']],
  ['Ⴀ', ['ა']],
  ['a\u0323\u0307', ['a\u0307\u0323', '\u1ea1\u0307']],
  // U+0350 is younger than Unicode 3.2.
  ['a\u0350\u0323', ['a\u0323\u0350']],
  ['J\u030c', ['j\u030c', '\u01f0']],
  ['I\u0307', ['İ', 'i']],
  ['ab', ['a\u00adb', 'a\u200bb', 'a\ufe0fb', 'a b']],
  ['a b', ['a  b', 'a\tb', 'a\u00a0 b', 'a\u3000b', 'a\u2028b']],
];

/** Each is a whole value, as spaces count differently at its ends. */
const ENDS: Case[] = [['end', [' end', 'end ', 'end\t', '\tend', 'end\u00a0', '\u3000end']]];

/** Many letters share one entry's name, and each question changes one of them. Samba allows 64 characters. */
const LETTERS_TO_A_NAME = 20;
const AT_ONCE = 50;

const hexEscaped = (text: string) =>
  text.replace(/[^\w\P{ASCII}]/gu, (char) => `\\${Buffer.from(char).toString('hex')}`);

/**
 * Asks the server which spellings name the same entry and match the same value, and compares that with the
 * vendor's folding. `keptApart` lists the spellings that the server equates and the folding does not.
 */
export function foldingContract(server: LdapServer, keptApart: { dns: string[]; values: string[] }): void {
  const client = new Client({ url: server.url });
  const parent = `ou=folding,${server.baseDn}`;
  const dnOf = (value: string) => `ou=${hexEscaped(value)},${parent}`;
  const names = [
    ...chunks([...characters()], LETTERS_TO_A_NAME).map((cases, at) => ({ cases, prefix: `${at}_` })),
    ...SEQUENCES.map((each, at) => ({ cases: [each], prefix: `s${at}_` })),
    ...ENDS.map((each) => ({ cases: [each], prefix: '' })),
  ].map(({ cases, prefix }) => {
    const texts = cases.map(([text]) => text);
    const nameOf = (parts: string[]) => (prefix ? `${prefix}${parts.join('_')}_` : parts.join());
    const questions = cases.flatMap(([text, others], at) =>
      others.map((other) => ({ pair: `${text} ${other}`, value: nameOf(texts.with(at, other)) })),
    );
    return { name: nameOf(texts), questions };
  });
  const questions = names.flatMap(({ name, questions }) => questions.map((each) => ({ ...each, name })));
  let subschema: Subschema;
  const conservative = new Subschema(standardDefinitions('standard'), { folding: FOLDINGS.conservative });

  beforeAll(async () => {
    await client.bind(server.rootDn, server.rootPassword);
    const { searchEntries } = await client.search('', {
      scope: 'base',
      attributes: [...ROOT_DSE_ATTRIBUTES],
    });
    const { vendor } = readRootDse(
      Object.entries(searchEntries[0]!).flatMap(([name, values]) =>
        [values].flat().map((value) => [name, value] as const),
      ),
    );
    subschema = new Subschema(standardDefinitions('standard'), { folding: vendor.folding });
    await client.add(parent, { objectClass: 'organizationalUnit', ou: 'folding' });
    for (const { name } of names)
      await client.add(dnOf(name), { objectClass: 'organizationalUnit', ou: name });
  }, 300_000);
  afterAll(() => client.unbind());

  async function finds(dn: string, value?: string): Promise<boolean> {
    const filter = value === undefined ? undefined : new EqualityFilter({ attribute: 'ou', value });
    try {
      const found = await client.search(dn, { scope: 'base', filter, attributes: ['1.1'] });
      return found.searchEntries.length > 0;
    } catch (error) {
      if (error instanceof NoSuchObjectError || error instanceof InvalidDNSyntaxError) return false;
      throw error;
    }
  }

  async function compare(
    ask: (question: (typeof questions)[number]) => Promise<boolean>,
    keyOf: (value: string, subschema: Subschema) => string | undefined,
  ) {
    const answers: boolean[] = [];
    for (const batch of chunks(questions, AT_ONCE)) answers.push(...(await Promise.all(batch.map(ask))));
    const where = (byServer: boolean, by: Subschema) =>
      questions
        .filter(
          ({ name, value }, at) =>
            answers[at] === byServer && (keyOf(name, by) === keyOf(value, by)) !== byServer,
        )
        .map(({ pair }) => pair);
    expect(answers.filter(Boolean).length).toBeGreaterThan(1000);
    return {
      merged: where(false, subschema),
      mergedByDefault: where(false, conservative),
      keptApart: where(true, subschema),
    };
  }

  test('DNs share a key only if the server takes them for one name', { timeout: 300_000 }, async () => {
    const differences = await compare(
      ({ value }) => finds(dnOf(value)),
      (value, schema) => schema.dn(dnOf(value)).key,
    );
    expect(differences).toEqual({ merged: [], mergedByDefault: [], keptApart: keptApart.dns });
  });

  test('values are equal only if the server matches them', { timeout: 300_000 }, async () => {
    const differences = await compare(
      ({ name, value }) => finds(dnOf(name), value),
      (value, schema) => equalityKey(schema.attribute('ou')!, value, schema),
    );
    expect(differences).toEqual({ merged: [], mergedByDefault: [], keptApart: keptApart.values });
  });
}
