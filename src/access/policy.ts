/** Validates `auth.roles` and `auth.rules` at start-up, and turns them into each caller's `Permissions`. */

import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { AccessRule } from '../config/sections/auth-grants.js';
import { hasAuth, refusesRequests } from '../config/sections/auth.js';
import type { Settings } from '../config/settings.js';
import { andThen, mapAll, type MaybePromise } from '../common/maybe-promise.js';
import type { ReadValidity } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import { didYouMean } from '../common/did-you-mean.js';
import { quote, SetupError } from '../common/errors.js';
import type { Model } from '../model/model.js';
import { type Caller, ownsServiceAccount } from '../auth/caller.js';
import {
  attributesRequiredByRules,
  type Grant,
  compileGrant,
  limitsReadsByMembership,
  type Relation,
} from './grants.js';
import { hasPlaceholder, SAMPLE_CALLER } from '../auth/placeholders.js';
import { CallerRelations } from './caller-relations.js';
import { ReadExceptionLoader, type ReadExceptions, withReadException } from './excepted-members.js';
import { withMemberOfProtected } from './member-of-grants.js';
import { Permissions, type CompiledGrants } from './permissions.js';
import { compileRole, requireUnderBaseDn, type RoleTest } from './roles.js';
import { ReadPolicy } from './read/read-policy.js';
import { RequiredAttributes } from './required-attributes.js';

/** An audience is a name in a rule's `to`: one of these, or a role. */
const BUILT_IN_AUDIENCES = ['anonymous', 'authenticated', 'self', 'manager'];
const MAX_COMPILED_GRANTS = 2000;
const MAX_CACHED_CALLERS = 10_000;

/** The properties of a caller that a role condition can depend on. */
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
  /** The roles that some rule names. The others are evaluated only when a query asks for the caller's roles. */
  private readonly rolesInRules: readonly string[];
  /** Callers with the same grants share one `CompiledGrants`, and with it the decisions made about entries. */
  private readonly compiledGrantsCache = new LRUCache<string, CompiledGrants>({ max: MAX_COMPILED_GRANTS });
  /** By the caller's key. */
  private readonly roleCache = new LRUCache<string, CachedRoles>({ max: MAX_CACHED_CALLERS });
  private readonly required: RequiredAttributes;
  /** Whether the gateway answers requests with neither authentication nor rules. */
  private readonly isOpen: boolean;
  /** Whether some rule has `${username}` or `${userDn}`, so that grants cannot be shared between callers. */
  private readonly usesPlaceholders: boolean;
  /** The audiences of the read rules that have `exceptMembersOf`. Only their callers need the members listed. */
  private readonly audiencesWithExceptions: readonly string[];
  private readonly readExceptions: ReadExceptionLoader;

  constructor(private readonly parts: PolicyParts) {
    const { settings, model } = parts;
    const { roles, rules, apiKeys } = settings.auth;
    const known = [...Object.keys(roles), ...apiKeys.flatMap((key) => key.roles)];
    checkRoleNames(known, rules ?? []);
    // Compile each rule once, so that a mistake in it stops start-up.
    rules?.forEach((rule, index) =>
      compileGrant(rule, index, { relation: 'any', names: SAMPLE_CALLER }, model.catalog),
    );
    rules?.forEach((rule, index) => checkExceptedGroups(rule, `auth.rules[${index}].exceptMembersOf`, model));
    this.rules = rules;
    this.audiencesWithExceptions = (rules ?? []).filter(limitsReadsByMembership).flatMap(({ to }) => to);
    this.readExceptions = new ReadExceptionLoader(rules ?? []);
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
    this.isOpen = !hasAuth(settings) && !rules && !refusesRequests(settings);
    this.usesPlaceholders =
      rules?.some((rule) => [...rule.under, rule.filter ?? ''].some(hasPlaceholder)) ?? false;
  }

  /**
   * Evaluates the caller's roles and collects their grants.
   *
   * `graph` must bypass hide rules and grants, and never answer from expired entries. `isAllowed` comes from
   * `Authenticator.isAllowed`; a caller who is not allowed gets no grants.
   */
  loadPermissions(caller: Caller, graph: () => Graph, isAllowed: boolean): MaybePromise<Permissions> {
    const { model, log, settings } = this.parts;
    const permissions = (compiledGrants: CompiledGrants | undefined): Permissions =>
      new Permissions({
        caller,
        model,
        compiledGrants,
        required: this.required,
        relations: new CallerRelations(caller, graph),
        isTrusted: isAllowed && (this.isOpen || ownsServiceAccount(caller)),
        roles: () => this.evaluateRoles(caller, [...this.roleTests.keys()], graph),
        log: settings.log.decisions ? log : undefined,
      });
    if (!isAllowed) return permissions(this.compileGrants([], caller));
    if (!this.rules || ownsServiceAccount(caller)) return permissions(undefined);
    return andThen(this.loadRolesInRules(caller, graph), (roles) => {
      const audiences = [caller.kind === 'anonymous' ? 'anonymous' : 'authenticated', ...roles];
      if (caller.dn) audiences.push('self', 'manager');
      const loading = this.audiencesWithExceptions.some((audience) => audiences.includes(audience))
        ? andThen(this.readExceptions.load(graph()), (loaded) =>
            this.compileGrants(audiences, caller, loaded),
          )
        : this.compileGrants(audiences, caller);
      if (!settings.log.decisions) return andThen(loading, permissions);
      return andThen(loading, (compiledGrants) => {
        const rules = [...new Set(compiledGrants.grants.map((grant) => grant.rule))];
        const rolesRefused = this.rolesInRules.filter((role) => !roles.includes(role));
        log.info({ caller: caller.key, roles, rolesRefused, rules }, 'These rules apply to the caller.');
        return permissions(compiledGrants);
      });
    });
  }

  /**
   * The caller's roles, of those that rules name. Evaluating them can take several group lookups, so the result is
   * cached until any entry that it was based on changes or expires.
   */
  private loadRolesInRules(caller: Caller, graph: () => Graph): MaybePromise<readonly string[]> {
    if (this.rolesInRules.length === 0) return caller.roles;
    const { validity } = graph();
    const cached = validity?.allowsReuse ? this.roleCache.get(caller.key) : undefined;
    if (cached?.validity.isValid() && haveSameRoleInputs(cached.caller, caller)) return cached.roles;
    return andThen(this.evaluateRoles(caller, this.rolesInRules, graph), (roles) => {
      const { username, dn, roles: apiKeyRoles, claims } = caller;
      // Cache only these properties: the caller's `bindIdentity` may hold a password.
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

  private compileGrants(
    audiences: readonly string[],
    caller: Caller,
    exceptions?: ReadExceptions,
  ): CompiledGrants {
    const callerKey = JSON.stringify(
      this.usesPlaceholders ? [audiences, caller.username, caller.dn?.text] : audiences,
    );
    const key = exceptions ? callerKey + exceptions.key : callerKey;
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
        grants
          .filter((grant) => grant.can.includes('read'))
          .map((grant) => (exceptions ? withReadException(grant, exceptions, model.subschema) : grant)),
        model,
      );
      compiledGrants = {
        key,
        grants: grants.flatMap((grant) => withMemberOfProtected(grant, model)),
        readPolicy,
      };
      this.compiledGrantsCache.set(key, compiledGrants);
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

/**
 * The relations under which a rule applies to a caller; empty if it does not apply. For `to: [self, hr]`, that is
 * `any` for a caller with the role `hr`, and `self` for other users.
 */
function relationsFor(rule: AccessRule, audiences: readonly string[]): Relation[] {
  const matched = rule.to.filter((audience) => audiences.includes(audience));
  const relations = matched.filter((audience) => audience === 'self' || audience === 'manager');
  return relations.length < matched.length ? ['any'] : [...new Set(relations)];
}

function checkExceptedGroups({ exceptMembersOf }: AccessRule, setting: string, model: Model): void {
  for (const group of exceptMembersOf) {
    if (hasPlaceholder(group))
      throw new SetupError(`${setting} takes no placeholders. Give each group's whole DN.`);
    requireUnderBaseDn(group, model, setting);
  }
}

function checkRoleNames(known: readonly string[], rules: readonly AccessRule[]): void {
  const reserved = known.find((name) => BUILT_IN_AUDIENCES.includes(name));
  if (reserved !== undefined)
    throw new SetupError(`${quote(reserved)} is reserved in rules, so no role can have that name.`);
  const audiences = [...BUILT_IN_AUDIENCES, ...known];
  for (const [index, rule] of rules.entries()) {
    const unknown = rule.to.find((name) => !audiences.includes(name));
    if (unknown === undefined) continue;
    const hint = didYouMean(unknown, audiences) || ' Define it in auth.roles, or give it to an API key.';
    throw new SetupError(`auth.rules[${index}].to names ${quote(unknown)}, which is not a role.${hint}`);
  }
}
