/** The write interface. Writers wrap one another as directories do, and each write is described by plain data. */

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
}

export type Write = Add | Modify | Move | Delete | SetPassword;

/** What a mutation asks for. Authorization splits a `deleteTree` into deletes, as it must check every entry in it. */
export type WriteCommand = Write | DeleteTree;

/** What a mutation is about to do, for the audit log in case it fails before it has built its `WriteCommand`. */
export interface AuditTarget {
  readonly kind: WriteCommand['kind'];
  readonly dn?: Dn | undefined;
  /** The parent of a new entry whose DN is not known yet. */
  readonly parent?: Dn;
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
