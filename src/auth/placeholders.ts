/** Fills in placeholders such as `${username}` in settings, escaped to suit a DN, a filter or a regular expression. */

import { hexEscape } from '../common/hex-escape.js';
import { type Dn, parseDn } from '../ldap/dn.js';
import type { Value } from '../ldap/entry.js';
import { type Filter, mapTerms } from '../ldap/filter.js';
import type { Subschema } from '../ldap/subschema.js';
import { holdsDns } from '../ldap/value-kinds.js';
import type { Caller } from './caller.js';
import { splitName } from './usernames.js';

const PLACEHOLDER = /\$\{([A-Za-z_]\w*)\}/g;

export interface PlaceholderValues extends Pick<Caller, 'username' | 'dn'> {
  /** The name as it was typed, to take `${user}` and `${domain}` from while its entry is still being looked up. */
  readonly loginName?: string;
  /** Gives a check's variables. Without it, any name that is not built in is ordinary text. */
  readonly variable?: (name: string) => string | undefined;
}

const BUILT_IN = new Map<string, (names: PlaceholderValues) => string | undefined>([
  ['username', ({ username }) => username ?? undefined],
  ['userDn', ({ dn }) => dn?.wire],
  ['user', (names) => partsOf(names)?.user],
  ['domain', (names) => partsOf(names)?.domain ?? dnsDomainOf(names.dn)],
]);

/** Sample values, for validating settings at start-up. */
export const SAMPLE_CALLER: PlaceholderValues = {
  username: 'someone',
  dn: parseDn('uid=someone'),
  loginName: 'someone@somewhere',
};

/**
 * Once a caller is known, the parts come from their username and never from what they typed. A person may log in by a
 * `mail` value that they chose themselves, such as `admin@corp`.
 */
function partsOf({ loginName, username }: PlaceholderValues): ReturnType<typeof splitName> | undefined {
  const name = loginName ?? username;
  return name === null ? undefined : splitName(name);
}

/** `corp.example.com` for a DN that ends in `DC=Corp,DC=example,DC=com` (RFC 2247). */
function dnsDomainOf(dn: Dn | null): string | undefined {
  const suffix = /(?:^|,)(dc=[\w-]+(?:,dc=[\w-]+)*)$/.exec(dn?.key ?? '')?.[1];
  return suffix?.replaceAll('dc=', '').replaceAll(',', '.');
}

export function isBuiltInPlaceholder(name: string): boolean {
  return BUILT_IN.has(name);
}

/** The names of all that has the form of a placeholder. */
export function placeholdersIn(text: string): string[] {
  return [...text.matchAll(PLACEHOLDER)].map(([, name = '']) => name);
}

/** Whether the text has a built-in placeholder. */
export function hasPlaceholder(text: string): boolean {
  return placeholdersIn(text).some(isBuiltInPlaceholder);
}

/** Undefined if the text has a placeholder with no value. A value is never searched for placeholders itself. */
export function fill(
  text: string,
  names: PlaceholderValues,
  escape: (name: string, isDn: boolean) => string = (name) => name,
): string | undefined {
  const unfilled: string[] = [];
  const filled = text.replace(PLACEHOLDER, (whole, key: string) => {
    const builtIn = BUILT_IN.get(key);
    if (!builtIn && !names.variable) return whole;
    const value = builtIn ? builtIn(names) : names.variable?.(key);
    if (value === undefined) unfilled.push(key);
    return escape(value ?? '', key === 'userDn');
  });
  return unfilled.length === 0 ? filled : undefined;
}

export function fillDn(text: string, names: PlaceholderValues, subschema: Subschema): Dn | undefined {
  const filled = fill(text, names, (name, isDn) => (isDn ? name : hexEscapeDnValue(name)));
  return (filled !== undefined && subschema.tryDn(filled)) || undefined;
}

/** Uses hex escapes, which are valid at any position in a value (RFC 4514, section 2.4). */
function hexEscapeDnValue(name: string): string {
  return name.replace(/[^\w.@\P{ASCII}-]/gu, hexEscape);
}

export function fillPattern(text: string, names: PlaceholderValues): RegExp | undefined {
  const filled = fill(text, names, (name) => `(?:${name.replace(/[\\^$.*+?()[\]{}|/-]/g, '\\$&')})`);
  return filled === undefined ? undefined : tryPattern(filled);
}

/** Undefined if the text is not a regular expression. */
export function tryPattern(text: string): RegExp | undefined {
  try {
    return new RegExp(text);
  } catch {
    return undefined;
  }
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
