/**
 * Reduces a caller's permissions to what decides the result of one subscription's search, so that callers who differ
 * only in other ways share a view. If everyone may read all people, and `self` adds `homePhone`, then all callers share
 * the view of `(l=Lisbon)`, but each has their own view of `(homePhone=*)`.
 */

import { LRUCache } from 'lru-cache';
import type { Caller } from '../auth/caller.js';
import { andThen } from '../common/maybe-promise.js';
import { Task } from '../common/task.js';
import type { AccessRule } from '../config/sections/auth-grants.js';
import { DN_ONLY } from '../directory/attribute-list.js';
import { type Directory, EMPTY_SEARCH_RESULT } from '../directory/directory.js';
import type { Source } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import { attributesOfTerm, type ViewAccess, type ViewQuery } from '../graph/subscriptions/view-definition.js';
import type { Dn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import { ALWAYS, termsOf } from '../ldap/filter.js';
import { printFilter } from '../ldap/print-filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Model } from '../model/model.js';
import { CallerRelations } from './caller-relations.js';
import { attributesRequiredByRules, type Grant } from './grants.js';
import { HideFilterDirectory } from './hide/hide-filter-directory.js';
import type { HideRules } from './hide/hide-rules.js';
import type { Permissions } from './permissions.js';
import { isAlwaysVisible } from './read/attribute-mask.js';
import { AuthorizedDirectory } from './read/authorized-directory.js';
import { ReadPolicy } from './read/read-policy.js';
import { RequiredAttributes } from './required-attributes.js';

export interface ViewAccessParts {
  readonly model: Model;
  readonly rules: readonly AccessRule[];
  readonly hideRules: HideRules;
  /** The source beneath the cache. */
  readonly source: Source;
  /** Opens a graph that bypasses hide rules and grants. */
  readonly openSystemGraph: (signal: AbortSignal) => Graph;
}

interface CompiledGrants {
  readonly readPolicy: ReadPolicy;
  readonly required: RequiredAttributes;
}

const MAX_COMPILED_GRANTS = 1000;

export class ViewAccessFactory {
  private readonly compiledGrants = new LRUCache<string, CompiledGrants>({ max: MAX_COMPILED_GRANTS });

  constructor(private readonly parts: ViewAccessParts) {}

  accessFor({ caller, grants: allGrants }: Permissions, query: ViewQuery): ViewAccess {
    const { model, hideRules, source } = this.parts;
    const grants = allGrants && decidingGrants(allGrants, query, model);
    const grantsKey = JSON.stringify(grants?.map(keyOfGrant) ?? 'all');
    const compiled = grants && this.compile(grants, grantsKey);
    const { bindIdentity } = caller;
    const isPersonal = bindIdentity !== undefined || compiled?.readPolicy.isPersonal === true;
    const person = isPersonal ? [caller.key, caller.dn?.text, caller.entryId, bindIdentity?.kind] : [];
    const withGrants = (inner: Directory, signal: AbortSignal): Directory =>
      compiled ? this.applyGrants(inner, compiled, { caller, signal }) : inner;
    const hideList = hideRules.required.addTo(DN_ONLY);
    return {
      key: grantsKey + JSON.stringify(person),
      callerKey: caller.key,
      isServiceAccount: bindIdentity === undefined,
      reach: !grants ? 'all' : grants.some(({ relation }) => relation === 'any') ? 'some' : 'related',
      dependsOnManagers: grants?.some(({ relation }) => relation === 'manager') ?? false,
      attributes: (compiled?.required.addTo(hideList) ?? hideList).attributes,
      mayMask: (type) =>
        !isAlwaysVisible(type, model) && (grants?.some((grant) => !grant.includes(type)) ?? false),
      mayRead: (entry, managerKeys) =>
        grants?.some(
          (grant) => mayBeRelated(grant, caller, entry.dn, managerKeys) && grant.coversEntry(entry),
        ) ?? true,
      open: (signal) =>
        withGrants(new HideFilterDirectory(source.open({ signal, bindIdentity }), hideRules), signal),
      authorize: (entries, signal) =>
        andThen(
          withGrants(directoryOf(entries), signal).read(
            entries.map(({ dn }) => dn),
            DN_ONLY,
          ),
          (results) => results.map((result) => (result instanceof Entry ? result : null)),
        ),
    };
  }

  private compile(grants: readonly Grant[], key: string): CompiledGrants {
    let compiled = this.compiledGrants.get(key);
    if (!compiled) {
      const { model, rules } = this.parts;
      const used = rules.filter((_rule, index) => grants.some(({ rule }) => rule === index + 1));
      const required = new RequiredAttributes(
        attributesRequiredByRules(used, model.catalog, model.serverInfo.vendor),
      );
      this.compiledGrants.set(key, (compiled = { readPolicy: new ReadPolicy(grants, model), required }));
    }
    return compiled;
  }

  private applyGrants(
    inner: Directory,
    compiled: CompiledGrants,
    { caller, signal }: { caller: Caller; signal: AbortSignal },
  ): Directory {
    const { model, openSystemGraph } = this.parts;
    let graph: Graph | undefined;
    const relations = new CallerRelations(caller, () => (graph ??= openSystemGraph(signal)));
    return new AuthorizedDirectory(inner, {
      ...compiled,
      model,
      relations,
      onDecision: undefined,
      task: new Task('', signal),
    });
  }
}

/** The read grants that decide which entries a query finds. Undefined if it finds what it would with no rules. */
function decidingGrants(
  all: readonly Grant[],
  { searchBases, filter }: ViewQuery,
  model: Model,
): Grant[] | undefined {
  const grants = all.filter(({ can }) => can.includes('read'));
  const termTypes = termsOf(filter).map((term) => attributesOfTerm(model, term));
  // A term that only the server can evaluate may read any attribute.
  if (termTypes.includes(undefined)) return grants;
  const types: AttributeType[] = [...new Set(termTypes.flatMap((each) => each ?? []))].filter(
    (type) => !isAlwaysVisible(type, model),
  );
  const bases = searchBases.map(({ base }) => base);
  /** The tops of the subtrees in which a grant and the search bases overlap. */
  const rootsOf = (grant: Grant): Dn[] => [
    ...bases.filter((base) => grant.coversDn(base)),
    ...grant.under.filter((root) => bases.some((base) => root.isWithin(base))),
  ];
  const isUnconditional = (grant: Grant): boolean => grant.relation === 'any' && grant.filter === ALWAYS;
  const givesAll = (grant: Grant): boolean =>
    isUnconditional(grant) &&
    bases.every((base) => grant.coversDn(base)) &&
    types.every((type) => grant.includes(type));
  if (grants.some(givesAll)) return undefined;

  const subsumes = (wider: Grant, grant: Grant): boolean =>
    wider.relation === 'any' &&
    (wider.filter === ALWAYS || printFilter(wider.filter) === printFilter(grant.filter)) &&
    rootsOf(grant).every((root) => wider.coversDn(root)) &&
    types.every((type) => wider.includes(type) || !grant.includes(type));
  // Dropped one at a time, so that one of two equivalent grants stays.
  const kept = new Set(grants.filter((grant) => rootsOf(grant).length > 0));
  for (const grant of [...kept].reverse())
    if ([...kept].some((wider) => wider !== grant && subsumes(wider, grant))) kept.delete(grant);
  return [...kept];
}

/** A rule's placeholders can give two callers different subtrees or filters. */
function keyOfGrant({ rule, relation, under, filter }: Grant): unknown[] {
  return [rule, relation, under.map(({ key }) => key), printFilter(filter)];
}

/** Compares DN keys alone, so it may say yes where `CallerRelations` says no. */
function mayBeRelated(
  { relation }: Grant,
  { dn: self }: Caller,
  dn: Dn,
  managerKeys: ReadonlySet<string>,
): boolean {
  if (relation === 'any') return true;
  return self !== null && (relation === 'self' ? self.equals(dn) : managerKeys.has(self.key));
}

/** A directory whose one use is to read these entries, in this order, through the layer above it. */
export function directoryOf(entries: readonly (Entry | null)[]): Directory {
  return {
    read: () => entries,
    findByValues: () => [],
    search: () => EMPTY_SEARCH_RESULT,
    compare: () => null,
  };
}
