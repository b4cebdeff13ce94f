/** Fills in `${username}` and `${userDn}` in settings, escaped to suit a DN, a filter or a regular expression. */

import { type Dn, parseDn } from '../ldap/dn.js';
import type { Value } from '../ldap/entry.js';
import { type Filter, mapTerms } from '../ldap/filter.js';
import type { Subschema } from '../ldap/subschema.js';
import { holdsDns } from '../ldap/value-kinds.js';
import type { Caller } from './caller.js';

const PLACEHOLDER = /\$\{(username|userDn)\}/g;

export type PlaceholderValues = Pick<Caller, 'username' | 'dn'>;

/** Sample values, for validating settings at start-up. */
export const SAMPLE_CALLER: PlaceholderValues = { username: 'someone', dn: parseDn('uid=someone') };

export function hasPlaceholder(text: string): boolean {
  return text.search(PLACEHOLDER) !== -1;
}

/** Undefined if the text has a placeholder for which the caller has no value. */
export function fill(
  text: string,
  names: PlaceholderValues,
  escape: (name: string, isDn: boolean) => string = (name) => name,
): string | undefined {
  const values: Readonly<Record<string, string | undefined>> = {
    username: names.username ?? undefined,
    userDn: names.dn?.wire,
  };
  if ([...text.matchAll(PLACEHOLDER)].some(([, key = '']) => values[key] === undefined)) return undefined;
  return text.replace(PLACEHOLDER, (_all, key: string) => escape(values[key] ?? '', key === 'userDn'));
}

export function fillDn(text: string, names: PlaceholderValues, subschema: Subschema): Dn | undefined {
  const filled = fill(text, names, (name, isDn) => (isDn ? name : escapeDnValue(name)));
  return (filled !== undefined && subschema.tryDn(filled)) || undefined;
}

/** Uses hex escapes, which are valid at any position in a value (RFC 4514, section 2.4). */
function escapeDnValue(name: string): string {
  return name.replace(
    /[^\w.@\P{ASCII}-]/gu,
    (char) => `\\${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

export function fillPattern(text: string, names: PlaceholderValues): RegExp | undefined {
  const filled = fill(text, names, (name) => `(?:${name.replace(/[\\^$.*+?()[\]{}|/-]/g, '\\$&')})`);
  return filled === undefined ? undefined : new RegExp(filled);
}

/** The filter is already parsed, so its values need no escaping, unless they are DNs. */
export function fillFilter(
  filter: Filter,
  names: PlaceholderValues,
  subschema: Subschema,
): Filter | undefined {
  const unfilled: string[] = [];
  const filled = mapTerms(filter, (term) => {
    const kind = subschema.attribute(term.attribute ?? '')?.kind;
    const filledValue = (value: Value): Value => {
      if (typeof value !== 'string' || !hasPlaceholder(value)) return value;
      const text = holdsDns(kind) ? fillDn(value, names, subschema)?.wire : fill(value, names);
      if (text === undefined) unfilled.push(value);
      return text ?? '';
    };
    if (term.kind === 'present') return term;
    if (term.kind !== 'substrings') return { ...term, value: filledValue(term.value) };
    const { initial, any, final } = term;
    return {
      ...term,
      initial: initial && filledValue(initial),
      any: any.map(filledValue),
      final: final && filledValue(final),
    };
  });
  return unfilled.length === 0 ? filled : undefined;
}
