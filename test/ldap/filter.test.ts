import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hasCode } from '../../src/common/errors.js';
import {
  ALWAYS,
  and,
  equal,
  mapTerms,
  NEVER,
  not,
  or,
  present,
  termsOf,
  type Filter,
} from '../../src/ldap/filter.js';
import { MAX_FILTER_DEPTH, MAX_FILTER_LENGTH, parseFilter } from '../../src/ldap/parse-filter.js';
import { printFilter } from '../../src/ldap/print-filter.js';
import { fuzzParameters } from '../support/fuzz.js';
import { shortStrings } from '../support/short-strings.js';

const [a, b, c] = [present('a'), present('b'), present('c')];

test('the constructors fold constants, flatten and unwrap', () => {
  expect(and([])).toBe(ALWAYS);
  expect(and([a, NEVER])).toBe(NEVER);
  expect(or([a, not(NEVER)])).toBe(ALWAYS);
  expect(or([NEVER, a])).toBe(a);
  expect(and([and([a, b]), ALWAYS, c])).toEqual({ kind: 'and', filters: [a, b, c] });
});

test('terms are listed in order, and mapped with their polarity', () => {
  const filter = and([a, not(or([b, not(c)]))]);
  expect(termsOf(filter)).toEqual([a, b, c]);
  expect(mapTerms(filter, (term, negated) => (negated ? NEVER : term))).toEqual(and([a, not(not(c))]));
});

test.each<[string, Filter]>([
  ['(cn=Ann Lee)', equal('cn', 'Ann Lee')],
  ['(cn=)', equal('cn', '')],
  ['(cn;lang-fi=\\c3\\98)', equal('cn;lang-fi', 'Ø')],
  ['(2.5.4.3=\\ff\\00a)', equal('2.5.4.3', Buffer.from([0xff, 0, 0x61]))],
  ['(cn=\\ef\\bb\\bfa)', equal('cn', '\ufeffa')],
  ['(cn=\\2a)', equal('cn', '*')],
  ['(cn=*)', present('cn')],
  ['(cn=a*b*c)', { kind: 'substrings', attribute: 'cn', initial: 'a', any: ['b'], final: 'c' }],
  ['(cn=*b*)', { kind: 'substrings', attribute: 'cn', any: ['b'] }],
  ['(n>=1)', { kind: 'gte', attribute: 'n', value: '1' }],
  ['(n<=1)', { kind: 'lte', attribute: 'n', value: '1' }],
  ['(n~=1)', { kind: 'approx', attribute: 'n', value: '1' }],
  ['(ou:DN:=x)', { kind: 'extensible', attribute: 'ou', dnAttributes: true, value: 'x' }],
  ['(:dnMatch:=x)', { kind: 'extensible', rule: 'dnMatch', dnAttributes: false, value: 'x' }],
  [
    '(o:dn:2.5.13.5:=x)',
    { kind: 'extensible', attribute: 'o', rule: '2.5.13.5', dnAttributes: true, value: 'x' },
  ],
  ['(&)', ALWAYS],
  ['(|)', NEVER],
])('%s is read', (text, filter) => {
  expect(parseFilter(text)).toEqual(filter);
});

test.each([
  ['no outer parentheses', ' cn=a b\n', '(cn=a b)'],
  ['a bare list', '&(a=1)(b=2)', '(&(a=1)(b=2))'],
  ['line breaks', '(&\r\n\t(a=1)\n  (! (b=2) )\n)\n', '(&(a=1)(!(b=2)))'],
  ['spaces around the operator', '( cn = *)', '(cn=*)'],
  ['spaces in a value', '(cn= a )', '(cn= a )'],
  ['doubled parentheses', '((a=1))', '(a=1)'],
  ['a bare negation', '(!a=1)', '(!(a=1))'],
  ['doubled stars', '(cn=a**b)', '(cn=a*b)'],
  ['old escapes', '(cn=\\(a\\)\\*\\\\)', '(cn=\\28a\\29\\2a\\5c)'],
])('a filter may have %s', (_, text, printed) => {
  expect(printFilter(parseFilter(text))).toBe(printed);
});

test.each([
  ['', 1, 'it is empty'],
  ['()', 2, 'expected an attribute'],
  ['(&(a=1)', 1, 'never closed'],
  ['(a=1))', 6, 'closes nothing'],
  ['(a=1)(b=2)', 6, 'To join filters'],
  ['(!(a=1)(b=2))', 8, 'Only "&" and "|" join'],
  ['(&a=1)', 3, 'expected "("'],
  ['(a>1)', 3, 'expected "=", ">=", "<=" or "~=" after "a"'],
  ['(a!=1)', 3, 'For "not equal"'],
  ['(a>=1*)', 6, 'wildcard only after "="'],
  ['(cn=Pia (ops))', 9, 'as \\28'],
  ['(member=cn=a\\, b)', 13, 'as \\5c'],
  ['(:dn:=x)', 2, 'needs an attribute or a matching rule'],
  ['(a:rule=x)', 8, 'expected ":="'],
])('%j is refused at character %i', (text, position, reason) => {
  expect(() => parseFilter(text)).toThrow(
    expect.objectContaining({
      message: expect.stringContaining(reason),
      extensions: { code: 'BAD_USER_INPUT', position },
    }),
  );
});

test('an error does not repeat a value', () => {
  expect(() => parseFilter('(userPassword=hunter2')).toThrow(
    /^The filter is not valid at character 1: this "\(" is never closed\.$/,
  );
});

test('length and depth have limits', () => {
  const deep = (depth: number): string => `${'(!'.repeat(depth - 1)}(a=1)${')'.repeat(depth - 1)}`;
  expect(printFilter(parseFilter(deep(MAX_FILTER_DEPTH)))).toBe(deep(MAX_FILTER_DEPTH));
  expect(() => parseFilter(deep(MAX_FILTER_DEPTH + 1))).toThrow('limit of 128');
  expect(() => parseFilter('('.repeat(MAX_FILTER_LENGTH))).toThrow('limit of 128');
  expect(termsOf(parseFilter(`(|(|${'(a=1)'.repeat(200_000)})(b=2))`))).toHaveLength(200_001);
  expect(() => parseFilter('a='.padEnd(MAX_FILTER_LENGTH + 1, 'a'))).toThrow('limit of 1048576');
});

const AWKWARD = [...'a *()\\=:\0\n2é'];

test('every short value survives printing and parsing', () => {
  const changed = [...shortStrings(AWKWARD, 4)].filter((value) => {
    const read = parseFilter(printFilter(equal('cn', value)));
    return read.kind !== 'equal' || read.value !== value;
  });
  expect(changed).toEqual([]);
});

test('any filter survives printing and parsing', () => {
  const attribute = fc.constantFrom('cn', '2.5.4.3', 'cn;lang-de', 'dn');
  const value = fc.oneof(
    fc.string({ unit: fc.constantFrom(...AWKWARD), minLength: 1 }),
    fc
      .uint8Array({ minLength: 1 })
      .map((bytes) => (isUtf8(bytes) ? Buffer.from(bytes).toString() : Buffer.from(bytes))),
  );
  const { filter } = fc.letrec<{ filter: Filter }>((tie) => ({
    filter: fc.oneof(
      { maxDepth: 4 },
      fc.record({ kind: fc.constantFrom('equal', 'approx', 'gte', 'lte'), attribute, value }),
      attribute.map(present),
      fc.record({
        kind: fc.constant('substrings'),
        attribute,
        initial: value,
        any: fc.array(value),
        final: value,
      }),
      fc.record({
        kind: fc.constant('extensible'),
        attribute,
        rule: fc.constant('2.5.13.5'),
        dnAttributes: fc.boolean(),
        value,
      }),
      tie('filter').map(not),
      fc.array(tie('filter'), { maxLength: 3 }).map(and),
      fc.array(tie('filter'), { maxLength: 3 }).map(or),
    ),
  }));
  fc.assert(
    fc.property(filter, (tree) => void expect(parseFilter(printFilter(tree))).toEqual(tree)),
    fuzzParameters,
  );
});

test('any text is a filter that prints back to itself, or is refused', () => {
  const unit = fc.constantFrom(...AWKWARD, '(a=', '(a=1)', '(&', '(|', '(!', ':dn', ':=', '\\ff', '>=', ';x');
  const property = fc.property(fc.string({ unit }), (text) => {
    let filter: Filter;
    try {
      filter = parseFilter(text);
    } catch (error) {
      return hasCode(error, 'BAD_USER_INPUT');
    }
    expect(parseFilter(printFilter(filter))).toEqual(filter);
    return true;
  });
  fc.assert(property, fuzzParameters);
});
