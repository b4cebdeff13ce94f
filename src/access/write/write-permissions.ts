/** What `auth.rules` let one caller do to an entry. */

import type { Graph } from '../../graph/graph.js';
import type { Entry } from '../../ldap/entry.js';
import { DirgraphError, quote } from '../../common/errors.js';
import type { AttributeType } from '../../ldap/subschema.js';
import { attributesAllowedBy } from '../../model/allowed-attributes.js';
import type { Model } from '../../model/model.js';
import type { Caller } from '../../auth/caller.js';
import type { Grant } from '../grants.js';
import { isAlwaysShown } from '../read/attribute-mask.js';
import { CallerRelations } from '../caller-relations.js';
import { isOwnEntry } from '../same-entry.js';

const PASSWORDS = ['userPassword', 'unicodePwd'];

/** Whoever writes one of these gains rights in the directory itself, so a rule must name it. */
const PRIVILEGED_ATTRIBUTES = new Set(
  `aci openldapaci authzto authzfrom nsroledn ntsecuritydescriptor msds-keycredentiallink
  msds-allowedtoactonbehalfofotheridentity`.split(/\s+/),
);

export interface WritePermissionsParts {
  readonly caller: Caller;
  readonly model: Model;
  /** Undefined where there are no rules. */
  readonly grants: readonly Grant[] | undefined;
  /** A new unguarded graph that reads past the cache. */
  readonly openGraph: () => Graph;
}

export class WritePermissions {
  /** The rules that have allowed something so far, by their numbers. */
  readonly rulesUsed = new Set<number>();
  /** A graph remembers each entry's managers, so entries as they will be need one of their own. */
  private readonly relations: Record<'now' | 'then', CallerRelations>;

  constructor(readonly parts: WritePermissionsParts) {
    const relations = (): CallerRelations => {
      let graph: Graph | undefined;
      return new CallerRelations(parts.caller, () => (graph ??= parts.openGraph()));
    };
    this.relations = { now: relations(), then: relations() };
  }

  /** With no rules, the directory's own access control decides. */
  get hasRules(): boolean {
    return this.parts.grants !== undefined;
  }

  /** Refuses a caller who could write nothing at all, before anything is read for them. */
  requireAny(): void {
    const { grants, caller } = this.parts;
    if (grants ? grants.some((grant) => grant.can.includes('write')) : caller.bindIdentity) return;
    const whom = caller.kind === 'operator' ? 'anonymous, which a command writes as' : 'you';
    throw new DirgraphError(
      'FORBIDDEN',
      grants
        ? `No rule in auth.rules gives "can: write" to ${whom}.`
        : `To write as the gateway's own account takes a rule in auth.rules that gives "can: write" to ${whom}. Add one, or set auth.actAs to user or proxy.`,
    );
  }

  over(entry: Entry): Promise<EntryPermissions> {
    return this.holdOn(entry, this.relations.now, entry);
  }

  /** Over an entry as a write would leave it. Callers who rename their own entry are still themselves. */
  overResult(entry: Entry, before?: Entry): Promise<EntryPermissions> {
    const isOwn = before && isOwnEntry(before, this.parts.caller);
    return this.holdOn(entry, this.relations.then, isOwn ? before : entry);
  }

  private async holdOn(entry: Entry, relations: CallerRelations, relative: Entry): Promise<EntryPermissions> {
    const covering = this.parts.grants?.filter((grant) => grant.covers(entry));
    const asked = covering?.map(({ relation }) => relation) ?? [];
    const held = ['any', ...(await relations.to(relative, asked))];
    const grants = covering?.filter(({ relation }) => held.includes(relation));
    return new EntryPermissions(entry, grants, this);
  }
}

/** The grants that cover one entry for the caller. */
export class EntryPermissions {
  constructor(
    readonly entry: Entry,
    /** Undefined: everything. */
    private readonly grants: readonly Grant[] | undefined,
    private readonly writePermissions: WritePermissions,
  ) {}

  get isSeen(): boolean {
    return this.readsAll || this.that('read').length > 0;
  }

  get isWritable(): boolean {
    return !this.grants || this.that('write').length > 0;
  }

  reads(type: AttributeType): boolean {
    if (this.readsAll || isAlwaysShown(type, this.writePermissions.parts.model)) return true;
    return this.that('read').some((grant) => grant.includes(type));
  }

  writes(type: AttributeType): boolean {
    return this.allows((grant) =>
      PRIVILEGED_ATTRIBUTES.has(type.key) ? grant.names(type) : grant.includes(type),
    );
  }

  /** Judged by what its classes allow, not by what it holds, which the caller may not know. */
  writesWhole(): boolean {
    const { model } = this.writePermissions.parts;
    const types = [...attributesAllowedBy(this.entry.texts('objectclass'), model.subschema)].filter(
      (type) => !model.catalog.hidden.has(type) && !type.readOnly && !PRIVILEGED_ATTRIBUTES.has(type.key),
    );
    return types.length > 0 && types.every((type) => this.writes(type));
  }

  /** To replace a password that the caller need not know. */
  resetsPassword(): boolean {
    return this.allows(
      (grant) => grant.relation !== 'self' && this.passwords.some((type) => grant.names(type)),
    );
  }

  changesOwnPassword(): boolean {
    return this.allows(
      (grant) =>
        this.passwords.some((type) => grant.names(type)) ||
        this.passwords.every((type) => grant.includes(type)),
    );
  }

  /** Whether the caller could read or write here anything that they could not before. */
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
            ((grant.can.includes('read') && !before.reads(type)) ||
              (grant.can.includes('write') &&
                (!PRIVILEGED_ATTRIBUTES.has(type.key) || grant.names(type)) &&
                !before.writes(type))),
        ) ||
        (this.resetsPassword() && !before.resetsPassword()),
    );
  }

  private get readsAll(): boolean {
    return !this.grants || this.writePermissions.parts.caller.kind === 'operator';
  }

  private get passwords(): AttributeType[] {
    return PASSWORDS.flatMap((name) => this.writePermissions.parts.model.subschema.attribute(name) ?? []);
  }

  private that(can: 'read' | 'write'): Grant[] {
    return this.grants?.filter((grant) => grant.can.includes(can)) ?? [];
  }

  private allows(suits: (grant: Grant) => boolean): boolean {
    const grant = this.that('write').find(suits);
    if (grant) this.writePermissions.rulesUsed.add(grant.rule);
    return !this.grants || grant !== undefined;
  }
}

export function forbidden(
  deed: string,
  { dn }: Pick<Entry, 'dn'>,
  hint: string,
  attribute?: string,
): DirgraphError {
  return new DirgraphError(
    'FORBIDDEN',
    `You may not ${deed} ${quote(dn.text)}: ${hint}`,
    attribute === undefined ? {} : { attribute },
  );
}
