/** Decodes stored attribute values into what callers see, with warnings for invalid ones. */

import { LRUCache } from 'lru-cache';
import type { Dn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { quote } from '../common/errors.js';
import { equalityKey } from '../ldap/matching.js';
import { MAX_PACKED_VALUES } from '../ldap/packing.js';
import type { AttributeType, Subschema, ValueKind } from '../ldap/subschema.js';
import { decode, type Decoded } from '../ldap/syntaxes.js';
import type { Graph } from './graph.js';

/** PERF: the link that was last followed from an entry, with its DN parsed. Saves 33% on a warm group of 200. */
const lastLinkAttribute = Entry.memo<string>();
const lastLinkDn = Entry.memo<Dn>();

/**
 * An attribute, and the kind to decode its values as. An interface's field may use another kind than the attribute's.
 */
export interface ValueReader {
  readonly attribute: AttributeType;
  readonly kind: ValueKind;
}

/** The value that a single-valued field shows of several: the one in the RDN, or else the first. */
export function primaryValue(
  entry: Entry,
  type: AttributeType,
  values: readonly Value[],
  subschema: Subschema,
): Value | undefined {
  if (values.length < 2) return values[0];
  const naming = entry.dn.rdns[0]?.find((component) => subschema.keyOf(component.attribute) === type.key);
  const wanted = naming && equalityKey(type, naming.value, subschema);
  if (wanted === undefined) return values[0];
  return values.find((value) => equalityKey(type, value, subschema) === wanted) ?? values[0];
}

/** Decodes a value. Returns null, with a warning, if its syntax does not allow it. */
export function decodeOrWarn(graph: Graph, entry: Entry, reader: ValueReader, value: Value): Decoded {
  const result = decode(reader.kind, value, reader.attribute.syntax);
  if (result !== undefined) return result;
  warnOfInvalidValue(graph, entry, reader.attribute, value);
  return null;
}

/** The decoded value of the first of these attributes that the entry has. They must be in the main attribute list. */
export function firstValueOf(
  graph: Graph,
  entry: Entry,
  types: readonly AttributeType[],
  kind?: ValueKind,
): Decoded {
  for (const attribute of types) {
    const value = primaryValue(entry, attribute, entry.values(attribute.key), graph.model.subschema);
    if (value !== undefined)
      return decodeOrWarn(graph, entry, { attribute, kind: kind ?? attribute.kind }, value);
  }
  return null;
}

interface ParsedDns {
  readonly dns: readonly Dn[];
  readonly invalid: readonly Value[];
  /** `dns` without duplicates, computed on first use. */
  distinct?: readonly Dn[];
}

/** Parsed DNs take more memory than the values that the cache has counted, so only this many are kept. */
const MAX_PARSED_DNS = 400_000;

/** PERF: an entry returns a long list as the same array each time, so its DNs are parsed once. */
const parsedDns = new LRUCache<readonly Value[], ParsedDns>({
  maxSize: MAX_PARSED_DNS,
  sizeCalculation: (_parsed, values) => Math.min(values.length, MAX_PARSED_DNS),
});

/**
 * Parses an attribute's values as DNs. Empty DNs are dropped: they are placeholders in groups that must have a member.
 */
export function dnsIn(
  graph: Graph,
  entry: Entry,
  attribute: AttributeType,
  values: readonly Value[],
): readonly Dn[] {
  return parseDnsMemoized(graph, entry, attribute, values).dns;
}

/**
 * Like `dnsIn`, without duplicates. `uniqueMember` may name one entry twice, and so may any attribute in an LDIF file.
 */
export function distinctDnsIn(
  graph: Graph,
  entry: Entry,
  attribute: AttributeType,
  values: readonly Value[],
): readonly Dn[] {
  const parsed = parseDnsMemoized(graph, entry, attribute, values);
  return (parsed.distinct ??= withoutDuplicates(parsed.dns));
}

function withoutDuplicates(dns: readonly Dn[]): readonly Dn[] {
  const seen = new Set<string>();
  const firsts = dns.filter(({ key }) => seen.size < seen.add(key).size);
  return firsts.length === dns.length ? dns : firsts;
}

function parseDnsMemoized(
  graph: Graph,
  entry: Entry,
  attribute: AttributeType,
  values: readonly Value[],
): ParsedDns {
  let parsed = parsedDns.get(values);
  if (!parsed) {
    parsed = parseDns(values, attribute, graph.model.subschema);
    if (values.length > MAX_PACKED_VALUES) parsedDns.set(values, parsed);
  }
  for (const value of parsed.invalid) warnOfInvalidValue(graph, entry, attribute, value);
  return parsed;
}

/** PERF: the DN of a link that has one value, already loaded, which is the usual case. If undefined, use `dnsIn`. */
export function singleDn({ model }: Graph, entry: Entry, { key, kind }: AttributeType): Dn | undefined {
  if (lastLinkAttribute.get(entry) === key) return lastLinkDn.get(entry);
  const text = kind === 'nameAndUid' ? undefined : entry.singleValue(key);
  const dn = text === undefined ? null : model.subschema.tryDn(text);
  if (!dn || dn.key === '') return undefined;
  memoizeSingleDn(entry, key, dn);
  return dn;
}

/** Makes `singleDn` return this very object for the attribute, until another link of the entry is followed. */
export function memoizeSingleDn(entry: Entry, attributeKey: string, dn: Dn): void {
  lastLinkAttribute.set(entry, attributeKey);
  lastLinkDn.set(entry, dn);
}

function parseDns(values: readonly Value[], { kind }: AttributeType, subschema: Subschema): ParsedDns {
  const dns: Dn[] = [];
  const invalid: Value[] = [];
  for (const value of values) {
    if (value.length === 0) continue;
    const text = decode(kind === 'nameAndUid' ? kind : 'dn', value);
    const dn = typeof text === 'string' ? subschema.tryDn(text) : null;
    if (!dn) invalid.push(value);
    else if (dn.key !== '') dns.push(dn);
  }
  return { dns, invalid };
}

export function warnOfInvalidValue(graph: Graph, entry: Entry, attribute: AttributeType, value: Value): void {
  const what = typeof value === 'string' ? quote(value) : `${value.length} bytes`;
  graph.warn({
    code: 'INVALID_VALUE',
    message: `${attribute.name} holds ${what}, which its syntax does not allow, so the value is left out. Correct it in the directory.`,
    dn: entry.dn.text,
  });
}
