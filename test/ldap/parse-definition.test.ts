import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  DefinitionError,
  MAX_DEFINITION_LENGTH,
  parseDefinition,
  printDefinition,
} from '../../src/ldap/parse-definition.js';
import { fuzzParameters } from '../support/fuzz.js';

test.each([
  { has: 'a list of names', text: "( 1.1 NAME ( 'a' 'b' ) )", fields: { NAME: ['a', 'b'] } },
  { has: 'no spaces', text: "(1.1 NAME'a' MAY(b$c))", fields: { NAME: ['a'], MAY: ['b', 'c'] } },
  { has: "OpenLDAP's index", text: '{12}( 1.1 SINGLE-VALUE )', fields: { 'SINGLE-VALUE': [] } },
  { has: 'a quoted syntax', text: "( 1.1 SYNTAX '1.2' )", fields: { SYNTAX: ['1.2'] } },
  { has: 'lower-case keywords', text: "( 1.1 name 'a' sup b )", fields: { NAME: ['a'], SUP: ['b'] } },
  { has: 'line breaks and tabs', text: '(\t1.1\r\n\tSUP b\n)\n', fields: { SUP: ['b'] } },
  { has: 'escapes', text: String.raw`( 1.1 DESC 'a\27b\5c' )`, fields: { DESC: ["a'b\\"] } },
  { has: 'brackets in text', text: "( 1.1 DESC ') $ (' )", fields: { DESC: [') $ ('] } },
  { has: 'an empty description', text: "( 1.1 DESC '' SUP b )", fields: { DESC: [''], SUP: ['b'] } },
  { has: 'an empty list', text: '( 1.1 MAY ( ) )', fields: { MAY: [] } },
  { has: 'an unknown flag', text: '( 1.1 INDEXED SUP b )', fields: { INDEXED: [], SUP: ['b'] } },
  { has: 'a bare apostrophe', text: "( 1.1 DESC 'Pia's' SUP b )", fields: { DESC: ["Pia's"], SUP: ['b'] } },
  {
    has: 'a bare apostrophe at the end of a word',
    text: "( 1.1 NAME ( 'a' 'b' ) DESC 'the users' name' X-ORIGIN 'c' )",
    fields: { NAME: ['a', 'b'], DESC: ["the users' name"], 'X-ORIGIN': ['c'] },
  },
])('reads a definition that has $has', ({ text, fields }) => {
  expect(parseDefinition(text)).toEqual({ oid: '1.1', fields: new Map(Object.entries(fields)) });
});

test.each([
  { text: '', message: 'it does not begin with "("' },
  { text: '( 1.1 SUP b', message: 'it does not end with ")"' },
  { text: "( NAME 'a' )", message: 'it has no OID' },
  { text: "( 1..2 NAME 'a' )", message: 'it has no OID' },
  { text: "( 9 9 1.2.3 NAME 'bad' )", message: '"9" is where a keyword belongs' },
  { text: "( my oid NAME 'a' )", message: '"oid" is where a keyword belongs' },
  { text: '( 1.1 MUST cn $ sn )', message: '"sn" is where a keyword belongs' },
  { text: '( 1.1 SYNTAX 1.2 1.3 )', message: '"1.3" is where a keyword belongs' },
  { text: "( 1.1 DESC 'a' 9 SYNTAX 1.2 X-ORIGIN 'b' )", message: '"9" is where a keyword belongs' },
  { text: '( 1.1 MAY a MAY b )', message: 'MAY is given twice' },
  { text: "( 1.1 NAME 'a )", message: 'a quote is not closed' },
  { text: '( 1.1 SUP SYNTAX 1.2 )', message: 'SUP has no value' },
  { text: '( 1.1 MAY ( a $ b )', message: 'the list after MAY is not closed' },
  { text: `( 1.1 MAY ${'('.repeat(100_000)} )`, message: 'the list after MAY is not closed' },
  { text: ' '.repeat(MAX_DEFINITION_LENGTH + 1), message: 'it is longer than 500000 characters' },
])('refuses a definition because $message', ({ text, message }) => {
  expect(() => parseDefinition(text)).toThrow(new DefinitionError(message));
});

test('a printed definition parses to itself', () => {
  const word = fc.stringMatching(/^[a-z][a-z0-9-]{0,8}$/);
  const text = fc.string({ unit: fc.constantFrom(...'\'"\\ ()$275Cé', ' SUP ', 'X-') });
  const fields = fc.record(
    {
      NAME: fc.array(word),
      DESC: fc.tuple(text),
      SUP: fc.array(word),
      'SINGLE-VALUE': fc.constant([]),
      MAY: fc.array(word),
      'X-ORIGIN': fc.array(text),
    },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(fc.oneof(word, fc.constant('2.5.4.3')), fields, (oid, given) => {
      const definition = { oid, fields: new Map(Object.entries(given)) };
      expect(parseDefinition(printDefinition(definition))).toEqual(definition);
    }),
    fuzzParameters,
  );
});
