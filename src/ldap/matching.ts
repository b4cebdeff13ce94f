/**
 * Evaluates filters against entries as a server does (RFC 4511, section 4.5.1.7). Where servers differ, it follows
 * slapd.
 */
import { undefinedType } from './attribute-types.js';
import { type Entry, type Value, withoutOptions } from './entry.js';
import type { Filter, FilterTerm } from './filter.js';
import type { Layout } from './layout.js';
import {
  type MatchingRuleFamily,
  familyOf,
  type MatchingRule,
  ruleNamed,
  type MatchingContext,
} from './matching-rules.js';
import { hasSubstrings, soundsOf } from './string-preparation.js';
import type { AttributeType, ObjectClass, Subschema } from './subschema.js';
import { decode } from './syntaxes.js';
import { holdsDns } from './value-kinds.js';

/** A compiled filter, in three-valued logic: true, false, or the RFC's Undefined, whose negation is also Undefined. */
type Test = (entry: Entry) => boolean | undefined;
type ValueTest = (value: Value) => boolean;
type Term<Kind> = FilterTerm & { kind: Kind };

export function matcher(filter: Filter, subschema: Subschema): (entry: Entry) => boolean {
  const test = compile(filter, subschema);
  return (entry) => test(entry) === true;
}

/**
 * Equal for values that the type's equality rule finds equal; undefined for an invalid one.
 * A Name and Optional UID counts by its DN alone, and a DN's key is `Dn.key`.
 */
export function equalityKey(type: AttributeType, value: Value, subschema: Subschema): string | undefined {
  if (holdsDns(type.kind)) {
    const text = decode(type.kind, value);
    return typeof text === 'string' ? subschema.tryDn(text)?.key : undefined;
  }
  return familyOf(type.equality ?? 'octetStringMatch', type)?.prepare(value, { type, subschema }, 'whole');
}

/** Whether an extensible match may use a rule, given by name or OID, on a type. Undefined for an unknown rule. */
export function ruleApplies(rule: string, type: AttributeType): boolean | undefined {
  const family = ruleNamed(rule)?.family;
  if (!family) return undefined;
  return family.syntaxes.includes(type.syntax ?? '') || family === familyOf(type.equality, type);
}

function compile(filter: Filter, subschema: Subschema): Test {
  switch (filter.kind) {
    case 'and':
    case 'or': {
      const ofAnyClass = filter.kind === 'or' && onAnyClass(filter.filters, subschema);
      if (ofAnyClass) return ofAnyClass;
      const tests = filter.filters.map((part) => compile(part, subschema));
      const decisive = filter.kind === 'or';
      return (entry) => {
        let result: boolean | undefined = !decisive;
        for (const test of tests) {
          const part = test(entry);
          if (part === decisive) return decisive;
          if (part === undefined) result = undefined;
        }
        return result;
      };
    }
    case 'not': {
      const test = compile(filter.filter, subschema);
      return (entry) => {
        const result = test(entry);
        return result === undefined ? undefined : !result;
      };
    }
    default:
      return filter.attribute === undefined
        ? onEveryAttribute(filter as Term<'extensible'>, subschema)
        : onAttribute(filter.attribute, filter, subschema);
  }
}

/**
 * PERF: compiles `(|(objectClass=a)(objectClass=b)…)` as one term, so that an entry's classes are looked up once and
 * not once for each term. Start-up sends such filters of 64 terms. Undefined for any other OR.
 */
function onAnyClass(filters: readonly Filter[], subschema: Subschema): Test | undefined {
  const wanted = new Set<ObjectClass>();
  for (const filter of filters) {
    if (filter.kind !== 'equal' || subschema.keyOf(filter.attribute) !== 'objectclass') return undefined;
    const objectClass = subschema.objectClass(filter.value.toString());
    if (!objectClass || objectClass.key === 'top') return undefined;
    wanted.add(objectClass);
  }
  const [first] = filters;
  if (first?.kind !== 'equal') return undefined;
  return onAttribute(first.attribute, first, subschema, (value) =>
    [...(subschema.objectClass(value.toString())?.lineage ?? [])].some((each) => wanted.has(each)),
  );
}

/** `valueTest`, if given, replaces the term's own test of a value. */
function onAttribute(
  description: string,
  term: FilterTerm,
  subschema: Subschema,
  valueTest?: ValueTest,
): Test {
  const known = subschema.attribute(description);
  const type = known ?? undefinedType(withoutOptions(description));
  const accept = valueTest ?? valueTestFor(term, { type, subschema });
  if (!accept) return () => undefined;

  const wanted = subschema.keyOf(description);
  const typeKeys = [type, ...type.subtypes].map(({ key }) => key);
  const covers = coverage(typeKeys, wanted);
  const keysWithoutOptions = wanted.includes(';') ? [] : typeKeys;
  const inDn = term.kind === 'extensible' && term.dnAttributes;
  // A dump may hold attributes and classes that no schema defines. A term on one can be true, but is otherwise
  // Undefined rather than false.
  const namesUnknownClass =
    type.key === 'objectclass' && term.kind === 'equal' && !subschema.objectClass(term.value.toString());
  const otherwise = known && !namesUnknownClass ? false : undefined;
  return (entry) => {
    for (const key of keysWithoutOptions) {
      if (entry.values(key).some(accept)) return true;
    }
    for (const key of keysWithOptions(entry.layout)) {
      if (covers(key) && entry.values(key).some(accept)) return true;
    }
    return (inDn && someInDn(entry, (key, value) => covers(key) && accept(value), subschema)) || otherwise;
  };
}

const keysWithOptionsByLayout = new WeakMap<Layout, readonly string[]>();

/** PERF: the keys such as `cn;lang-de`, found once for each layout, so that a term need not examine every key. */
function keysWithOptions(layout: Layout): readonly string[] {
  let keys = keysWithOptionsByLayout.get(layout);
  if (!keys) keysWithOptionsByLayout.set(layout, (keys = layout.keys.filter((key) => key.includes(';'))));
  return keys;
}

/**
 * Returns a test of whether an attribute key is of one of these types, with at least the wanted options
 * (RFC 4512, section 2.5).
 */
function coverage(typeKeys: readonly string[], wanted: string): (key: string) => boolean {
  const types = new Set(typeKeys);
  const options = wanted.split(';').slice(1);
  if (options.length === 0) return (key) => types.has(withoutOptions(key));
  // A language range such as `lang-en-` stands for `lang-en` and all beneath it (RFC 3866, section 3).
  const has = (key: string, option: string): boolean =>
    option.endsWith('-')
      ? `${key.replaceAll(';', '-;')}-`.includes(`;${option}`)
      : `${key};`.includes(`;${option};`);
  return (key) => types.has(withoutOptions(key)) && options.every((option) => has(key, option));
}

function onEveryAttribute(term: Term<'extensible'>, subschema: Subschema): Test {
  if (term.rule === undefined || !ruleNamed(term.rule)) return () => undefined;
  const accepts = new Map<string, ValueTest | undefined>();
  const accept = (key: string, value: Value): boolean => {
    if (!accepts.has(key)) {
      accepts.set(
        key,
        valueTestFor(term, { type: subschema.attribute(key) ?? undefinedType(key), subschema }),
      );
    }
    return accepts.get(key)?.(value) ?? false;
  };
  return (entry) =>
    [...entry.attributes].some(([key, { values }]) => values.some((value) => accept(key, value))) ||
    (term.dnAttributes && someInDn(entry, accept, subschema));
}

function someInDn(
  entry: Entry,
  accept: (key: string, value: Value) => boolean,
  subschema: Subschema,
): boolean {
  return entry.dn.rdns.some((rdn) =>
    rdn.some(({ attribute, value }) => accept(subschema.keyOf(attribute), value)),
  );
}

/**
 * Returns a test of one stored value. Undefined if the type has no rule for this kind of match, or the asserted value
 * is invalid.
 */
function valueTestFor(term: FilterTerm, context: MatchingContext): ValueTest | undefined {
  const { type } = context;
  switch (term.kind) {
    case 'present':
      return () => true;
    case 'equal':
      return equalTo(term.value, context);
    case 'approx':
      return approximately(term.value, context);
    case 'gte':
    case 'lte': {
      const family = familyOf(type.ordering, type);
      const sign = term.kind === 'gte' ? 1 : -1;
      return family && relating(family, term.value, context, (a, b) => sign * compare(family, a, b) >= 0);
    }
    case 'substrings':
      return containing(term, context);
    case 'extensible': {
      if (term.rule === undefined) return equalTo(term.value, context);
      const rule = ruleNamed(term.rule);
      const relation = rule && ruleApplies(term.rule, type) && relationOf(rule);
      if (!relation) return undefined;
      const isTypeEquality = rule.use === 'equality' && rule.family === familyOf(type.equality, type);
      return isTypeEquality
        ? equalTo(term.value, context)
        : relating(rule.family, term.value, context, relation);
    }
  }
}

type Relation = (stored: string, asserted: string) => boolean;

function relating(
  family: MatchingRuleFamily,
  assertion: Value,
  context: MatchingContext,
  relation: Relation,
): ValueTest | undefined {
  const asserted = family.prepare(assertion, context, 'whole');
  if (asserted === undefined || family.assertion?.test(assertion.toString()) === false) return undefined;
  return (value) => {
    const stored = family.prepare(value, context, 'whole');
    return stored !== undefined && relation(stored, asserted);
  };
}

function relationOf({ family, use }: MatchingRule): Relation | undefined {
  switch (use) {
    case 'equality':
      return (stored, asserted) => stored === asserted;
    case 'ordering':
      return (stored, asserted) => compare(family, stored, asserted) < 0;
    case 'allBits':
      return (stored, asserted) => (BigInt(stored) & BigInt(asserted)) === BigInt(asserted);
    case 'anyBit':
      return (stored, asserted) => (BigInt(stored) & BigInt(asserted)) !== 0n;
    // slapd has no substring rules in extensible matches, and the in-chain rule cannot be evaluated on one entry.
    case 'substrings':
    case 'inChain':
      return undefined;
  }
}

function compare(family: MatchingRuleFamily, a: string, b: string): number {
  return family.compare?.(a, b) ?? Buffer.compare(Buffer.from(a), Buffer.from(b));
}

function equalTo(assertion: Value, context: MatchingContext): ValueTest | undefined {
  const { type, subschema } = context;
  const text = assertion.toString();
  const wanted = /^(structural)?objectclass$/.test(type.key) && subschema.objectClass(text);
  if (wanted) {
    return (value) =>
      wanted.key === 'top' || (subschema.objectClass(value.toString())?.lineage.has(wanted) ?? false);
  }
  if (type.key === 'objectcategory' && !text.includes('=')) return inCategory(text.toLowerCase());
  const family = familyOf(type.equality, type);
  return family && relating(family, assertion, context, (stored, asserted) => stored === asserted);
}

/** Active Directory accepts a class name in place of the DN of its category (MS-ADTS 3.1.1.3.1.3.5). */
function inCategory(className: string): ValueTest {
  const isPerson = /^(user|contact|inetorgperson|organizationalperson)$/.test(className);
  const rdn = `cn=${isPerson ? 'person' : className.replaceAll('-', '')},`;
  return (value) => value.toString().replaceAll('-', '').toLowerCase().startsWith(rdn);
}

/** Approximate match. Text matches by the sound of its words, in order; any other value must be equal. */
function approximately(assertion: Value, context: MatchingContext): ValueTest | undefined {
  const equal = equalTo(assertion, context);
  const wanted = soundsOf(assertion.toString());
  if (
    !equal ||
    wanted.length === 0 ||
    !/^case(Ignore|Exact)(IA5)?Match$/i.test(context.type.equality ?? '')
  ) {
    return equal;
  }
  return (value) => {
    let found = 0;
    for (const sound of soundsOf(value.toString())) if (sound === wanted[found]) found++;
    return found === wanted.length;
  };
}

function containing(term: Term<'substrings'>, context: MatchingContext): ValueTest | undefined {
  const family = familyOf(context.type.substrings, context.type);
  if (!family) return undefined;
  const initial = term.initial?.length ? family.prepare(term.initial, context, 'initial') : '';
  const final = term.final?.length ? family.prepare(term.final, context, 'final') : '';
  const any = term.any
    .filter(({ length }) => length > 0)
    .map((piece) => family.prepare(piece, context, 'any'));
  if (initial === undefined || final === undefined || !any.every((piece) => piece !== undefined))
    return undefined;
  return (value) => {
    const stored = family.prepare(value, context, 'whole');
    return stored !== undefined && hasSubstrings(stored, initial, any, final);
  };
}
