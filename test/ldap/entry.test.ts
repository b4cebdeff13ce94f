// An entry packs its values into one string, and can be built in three ways: from values, from a server's bytes and from Redis.

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Packer, Unpacker } from '../../src/cache/codec.js';
import { attributeListFor } from '../../src/directory/attribute-list.js';
import { TAG } from '../../src/ldap-client/ber.js';
import { EntryDecoder } from '../../src/directory/server/entry-decoder.js';
import { Framer } from '../../src/ldap-client/framer.js';
import { readMessage } from '../../src/ldap-client/responses.js';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import type { Entry, Value } from '../../src/ldap/entry.js';
import { Subschema } from '../../src/ldap/subschema.js';
import { entryMessage } from '../servers/fake-ldap.js';
import { fuzzParameters } from '../support/fuzz.js';

type Attributes = Record<string, Value[]>;

const subschema = new Subschema(standardDefinitions('standard'));
const dn = subschema.dn('cn=Zoë');
const NAMES = ['cn', 'sn', 'description', 'title', 'mail', 'cn;lang-de'];
const decoder = new EntryDecoder(subschema, attributeListFor(NAMES));

const fromValues = (attributes: Attributes): Entry => subschema.entry(dn, Object.entries(attributes));

function fromServer(attributes: Attributes): Entry {
  let entry!: Entry;
  new Framer((contents) => {
    const { body } = readMessage(contents);
    body.value();
    entry = decoder.decode(dn, body.enter(TAG.sequence), []);
  }).push(entryMessage(1, { dn: dn.text, attributes }));
  return entry;
}

const fromRedis = (attributes: Attributes): Entry =>
  new Unpacker(new Packer().entry(fromServer(attributes)).finish(), subschema).entry();

const held = (entry: Entry): [string, readonly Value[]][] =>
  entry.keys.map((key) => [key, entry.values(key)]);

const value = fc.oneof(
  { weight: 8, arbitrary: fc.string({ unit: fc.constantFrom('a', ' ', '\x7f', 'é', '李', '😀') }) },
  { weight: 1, arbitrary: fc.constantFrom<Value>('\0', 'a\0b', Buffer.from([0xe9])) },
  // About as much as the index can count to, alone or with another.
  {
    weight: 1,
    arbitrary: fc
      .tuple(fc.constantFrom('x', '李'), fc.constantFrom(4095, 4096, 8190, 8191, 8192))
      .map(([unit, length]) => unit.repeat(length)),
  },
);
const values = fc.oneof(fc.tuple(value), fc.array(value, { minLength: 1, maxLength: 10 }));
const attributes = fc.dictionary(fc.constantFrom(...NAMES), values);

test.each([
  { from: 'values', make: fromValues },
  { from: 'a server', make: fromServer },
  { from: 'Redis', make: fromRedis },
])('an entry made from $from gives back what it was given', ({ make }) => {
  const property = fc.property(attributes, (given) => {
    const entry = make(given);
    expect(held(entry)).toEqual(Object.entries(given));
    expect(held(entry.only((key) => key !== 'sn'))).toEqual(
      Object.entries(given).filter(([key]) => key !== 'sn'),
    );
    for (const name of NAMES) {
      const lone = entry.singleValue(name);
      if (lone !== undefined) expect([lone]).toEqual(given[name]);
    }
  });
  fc.assert(property, fuzzParameters);
});

test('what is taken out of an entry is nowhere in it', () => {
  const entry = fromServer({ cn: ['Zoë'], title: ['Spy'], mail: ['a', 'spy\0'] }).only((key) => key === 'cn');
  expect(JSON.stringify(entry)).not.toMatch(/spy/i);
});

test('an attribute that a server sends under two names is one, whatever entry came before', () => {
  fromServer({ cn: ['a'], sn: ['s'], title: ['t'] });
  expect(held(fromServer({ cn: ['a'], sn: ['s'], commonName: ['a', 'b'], title: ['t'] }))).toEqual([
    ['cn', ['a', 'b']],
    ['sn', ['s']],
    ['title', ['t']],
  ]);
});
