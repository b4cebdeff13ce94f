/** What `auth.rules` let one caller do to an entry. */

import type { Graph } from '../../graph/graph.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import { mapAll } from '../../common/maybe-promise.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { attributesAllowedBy } from '../../model/allowed-attributes.js';
import type { Model } from '../../model/model.js';
import type { Caller } from '../../auth/caller.js';
import { isExcepted } from '../excepted-members.js';
import type { Grant } from '../grants.js';
import { isAlwaysVisible } from '../read/attribute-mask.js';
import { CallerRelations } from '../caller-relations.js';
import { isOwnEntry } from '../same-entry.js';

const PASSWORD_ATTRIBUTES = ['userPassword', 'unicodePwd'];

/** Writing one of these grants rights in the directory itself, so a rule allows it only by naming it. */
const PRIVILEGED_ATTRIBUTES = new Set(
  `aci openldapaci authzto authzfrom nsroledn ntsecuritydescriptor msds-keycredentiallink
  msds-allowedtoactonbehalfofotheridentity`.split(/\s+/),
);

/** An attribute in `schema.memberOfAttributes` is privileged too: whoever writes it can join any group. */
function isPrivileged(type: AttributeType, { siteMembership }: Model): boolean {
  return (
    PRIVILEGED_ATTRIBUTES.has(type.key) ||
    siteMembership.memberOfAttributes.some((listed) => listed === type || listed.subtypes.includes(type))
  );
}

export interface WritePermissionsParts {
  readonly caller: Caller;
  readonly model: Model;
  /** Undefined if there are no rules. */
  readonly grants: readonly Grant[] | undefined;
  /** Opens a new graph that bypasses the cache, hide rules and grants. */
  readonly openGraph: () => Graph;
  /** Such a graph that this mutation has opened already, and may have read the entry's managers with. */
  readonly currentGraph?: Graph;
}

export class WritePermissions {
  /** The numbers of the rules that have allowed something so far, for `log.decisions`. */
  readonly rulesUsed = new Set<number>();
  /** A graph memoizes managers by DN, so entries as they will be after the write need a separate one. */
  private readonly relations: Record<'current' | 'afterWrite', CallerRelations>;
  /** For the groups of entries as they are now. */
  private membershipGraph: Graph | undefined;

  constructor(readonly parts: WritePermissionsParts) {
    const relations = (graph?: Graph): CallerRelations =>
      new CallerRelations(parts.caller, () => (graph ??= parts.openGraph()));
    this.relations = { current: relations(parts.currentGraph), afterWrite: relations() };
  }

  /** With no rules, the directory's own access control decides. */
  get hasRules(): boolean {
    return this.parts.grants !== undefined;
  }

  /** Throws if the caller could not write anything at all. It is called before anything is read for them. */
  requireWriteAccess(): void {
    const { grants, caller } = this.parts;
    if (caller.kind === 'application') return;
    if (grants ? grants.some((grant) => grant.can.includes('write')) : caller.bindIdentity) return;
    const grantee = caller.kind === 'operator' ? 'anonymous, which a command writes as' : 'you';
    throw new DirgraphError(
      'FORBIDDEN',
      grants
        ? `No rule in auth.rules gives "can: write" to ${grantee}.`
        : `Writing as the service account requires a rule in auth.rules that gives "can: write" to ${grantee}. Add one, or set auth.actAs to user or proxy.`,
    );
  }

  forEntry(entry: Entry): Promise<EntryPermissions> {
    const openGraph = (): Graph => (this.membershipGraph ??= this.parts.openGraph());
    return this.loadPermissions(entry, { relations: this.relations.current, target: entry, openGraph });
  }

  /** The permissions on an entry as a write would leave it. A caller's own entry is still `self` after a rename. */
  forResult(entry: Entry, before?: Entry): Promise<EntryPermissions> {
    const { openGraph } = this.parts;
    // The entry's managers have been read already, unless the write gives it others.
    if (before?.dn.equals(entry.dn) && before.joined('manager') === entry.joined('manager'))
      return this.loadPermissions(entry, {
        relations: this.relations.current,
        target: before,
        openGraph,
        before,
      });
    const isOwn = before && isOwnEntry(before, this.parts.caller);
    return this.loadPermissions(entry, {
      relations: this.relations.afterWrite,
      target: isOwn ? before : entry,
      openGraph,
      before,
    });
  }

  /** Grants are matched against `entry`, and the caller's relations against `target`. `openGraph` finds its groups. */
  private async loadPermissions(
    entry: Entry,
    {
      relations,
      target,
      openGraph,
      before,
    }: { relations: CallerRelations; target: Entry; openGraph: () => Graph; before?: Entry | undefined },
  ): Promise<EntryPermissions> {
    const covering = this.parts.grants?.filter((grant) => grant.coversEntry(entry));
    const candidates = covering?.map(({ relation }) => relation) ?? [];
    const held = ['any', ...(await relations.relationsTo(target, candidates))];
    const related = covering?.filter(({ relation }) => held.includes(relation));
    let graph: Graph | undefined;
    const excepted = await mapAll(
      related ?? [],
      (grant) =>
        grant.exceptMembersOf.length > 0 && isExcepted((graph ??= openGraph()), { entry, before }, grant),
    );
    const grants = related?.filter((_grant, index) => !excepted[index]);
    return new EntryPermissions(entry, grants, this);
  }
}

/** The grants that cover one entry for the caller. */
export class EntryPermissions {
  constructor(
    readonly entry: Entry,
    /** Undefined if there are no rules, which allows everything. */
    private readonly grants: readonly Grant[] | undefined,
    private readonly writePermissions: WritePermissions,
  ) {}

  get isVisible(): boolean {
    return this.canReadAll || this.grantsWith('read').length > 0;
  }

  get isWritable(): boolean {
    return !this.grants || this.grantsWith('write').length > 0;
  }

  get canVerifyPassword(): boolean {
    return !this.grants || this.grantsWith('verify').length > 0;
  }

  canRead(type: AttributeType): boolean {
    if (this.canReadAll || isAlwaysVisible(type, this.writePermissions.parts.model)) return true;
    return this.grantsWith('read').some((grant) => grant.includes(type));
  }

  canWrite(type: AttributeType): boolean {
    return this.hasWriteGrant((grant) =>
      isPrivileged(type, this.writePermissions.parts.model)
        ? grant.includesByName(type)
        : grant.includes(type),
    );
  }

  /**
   * Whether the caller can write every attribute that the entry's classes allow. Testing only the attributes that it
   * has would reveal which those are.
   */
  canWriteWholeEntry(): boolean {
    const { model } = this.writePermissions.parts;
    const types = [...attributesAllowedBy(this.entry.texts('objectclass'), model.subschema)].filter(
      (type) => !model.catalog.hidden.has(type) && !type.readOnly && !isPrivileged(type, model),
    );
    return types.length > 0 && types.every((type) => this.canWrite(type));
  }

  /** Whether the caller can set the password without knowing the old one. */
  canResetPassword(): boolean {
    return this.hasWriteGrant(
      (grant) => grant.relation !== 'self' && this.passwordTypes.some((type) => grant.includesByName(type)),
    );
  }

  canChangeOwnPassword(): boolean {
    return this.hasWriteGrant(
      (grant) =>
        this.passwordTypes.some((type) => grant.includesByName(type)) ||
        this.passwordTypes.every((type) => grant.includes(type)),
    );
  }

  /** Whether these permissions allow anything that `before` does not. */
  exceeds(before: EntryPermissions): boolean {
    const gained = this.grants?.filter((grant) => !before.grants?.includes(grant)) ?? [];
    const { attributeTypes } = this.writePermissions.parts.model.subschema;
    const { hidden } = this.writePermissions.parts.model.catalog;
    return gained.some(
      (grant) =>
        attributeTypes.some(
          (type) =>
            !hidden.has(type) &&
            grant.includes(type) &&
            ((grant.can.includes('read') && !before.canRead(type)) ||
              (grant.can.includes('write') &&
                (!isPrivileged(type, this.writePermissions.parts.model) || grant.includesByName(type)) &&
                !before.canWrite(type))),
        ) ||
        (this.canResetPassword() && !before.canResetPassword()) ||
        (this.canVerifyPassword && !before.canVerifyPassword),
    );
  }

  private get canReadAll(): boolean {
    return !this.grants || this.writePermissions.parts.caller.kind === 'operator';
  }

  private get passwordTypes(): AttributeType[] {
    return this.writePermissions.parts.model.subschema.definedAttributes(PASSWORD_ATTRIBUTES);
  }

  private grantsWith(can: 'read' | 'write' | 'verify'): Grant[] {
    return this.grants?.filter((grant) => grant.can.includes(can)) ?? [];
  }

  /** Also records the grant's rule in `rulesUsed`. */
  private hasWriteGrant(predicate: (grant: Grant) => boolean): boolean {
    const grant = this.grantsWith('write').find(predicate);
    if (grant) this.writePermissions.rulesUsed.add(grant.rule);
    return !this.grants || grant !== undefined;
  }
}

export function forbidden(
  action: string,
  { dn }: Pick<Entry, 'dn'>,
  hint: string,
  attribute?: string,
): DirgraphError {
  return new DirgraphError(
    'FORBIDDEN',
    `You may not ${action} ${quote(dn.text)}: ${hint}`,
    attribute === undefined ? {} : { attribute },
  );
}
