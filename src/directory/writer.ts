/** Everything that changes a directory is a `Writer`, and writers stack as directories do. A write is data. */

import type { Dn } from '../ldap/dn.js';
import type { Attribute, Entry, Value } from '../ldap/entry.js';
import { DirgraphError, type ErrorDetails, quote } from '../common/errors.js';
import type { Modification } from '../ldap/modifications.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { ReadContext, ServerInfo } from './source.js';

export interface Writer<Taken = Write> {
  /** Rejects with a `DirgraphError`. Unless that is `OUTCOME_UNKNOWN`, a `Write` that fails has changed nothing. */
  write(write: Taken): Promise<WriteResult>;
}

export interface WriteResult {
  /** The changes of a modify, less those values that `idempotent` passed over. */
  readonly applied?: readonly Modification[];
  /** After an increment: those attributes, and the version if there is one, as this very write left them. */
  readonly incremented?: Entry | undefined;
}

/** What a source that can be written to offers. */
export interface Writable {
  /** A write cannot be called off, so it takes no signal. */
  open(readContext: Omit<ReadContext, 'signal'>): Writer;
  /** Sends reads to the server that takes the writes, until the others have had time to catch up. */
  readFromWriter(): void;
}

export type Write = Add | Modify | Move | Delete | SetPassword;

/** What callers can ask for. The guard takes a tree apart, as it must judge every entry in it. */
export type WriteCommand = Write | DeleteTree;

/** What a mutation sets out to do, before it has made an order of it. */
export interface AuditTarget {
  readonly kind: WriteCommand['kind'];
  readonly dn?: Dn | undefined;
  /** Of an entry that has no name yet. */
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
  /** The changes add and delete single values, and those that are in place already are passed over. */
  readonly idempotent?: boolean;
  /** For the audit: the member that each value stands for, as a username in `memberUid` does. */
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

/** The attribute that each write renews, if the server can also check it in the same step as a write. */
export function versionAttributeOf({ vendor, controls, subschema }: ServerInfo): AttributeType | undefined {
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
