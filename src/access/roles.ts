/** Compiles the conditions in `auth.roles` into tests. They read the directory without hide rules or grants. */

import type { RoleCondition } from '../config/sections/auth-grants.js';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { loadGroups } from '../graph/membership/membership.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { quote, SetupError } from '../common/errors.js';
import { equalityKey } from '../ldap/matching.js';
import type { AttributeType } from '../ldap/subschema.js';
import { decode } from '../ldap/syntaxes.js';
import { holdsDns } from '../ldap/value-kinds.js';
import type { Model } from '../model/model.js';
import type { Caller } from '../auth/caller.js';
import { fill, fillDn, fillPattern, hasPlaceholder, SAMPLE_CALLER } from '../auth/placeholders.js';
import { isOwnEntry, isSameEntry } from './same-entry.js';

/**
 * Three-valued logic. Undefined means unknown, as when the caller has no entry or the group does not exist, and gives
 * no role. `not` of unknown is unknown. Otherwise a mistyped group under `not` would give the role to everyone.
 */
type RoleResult = boolean | undefined;

export type RoleTest = (caller: Caller, graph: Graph) => MaybePromise<RoleResult>;

interface Comparison {
  readonly equals?: string;
  readonly matches?: string;
}

/** `setting` names the condition in start-up errors. */
export function compileRole(condition: RoleCondition, model: Model, setting: string): RoleTest {
  if (typeof condition === 'boolean') return () => condition;
  const compile = (each: RoleCondition): RoleTest => compileRole(each, model, setting);
  if ('all' in condition) return combine(condition.all.map(compile), false);
  if ('any' in condition) return combine(condition.any.map(compile), true);
  if ('not' in condition) {
    const test = compile(condition.not);
    return (caller, graph) =>
      andThen(test(caller, graph), (result) => (result === undefined ? undefined : !result));
  }
  if ('inGroup' in condition) {
    const dnFor = compileDn(condition.inGroup, model, setting);
    requireUnderBaseDn(condition.inGroup, model, setting);
    return inGroup(dnFor, condition.nested ?? false);
  }
  if ('exists' in condition) {
    const dnFor = compileDn(condition.exists, model, setting);
    return (caller, graph) => {
      const dn = dnFor(caller);
      return dn && andThen(graph.entry(dn), (entry) => entry !== null);
    };
  }
  if ('attribute' in condition) {
    const type = model.catalog.attributeInSetting(condition.attribute, setting);
    const dnFor = condition.dn === undefined ? undefined : compileDn(condition.dn, model, setting);
    return (caller, graph) =>
      andThen(dnFor ? loadEntry(graph, dnFor(caller)) : loadOwnEntry(graph, caller), (entry) =>
        entry ? attributeMatches(graph, entry, type, { caller, ...condition }) : undefined,
      );
  }
  if ('claim' in condition) {
    return (caller) =>
      caller.claims && valuesMatch(claimValues(caller.claims, condition.claim), condition, caller);
  }
  return (caller) => {
    const value = fill(condition.value, caller);
    return value === undefined ? undefined : valuesMatch([value], condition, caller);
  };
}

/** `shortCircuit` is the result that decides the whole: false for `all`, true for `any`. */
function combine(tests: readonly RoleTest[], shortCircuit: boolean): RoleTest {
  return (caller, graph) =>
    andThen(
      mapAll(tests, (test) => test(caller, graph)),
      (results) => {
        if (results.includes(shortCircuit)) return shortCircuit;
        return results.includes(undefined) ? undefined : !shortCircuit;
      },
    );
}

/** Validates a DN that may have placeholders, and returns a function that fills it in for a caller. */
function compileDn(text: string, { subschema }: Model, setting: string): (caller: Caller) => Dn | undefined {
  const sample = fillDn(text, SAMPLE_CALLER, subschema);
  if (!sample)
    throw new SetupError(`${setting} holds ${quote(text)}, which is not a DN. Give the entry's whole DN.`);
  // A key collision changes the keys of DNs, so after one the DN parsed at start-up cannot be reused.
  return (caller) =>
    hasPlaceholder(text) || subschema.collisions.size > 0 ? fillDn(text, caller, subschema) : sample;
}

/** Groups are searched for only under the base DNs, so a group elsewhere would seem to have no members. */
export function requireUnderBaseDn(group: string, { subschema, baseDns }: Model, setting: string): void {
  const dn = fillDn(group, { ...SAMPLE_CALLER, dn: baseDns[0] ?? null }, subschema);
  if (baseDns.some((base) => dn?.isWithin(base))) return;
  throw new SetupError(
    `${setting} names the group ${quote(group)}, which lies outside the base DNs. Add its subtree to ldap.baseDn, and to hide.under if callers must not see it.`,
  );
}

function loadEntry(graph: Graph, dn: Dn | null | undefined): MaybePromise<Entry | null> {
  return dn ? graph.entry(dn) : null;
}

function loadOwnEntry(graph: Graph, caller: Caller): MaybePromise<Entry | null> {
  return andThen(loadEntry(graph, caller.dn), (entry) => (entry && isOwnEntry(entry, caller) ? entry : null));
}

function inGroup(dnFor: (caller: Caller) => Dn | undefined, nested: boolean): RoleTest {
  return (caller, graph) =>
    andThen(
      mapAll([caller.dn, dnFor(caller)], (dn) => loadEntry(graph, dn)),
      ([ownEntry, group]) => {
        if (!ownEntry || !isOwnEntry(ownEntry, caller)) return undefined;
        if (!group || !graph.model.classes.is(group, 'Group')) return undefined;
        return andThen(loadGroups(graph, ownEntry, nested, group.dn), (groups) =>
          groups.some((each) => isSameEntry(each, group)),
        );
      },
    );
}

/** `equals` uses the attribute's equality rule. `matches` tests the values as GraphQL fields return them. */
function attributeMatches(
  graph: Graph,
  entry: Entry,
  type: AttributeType,
  comparison: Comparison & { caller: Caller },
): MaybePromise<RoleResult> {
  const { subschema } = graph.model;
  return andThen(graph.values(entry, type), (values) => {
    if (comparison.equals === undefined) {
      return valuesMatch(
        values.map((value) => String(decode(type.kind, value, type.syntax) ?? '')),
        comparison,
        comparison.caller,
      );
    }
    const isDn = holdsDns(type.kind);
    const text = isDn
      ? fillDn(comparison.equals, comparison.caller, subschema)?.wire
      : fill(comparison.equals, comparison.caller);
    const expected =
      text && equalityKey(type, type.kind === 'boolean' ? text.toUpperCase() : text, subschema);
    return expected === undefined
      ? undefined
      : values.some((value) => equalityKey(type, value, subschema) === expected);
  });
}

/** Whether any value satisfies the comparison. With neither operator, whether there is a value at all. */
function valuesMatch(values: readonly string[], { equals, matches }: Comparison, caller: Caller): RoleResult {
  if (equals !== undefined) {
    const expected = fill(equals, caller);
    return expected === undefined ? undefined : values.includes(expected);
  }
  if (matches === undefined) return values.length > 0;
  const pattern = fillPattern(matches, caller);
  return pattern && values.some((value) => pattern.test(value));
}

const SCOPE_CLAIMS = ['scope', 'scp'];

/** The values of a claim. `name` is tried whole, as it may be a URL, then as a path such as `realm_access.roles`. */
function claimValues(claims: Readonly<Record<string, unknown>>, name: string): string[] {
  const property = (value: unknown, key: string): unknown =>
    typeof value === 'object' && value !== null && Object.hasOwn(value, key)
      ? Reflect.get(value, key)
      : undefined;
  const claim = property(claims, name) ?? name.split('.').reduce<unknown>(property, claims);
  // Scopes are a space-separated list (RFC 8693, section 4.2). A condition may match one scope or the whole text.
  if (typeof claim === 'string' && SCOPE_CLAIMS.includes(name))
    return [claim, ...(claim.match(/[^ ]+/g) ?? [])];
  return [claim]
    .flat()
    .flatMap((value) => (['string', 'number', 'boolean'].includes(typeof value) ? [String(value)] : []));
}
