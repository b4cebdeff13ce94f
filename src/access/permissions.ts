import type { Logger } from 'pino';
import type { Directory } from '../directory/directory.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { Task } from '../common/task.js';
import type { Dn } from '../ldap/dn.js';
import { DirgraphError } from '../common/errors.js';
import { ALWAYS } from '../ldap/filter.js';
import type { Model } from '../model/model.js';
import type { Caller } from '../auth/caller.js';
import type { Grant } from './grants.js';
import type { AttributeMask } from './read/attribute-mask.js';
import type { CallerRelations } from './caller-relations.js';
import { AuthorizedDirectory } from './read/authorized-directory.js';
import type { ReadPolicy } from './read/read-policy.js';
import type { RequiredAttributes } from './required-attributes.js';

/** The grants of a set of audiences. Callers with the same audiences share one instance. */
export interface CompiledGrants {
  readonly key: string;
  readonly grants: readonly Grant[];
  readonly readPolicy: ReadPolicy;
}

export interface PermissionsParts {
  readonly caller: Caller;
  readonly model: Model;
  /** Undefined if no rules apply. The caller then reads everything that the hide rules leave. */
  readonly compiledGrants: CompiledGrants | undefined;
  readonly relations: CallerRelations;
  readonly required: RequiredAttributes;
  /** True for the operator, and for every caller of a gateway with no `auth`. Such a caller is an admin. */
  readonly isTrusted: boolean;
  readonly roles: () => MaybePromise<string[]>;
  /** Present with `log.decisions`. */
  readonly log: Logger | undefined;
}

/** What one caller may do, for one operation. */
export class Permissions {
  constructor(private readonly parts: PermissionsParts) {}

  get caller(): Caller {
    return this.parts.caller;
  }

  /** Undefined if no rules apply. */
  get grants(): readonly Grant[] | undefined {
    return this.parts.compiledGrants?.grants;
  }

  /** Equal for two callers only if they see the same entries and values. */
  get viewKey(): string {
    const { caller, compiledGrants } = this.parts;
    const isPersonal = caller.bindIdentity !== undefined || compiledGrants?.readPolicy.isPersonal === true;
    return `${compiledGrants?.key ?? ''}${isPersonal ? JSON.stringify([caller.key, caller.dn?.text, caller.bindIdentity?.kind]) : ''}`;
  }

  roles(): MaybePromise<string[]> {
    return this.parts.roles();
  }

  /** Wraps a directory so that it returns only what this caller may read. */
  applyTo(directory: Directory, task = new Task()): Directory {
    const { compiledGrants, model, relations, required, log } = this.parts;
    if (!compiledGrants) return directory;
    const onDecision = log && ((dn: Dn, mask: AttributeMask | null) => this.logReadDecision(log, dn, mask));
    return new AuthorizedDirectory(directory, {
      model,
      readPolicy: compiledGrants.readPolicy,
      relations,
      required,
      onDecision,
      task,
    });
  }

  /** Whether an entry at this DN would be visible. Undefined if that depends on its attributes or on the server. */
  isVisibleByDn(dn: Dn): boolean | undefined {
    const { compiledGrants, caller } = this.parts;
    const visibleByRules = compiledGrants ? compiledGrants.readPolicy.isVisibleByDn(dn) : true;
    return visibleByRules && (caller.bindIdentity ? undefined : true);
  }

  /** Whether the caller has `can: admin` over the subtree at `dn`, or with no `dn` over all the base DNs. */
  isAdmin(dn?: Dn): boolean {
    const { isTrusted, compiledGrants, model } = this.parts;
    const grants = (compiledGrants?.grants ?? []).filter(
      (grant) =>
        grant.can.includes('admin') &&
        grant.relation === 'any' &&
        grant.filter === ALWAYS &&
        grant.exceptMembersOf.length === 0,
    );
    return (
      isTrusted || (dn ? [dn] : model.baseDns).every((root) => grants.some((grant) => grant.coversDn(root)))
    );
  }

  requireAdmin(action: string, dn?: Dn): void {
    const isAdmin = this.isAdmin(dn);
    this.parts.log?.info(
      // Log fields keep their released names, so the action is logged as `deed`.
      { caller: this.caller.key, dn: dn?.text, deed: action },
      `Admin access is ${isAdmin ? 'given' : 'refused'}.`,
    );
    if (!isAdmin)
      throw new DirgraphError('FORBIDDEN', `To ${action}, you need a rule with "can: admin" that covers it.`);
  }

  private logReadDecision(log: Logger, dn: Dn, mask: AttributeMask | null): void {
    const fields = { caller: this.parts.caller.key, dn: dn.text };
    if (mask) log.info({ ...fields, rules: mask.grants.map((grant) => grant.rule) }, 'Read access is given.');
    else log.info(fields, 'Read access is refused: no rule that applies to the caller covers the entry.');
  }
}
