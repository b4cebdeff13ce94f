/** Compiles the conditions in `auth.roles` and `auth.checks` into tests. They read the directory without hide rules or grants. */

import type { RoleCondition, ValueSource } from '../config/sections/auth-grants.js';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { Graph } from '../graph/graph.js';
import { loadGroups } from '../graph/membership/membership.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry, Value } from '../ldap/entry.js';
import { DirgraphError, quote, SetupError } from '../common/errors.js';
import { equalityKey } from '../ldap/matching.js';
import type { AttributeType } from '../ldap/subschema.js';
import { decode } from '../ldap/syntaxes.js';
import { holdsDns } from '../ldap/value-kinds.js';
import type { Model } from '../model/model.js';
import type { Caller } from '../auth/caller.js';
import {
  fill,
  fillDn,
  fillPattern,
  placeholdersIn,
  type PlaceholderValues,
  SAMPLE_CALLER,
} from '../auth/placeholders.js';
import { LookedUpPatterns, PATTERN_TIME_LIMIT_MS } from './looked-up-patterns.js';
import { isOwnEntry, isSameEntry } from './same-entry.js';

/**
 * Three-valued logic. Undefined means unknown, as when the caller has no entry or the group does not exist, and gives
 * no role. `not` of unknown is unknown. Otherwise a mistyped group under `not` would give the role to everyone.
 */
type RoleResult = boolean | undefined;

/** The caller, with the variables if the condition is a check's. */
type Subject = Caller & PlaceholderValues;

export type RoleTest = (caller: Subject, graph: Graph) => MaybePromise<RoleResult>;

type Comparison = Extract<
  RoleCondition,
  { equals?: unknown; matches?: unknown } & (ValueSource | { value: string })
>;

interface CompileContext {
  readonly model: Model;
  /** Names the condition in start-up errors. */
  readonly setting: string;
  /** The values that DNs are validated with. */
  readonly sample: PlaceholderValues;
}

export function compileRole(condition: RoleCondition, model: Model, setting: string): RoleTest {
  return compileCondition(condition, { model, setting, sample: SAMPLE_CALLER });
}

/** As `compileRole`, but every placeholder that is not built in is a variable. */
export function compileCheck(condition: RoleCondition, model: Model, setting: string): RoleTest {
  return compileCondition(condition, {
    model,
    setting,
    sample: { ...SAMPLE_CALLER, variable: () => 'something' },
  });
}

function compileCondition(condition: RoleCondition, context: CompileContext): RoleTest {
  if (typeof condition === 'boolean') return () => condition;
  const compile = (each: RoleCondition): RoleTest => compileCondition(each, context);
  if ('all' in condition) return combine(condition.all.map(compile), false);
  if ('any' in condition) return combine(condition.any.map(compile), true);
  if ('not' in condition) {
    const test = compile(condition.not);
    return (caller, graph) =>
      andThen(test(caller, graph), (result) => (result === undefined ? undefined : !result));
  }
  if ('inGroup' in condition) {
    const dnFor = compileDn(condition.inGroup, context);
    requireUnderBaseDn(condition.inGroup, context.model, context.setting);
    return inGroup(dnFor, condition.nested ?? false);
  }
  if ('exists' in condition) {
    const dnFor = compileDn(condition.exists, context);
    return (caller, graph) => {
      const dn = dnFor(caller);
      return dn && andThen(graph.entry(dn), (entry) => entry !== null);
    };
  }
  return compileComparison(condition, context);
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
function compileDn(
  text: string,
  { model: { subschema }, setting, sample }: CompileContext,
): (caller: Subject) => Dn | undefined {
  const dn = fillDn(text, sample, subschema);
  if (!dn)
    throw new SetupError(`${setting} holds ${quote(text)}, which is not a DN. Give the entry's whole DN.`);
  const isFixed = placeholdersIn(text).length === 0;
  // A key collision changes the keys of DNs, so after one the DN parsed at start-up cannot be reused.
  return (caller) => (isFixed && subschema.collisions.size === 0 ? dn : fillDn(text, caller, subschema));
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

function inGroup(dnFor: (caller: Subject) => Dn | undefined, nested: boolean): RoleTest {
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

/** Gives the values of one side of a comparison. Undefined if they cannot be known. */
type ValueLoader = (caller: Subject, graph: Graph) => MaybePromise<readonly Value[] | undefined>;

interface Operand {
  readonly load: ValueLoader;
  /** Set if the values are an attribute's. */
  readonly type?: AttributeType | undefined;
}

function compileSource(source: ValueSource | { value: string }, context: CompileContext): Operand {
  if ('claim' in source) return { load: ({ claims }) => claims && claimValues(claims, source.claim) };
  if ('value' in source) return { load: (caller) => listOfOne(fill(source.value, caller)) };
  const type = context.model.catalog.attributeInSetting(source.attribute, context.setting);
  const dnFor = source.dn === undefined ? undefined : compileDn(source.dn, context);
  const load: ValueLoader = (caller, graph) =>
    andThen(dnFor ? loadEntry(graph, dnFor(caller)) : loadOwnEntry(graph, caller), (entry) =>
      entry ? graph.values(entry, type) : undefined,
    );
  return { load, type };
}

function listOfOne<T>(value: T | undefined): T[] | undefined {
  return value === undefined ? undefined : [value];
}

/** True if some value on the left satisfies some value on the right. With no operator, if there is a value at all. */
function compileComparison(condition: Comparison, context: CompileContext): RoleTest {
  const { equals, matches } = condition;
  const left = compileSource(condition, context);
  const operator: Operator =
    equals !== undefined
      ? compileEquals(left, equals, context)
      : matches !== undefined
        ? compileMatches(left, matches, context)
        : (_caller, _graph, values) => values.length > 0;
  return (caller, graph) =>
    andThen(left.load(caller, graph), (values) => values && operator(caller, graph, values));
}

/** Tests the values on the left. Undefined if the right cannot be known. */
type Operator = (caller: Subject, graph: Graph, left: readonly Value[]) => MaybePromise<RoleResult>;

/** It uses the equality rule of the attribute on the left, or else of the one on the right. With neither, it is exact. */
function compileEquals(left: Operand, operand: string | ValueSource, context: CompileContext): Operator {
  const { subschema } = context.model;
  const fillText = (text: string, caller: Subject): string | undefined =>
    left.type && holdsDns(left.type.kind) ? fillDn(text, caller, subschema)?.wire : fill(text, caller);
  const right: Operand =
    typeof operand === 'string'
      ? { load: (caller) => listOfOne(fillText(operand, caller)) }
      : compileSource(operand, context);
  const type = left.type ?? right.type;
  const keyOf = (value: Value): unknown => {
    if (!type || value === '') return value;
    return equalityKey(type, type.kind === 'boolean' ? String(value).toUpperCase() : value, subschema);
  };
  return (caller, graph, leftValues) =>
    andThen(right.load(caller, graph), (values) => {
      const keys = values && new Set(values.map(keyOf));
      return keys && !keys.has(undefined) ? leftValues.some((value) => keys.has(keyOf(value))) : undefined;
    });
}

/** It tests the values as GraphQL fields return them. A looked-up value on the right is itself the pattern. */
function compileMatches(left: Operand, operand: string | ValueSource, context: CompileContext): Operator {
  if (typeof operand === 'string') {
    return (caller, _graph, values) => {
      const pattern = fillPattern(operand, caller);
      return pattern && values.some((value) => pattern.test(textOf(value, left)));
    };
  }
  const right = compileSource(operand, context);
  const patterns = new LookedUpPatterns();
  return (caller, graph, values) =>
    andThen(right.load(caller, graph), (sources) => {
      const texts = values.map((value) => textOf(value, left));
      const result =
        sources &&
        patterns.match(
          sources.map((value) => textOf(value, right)),
          texts,
        );
      if (result !== 'tooSlow') return result;
      // An error in a role would fail all of a caller's requests.
      if (!caller.variable) return undefined;
      throw new DirgraphError(
        'LIMIT_EXCEEDED',
        `A pattern that ${context.setting} looks up took more than ${PATTERN_TIME_LIMIT_MS} ms to match. Simplify it: avoid nested repetition, as in (a+)+.`,
      );
    });
}

function textOf(value: Value, { type }: Operand): string {
  return String((type ? decode(type.kind, value, type.syntax) : value) ?? '');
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
