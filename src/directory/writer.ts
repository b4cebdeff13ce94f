/** The write interface. Writers wrap one another as directories do, and each write is described by plain data. */

import type { PasswordPolicy } from '../ldap/accounts/profile.js';
import type { Dn } from '../ldap/dn.js';
import type { Attribute, Entry, Value } from '../ldap/entry.js';
import { DirgraphError, type ErrorDetails, quote } from '../common/errors.js';
import type { Modification } from '../ldap/modifications.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';
import type { Vendor } from '../ldap/vendors.js';

export interface Writer<Command = Write> {
  /** Rejects with a `DirgraphError`. Unless that is `OUTCOME_UNKNOWN`, a `Write` that fails has changed nothing. */
  write(write: Command): Promise<WriteResult>;
}

export interface WriteResult {
  /** The changes that a modify made, without the values that `idempotent` skipped. */
  readonly applied?: readonly Modification[];
  /** After an increment: the incremented attributes, and the version if there is one, as this write left them. */
  readonly incremented?: Entry | undefined;
  /** After a dry run: what it would have changed. */
  readonly previews?: readonly WritePreview[] | undefined;
  /** After a dry run: the directory could still refuse the write, for a reason that was not checked. */
  readonly isUnchecked?: boolean;
}

export interface WritePreview {
  readonly dn: Dn;
  /** Where the entry is now. Undefined for a new one. */
  readonly from: Dn | undefined;
  readonly changes: readonly Modification[];
}

export type Write = Add | Modify | Move | Delete | SetPassword;

/** What a mutation asks for. Authorization splits a `deleteTree` into deletes, as it must check every entry in it. */
export type WriteCommand = Write | DeleteTree | Sequence;

/** What a mutation is about to do. The audit log needs it even if it fails before it has built its `WriteCommand`. */
export interface AuditTarget {
  readonly kind: (Write | DeleteTree)['kind'];
  /** The name of an account mutation, which says more than `kind`. */
  readonly mutation?: string;
  /** Check the write, and do not make it. */
  readonly dryRun?: boolean | null | undefined;
  readonly dn?: Dn | undefined;
  /** The parent of a new entry whose DN is not known yet. */
  readonly parent?: Dn;
  /** The caller's own controls, which go with each request of the write. */
  readonly controls?: readonly WriteControl[] | undefined;
}

export interface WriteControl {
  readonly oid: string;
  readonly critical: boolean;
  readonly value?: Buffer | undefined;
}

export interface Add {
  readonly kind: 'add';
  readonly dn: Dn;
  readonly attributes: readonly Attribute[];
}

interface Versioned {
  readonly dn: Dn;
  /** Write only if the entry's version attribute still holds this. */
  readonly ifVersion?: string | undefined;
}

export interface Modify extends Versioned {
  readonly kind: 'modify';
  readonly changes: readonly Modification[];
  /** The changes add and delete single values, and each is skipped if the entry is already in that state. */
  readonly idempotent?: boolean;
  /** For the audit log: the DN of the member that each value refers to, such as a username in `memberUid`. */
  readonly memberDns?: ReadonlyMap<Value, Dn>;
  /** It disables the account, makes it expire or makes its password temporary, so that account's logins end. */
  readonly endsSessions?: boolean | undefined;
}

export interface Move extends Versioned {
  readonly kind: 'move';
  readonly to: Dn;
  readonly keepOldRdn: boolean;
}

export interface Delete extends Versioned {
  readonly kind: 'delete';
}

interface DeleteTree extends Versioned {
  readonly kind: 'deleteTree';
}

export interface SetPassword {
  readonly kind: 'password';
  readonly dn: Dn;
  readonly oldPassword: string | undefined;
  readonly newPassword: string;
  /** A random password for a new account, which is never disclosed. Setting it needs no grant. */
  readonly isUndisclosed?: true;
}

/** The writes of one account mutation. All are authorized before the first is sent, and they share one audit line. */
export interface Sequence {
  readonly kind: 'sequence';
  /** The account. The first step writes it, and if that step is an add, a later failure deletes it again. */
  readonly dn: Dn;
  readonly steps: readonly [Step, ...Step[]];
  /** What the first step did, for the error when a later one fails. */
  readonly firstOutcome?: string;
  /** The username of a new account, which no other may have. */
  readonly newUsername?: string;
}

export type Step = Add | Modify | SetPassword | Update;

/** A modify whose changes depend on the entry. They are worked out just before it is sent, and again on a conflict. */
export interface Update extends Pick<Modify, 'dn' | 'endsSessions'> {
  readonly kind: 'update';
  /** The caller needs the right to write these, even if there turns out to be nothing to change. */
  readonly attributes: readonly string[];
  /** The entry has the main attribute list, as the service account sees it. */
  changesFor(entry: Entry, policy: PasswordPolicy | undefined): Modification[];
}

/** RFC 4528 */
export const ASSERTION_CONTROL = '1.3.6.1.1.12';

/** The attribute that changes with each write, if the server can also check it atomically with a write. */
export function versionAttributeOf({
  vendor,
  controls,
  subschema,
}: {
  readonly vendor: Vendor;
  readonly controls: readonly string[];
  readonly subschema: Subschema;
}): AttributeType | undefined {
  if (vendor.versionAttribute === undefined || !controls.includes(ASSERTION_CONTROL)) return undefined;
  return subschema.attribute(vendor.versionAttribute);
}

export function noSuchEntry(dn: Dn, details?: ErrorDetails): DirgraphError {
  return new DirgraphError('NOT_FOUND', `There is no entry ${quote(dn.text)}. Check the DN.`, details);
}

export function staleVersion(dn: Dn, details?: ErrorDetails): DirgraphError {
  return new DirgraphError(
    'CONFLICT',
    `${quote(dn.text)} changed after you read it, so nothing was written. Read it again and pass its new version as ifVersion.`,
    details,
  );
}

export function noVersions(): DirgraphError {
  return new DirgraphError(
    'BAD_USER_INPUT',
    'ifVersion cannot be checked: this directory has no atomic check, or does not show you the version. Leave it out where version is null.',
  );
}

export class WrongPassword extends DirgraphError {
  constructor(details: ErrorDetails) {
    super('BAD_USER_INPUT', 'oldPassword is wrong, so the password was not changed.', details);
  }
}
