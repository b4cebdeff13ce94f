/**
 * Finds the terms of a raw filter that a server evaluates as Undefined (RFC 4511, section 4.5.1.7): they match
 * nothing, negated or not, and the server does not say so. Only the schema decides, so no warning depends on an entry.
 */

import type { Value } from '../../ldap/entry.js';
import { quote, type Warning } from '../../common/errors.js';
import { type Filter, type FilterTerm, termsOf } from '../../ldap/filter.js';
import { BITWISE_RULES } from '../../ldap/matching-rules.js';
import { printFilter } from '../../ldap/print-filter.js';
import type { AttributeType, Subschema } from '../../ldap/subschema.js';
import { decode, hasForbiddenCharacter } from '../../ldap/syntaxes.js';
import { parseFileTime, parseIsoTime, parseTime, printFileTime, printTime } from '../../ldap/times.js';
import { SYNTAX } from '../../ldap/value-kinds.js';
import { BOOLEAN, INTEGER, UUID } from '../../ldap/value-patterns.js';
import type { Model } from '../../model/model.js';

const EXAMPLE_TIME = Date.UTC(2031, 3, 5, 9, 30);

/** Describes the values that an attribute accepts, with a valid example to replace the value that was given. */
interface ExpectedForm {
  readonly takes: string;
  readonly example: string | undefined;
}

export function filterWarnings(model: Model, filter: Filter): Warning[] {
  return termsOf(filter).flatMap((term) => {
    const type = term.attribute === undefined ? undefined : model.catalog.attribute(term.attribute);
    const problem =
      type &&
      (computedAttributeProblem(model, type) ??
        matchingRuleProblem(term, type) ??
        valueProblem(model, term, type));
    if (!problem) return [];
    return [
      {
        code: 'INVALID_VALUE',
        message: `filter: ${quote(printFilter(term))} may match nothing, as ${problem}`,
      },
    ];
  });
}

/** A filter may use no constructed attribute except `aNR` and the timestamps (MS-ADTS 3.1.1.4.5). */
function computedAttributeProblem({ serverInfo, catalog }: Model, type: AttributeType): string | undefined {
  if (type.key === 'anr' || !catalog.attributes(serverInfo.vendor.computedAttributes).includes(type))
    return undefined;
  return `the server computes ${type.name} on request and cannot search by it. Read it with attribute(name: "${type.name}"), and filter by a stored attribute.`;
}

function matchingRuleProblem(
  term: FilterTerm,
  { name, equality, ordering, substrings }: AttributeType,
): string | undefined {
  const lacks = (rule: string, fix: string): string => `the schema gives ${name} no ${rule} rule. ${fix}`;
  if (term.kind === 'substrings' && !substrings) return lacks('substring', 'Give a whole value.');
  if ((term.kind === 'gte' || term.kind === 'lte') && !ordering)
    return lacks('ordering', 'For a number or a time, use where, which compares in the gateway.');
  if ((term.kind === 'equal' || term.kind === 'approx') && !equality)
    return lacks('equality', 'Use where, which compares in the gateway.');
  return undefined;
}

function valueProblem({ subschema }: Model, term: FilterTerm, type: AttributeType): string | undefined {
  if (term.kind === 'present') return undefined;
  if (term.kind === 'substrings') {
    const parts = [term.initial ?? '', ...term.any, term.final ?? ''];
    const isForbidden = parts.some((part) => hasForbiddenCharacter(type, part.toString()));
    return isForbidden ? `${type.name} takes ${allowedCharacters(type)}.` : undefined;
  }
  // Any other matching rule has its own assertion syntax, which is unknown here.
  if (term.kind === 'extensible' && term.rule !== undefined && !BITWISE_RULES.has(term.rule))
    return undefined;
  const form = expectedForm(type, term.value, subschema);
  if (!form) return undefined;
  const example =
    form.example === undefined ? '' : `, as in ${printFilter({ ...term, value: form.example })}`;
  return `${type.name} takes ${form.takes}${example}.`;
}

/** The form that the value should have, or undefined if it is valid. */
function expectedForm(type: AttributeType, value: Value, subschema: Subschema): ExpectedForm | undefined {
  const text = value.toString();
  const unless = (isValid: boolean, takes: string, example?: string): ExpectedForm | undefined =>
    isValid ? undefined : { takes, example };
  switch (type.kind) {
    case 'integer':
    case 'largeInteger':
      return unless(INTEGER.test(text), 'a whole number', String(decode('largeInteger', text) ?? 1000));
    case 'boolean':
      return unless(BOOLEAN.test(text), 'TRUE or FALSE', /^(f|n|0)/i.test(text) ? 'FALSE' : 'TRUE');
    case 'time':
      return unless(
        parseTime(text, type.syntax) !== undefined,
        type.syntax === SYNTAX.utcTime ? 'a UTC Time' : 'a Generalized Time',
        printTime(intendedTime(text), type),
      );
    case 'fileTime':
      return unless(
        parseFileTime(text) !== undefined,
        'a count of 100 nanoseconds since 1601',
        printFileTime(intendedTime(text)),
      );
    case 'dn':
    case 'nameAndUid': {
      // Active Directory also takes a class name for objectCategory, and `<GUID=…>` or `<SID=…>` for any DN.
      const isShorthand = type.key === 'objectcategory' || /^<(GUID|SID|WKGUID)=/i.test(text);
      const isDn = subschema.tryDn(String(decode(type.kind, text))) !== null;
      return unless(isShorthand || isDn, 'a whole DN', 'cn=Ann Lee,ou=people,dc=example,dc=com');
    }
    case 'guid':
    case 'sid':
      return unless(
        decode(type.kind, value) !== undefined,
        `the bytes of a ${type.kind.toUpperCase()}, each escaped as in \\4f. where takes it as text`,
      );
    case 'binary':
      return undefined;
    case 'string':
    case 'postalAddress':
      if (text === '')
        return {
          takes: `no empty value. (!(${type.name}=*)) finds the entries without one`,
          example: undefined,
        };
      if (type.syntax === SYNTAX.uuid)
        return unless(UUID.test(text), 'a UUID', '597ae2f6-16a6-1027-98f4-d28b5365dc14');
      return unless(!hasForbiddenCharacter(type, text), allowedCharacters(type));
  }
}

function allowedCharacters({ syntax }: AttributeType): string {
  if (syntax === SYNTAX.ia5String) return 'only ASCII';
  if (syntax === SYNTAX.numericString) return 'only digits and spaces';
  return "only ASCII letters, digits, spaces and '()+,-./:=?";
}

/** The time that was probably meant, read as UTC if it has no zone. Unparsable text gives `EXAMPLE_TIME`. */
function intendedTime(text: string): number {
  const results = [text, `${text}Z`, `${text}000000Z`].map(
    (each) => parseIsoTime(each) ?? parseTime(each, SYNTAX.generalizedTime),
  );
  return results.find((time) => time !== undefined) ?? EXAMPLE_TIME;
}
