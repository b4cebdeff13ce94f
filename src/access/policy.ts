/** `auth.roles` and `auth.rules`, checked at start and then applied to each caller. */

import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { AccessRule } from '../config/sections/auth-grants.js';
import { hasAuth } from '../config/sections/auth.js';
import type { Settings } from '../config/settings.js';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { ReadValidity } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import { didYouMean } from '../common/did-you-mean.js';
import { quote, SetupError } from '../common/errors.js';
import type { Model } from '../model/model.js';
import type { Caller } from '../auth/caller.js';
import { attributesRequiredByRules, type Grant, compileGrant, type Relation } from './grants.js';
import { hasPlaceholder, SOMEONE } from '../auth/placeholders.js';
import { CallerRelations } from './caller-relations.js';
import { Permissions, type CompiledGrants } from './permissions.js';
import { compileRole, type RoleTest } from './roles.js';
import { ReadPolicy } from './read/read-policy.js';
import { RequiredAttributes } from './required-attributes.js';

const BUILT_IN_AUDIENCES = ['anonymous', 'authenticated', 'self', 'manager'];
const MAX_COMPILED_GRANTS = 2000;
const MAX_CACHED_CALLERS = 10_000;

/** All of a caller that a role can turn on. */
type RoleInputs = Pick<Caller, 'username' | 'dn' | 'roles' | 'claims'>;

interface CachedRoles {
  readonly caller: RoleInputs;
  readonly roles: readonly string[];
  readonly validity: ReadValidity;
}

export interface PolicyParts {
  readonly settings: Settings;
  readonly model: Model;
  readonly log: Logger;
}

export class Policy {
  private readonly rules: readonly AccessRule[] | undefined;
  private readonly roleTests: ReadonlyMap<string, RoleTest>;
  private readonly rolesInRules: readonly string[];
  /** Callers with the same grants share one, and with it what it has worked out about entries. */
  private readonly compiledGrantsCache = new LRUCache<string, CompiledGrants>({ max: MAX_COMPILED_GRANTS });
  private readonly roleCache = new LRUCache<string, CachedRoles>({ max: MAX_CACHED_CALLERS });
  private readonly required: RequiredAttributes;
  private readonly isOpen: boolean;
  /** Whether the rules differ with the caller's name, as those with placeholders do. */
  private readonly usesPlaceholders: boolean;

  constructor(private readonly parts: PolicyParts) {
    const { settings, model } = parts;
    const { roles, rules, apiKeys } = settings.auth;
    const known = [...Object.keys(roles), ...apiKeys.flatMap((key) => key.roles)];
    checkRoleNames(known, rules ?? []);
    rules?.forEach((rule, index) =>
      compileGrant(rule, index, { relation: 'any', names: SOMEONE }, model.catalog),
    );
    this.rules = rules;
    this.roleTests = new Map(
      Object.entries(roles).map(([name, condition]) => [
        name,
        compileRole(condition, model, `auth.roles.${name}`),
      ]),
    );
    this.rolesInRules = Object.keys(roles).filter((name) => rules?.some((rule) => rule.to.includes(name)));
    this.required = new RequiredAttributes(
      attributesRequiredByRules(rules ?? [], model.catalog, model.serverInfo.vendor),
    );
    this.isOpen = !hasAuth(settings) && !rules;
    this.usesPlaceholders =
      rules?.some((rule) => [...rule.under, rule.filter ?? ''].some(hasPlaceholder)) ?? false;
  }

  /** `graph` is unguarded, and never answers from expired entries. `isAllowed`: false for a stranger at the door. */
  loadPermissions(caller: Caller, graph: () => Graph, isAllowed: boolean): MaybePromise<Permissions> {
    const { model, log, settings } = this.parts;
    const permissions = (compiledGrants: CompiledGrants | undefined): Permissions =>
      new Permissions({
        caller,
        model,
        compiledGrants,
        required: this.required,
        relations: new CallerRelations(caller, graph),
        isTrusted: isAllowed && (this.isOpen || caller.kind === 'operator'),
        roles: () => this.evaluateRoles(caller, [...this.roleTests.keys()], graph),
        log: settings.log.decisions ? log : undefined,
      });
    if (!isAllowed) return permissions(this.compileGrants([], caller));
    if (!this.rules || caller.kind === 'operator') return permissions(undefined);
    return andThen(this.loadRolesInRules(caller, graph), (roles) => {
      const audiences = [caller.kind === 'anonymous' ? 'anonymous' : 'authenticated', ...roles];
      const compiledGrants = this.compileGrants(
        caller.dn ? [...audiences, 'self', 'manager'] : audiences,
        caller,
      );
      if (settings.log.decisions) {
        const rules = [...new Set(compiledGrants.grants.map((grant) => grant.rule))];
        const rolesRefused = this.rolesInRules.filter((role) => !roles.includes(role));
        log.info({ caller: caller.key, roles, rolesRefused, rules }, 'These rules apply to the caller.');
      }
      return permissions(compiledGrants);
    });
  }

  /** They take several walks over groups to decide, so they are kept for as long as all that was read stays the same. */
  private loadRolesInRules(caller: Caller, graph: () => Graph): MaybePromise<readonly string[]> {
    if (this.rolesInRules.length === 0) return caller.roles;
    const { validity } = graph();
    const cached = validity?.isValid() ? this.roleCache.get(caller.key) : undefined;
    if (cached?.validity.isValid() && haveSameRoleInputs(cached.caller, caller)) return cached.roles;
    return andThen(this.evaluateRoles(caller, this.rolesInRules, graph), (roles) => {
      const { username, dn, roles: apiKeyRoles, claims } = caller;
      // Not its actor, which may hold a password.
      if (validity?.isValid())
        this.roleCache.set(caller.key, {
          caller: { username, dn, roles: apiKeyRoles, claims },
          roles,
          validity,
        });
      return roles;
    });
  }

  private evaluateRoles(
    caller: Caller,
    names: readonly string[],
    graph: () => Graph,
  ): MaybePromise<string[]> {
    const toEvaluate = names.filter((name) => !caller.roles.includes(name));
    return andThen(
      mapAll(toEvaluate, (name) => this.roleTests.get(name)?.(caller, graph())),
      (results) => [...caller.roles, ...toEvaluate.filter((_name, index) => results[index] === true)],
    );
  }

  private compileGrants(audiences: readonly string[], caller: Caller): CompiledGrants {
    const key = JSON.stringify(
      this.usesPlaceholders ? [audiences, caller.username, caller.dn?.text] : audiences,
    );
    let compiledGrants = this.compiledGrantsCache.get(key);
    if (!compiledGrants) {
      const { model } = this.parts;
      const grants = (this.rules ?? []).flatMap((rule, index) =>
        relationsFor(rule, audiences).flatMap(
          (relation): Grant | [] =>
            compileGrant(rule, index, { relation, names: caller }, model.catalog) ?? [],
        ),
      );
      const readPolicy = new ReadPolicy(
        grants.filter((grant) => grant.can.includes('read')),
        model,
      );
      this.compiledGrantsCache.set(key, (compiledGrants = { key, grants, readPolicy }));
    }
    return compiledGrants;
  }
}

function haveSameRoleInputs(a: RoleInputs, b: RoleInputs): boolean {
  return (
    a.username === b.username &&
    a.dn?.text === b.dn?.text &&
    a.claims === b.claims &&
    a.roles.join() === b.roles.join()
  );
}

/** On what footing a rule applies to a caller. A grant to one of their roles needs no relation besides. */
function relationsFor(rule: AccessRule, audiences: readonly string[]): Relation[] {
  const matched = rule.to.filter((audience) => audiences.includes(audience));
  const relations = matched.filter((audience) => audience === 'self' || audience === 'manager');
  return relations.length < matched.length ? ['any'] : [...new Set(relations)];
}

function checkRoleNames(known: readonly string[], rules: readonly AccessRule[]): void {
  const reserved = known.find((name) => BUILT_IN_AUDIENCES.includes(name));
  if (reserved !== undefined)
    throw new SetupError(
      `${quote(reserved)} has a meaning of its own in rules, so no role can have that name.`,
    );
  const audiences = [...BUILT_IN_AUDIENCES, ...known];
  for (const [index, rule] of rules.entries()) {
    const unknown = rule.to.find((name) => !audiences.includes(name));
    if (unknown === undefined) continue;
    const hint = didYouMean(unknown, audiences) || ' Define it in auth.roles, or give it to an API key.';
    throw new SetupError(`auth.rules[${index}].to names ${quote(unknown)}, which is no role.${hint}`);
  }
}
