/** How one kind of server stores the state of an account, and how to change it. Each vendor profile has one. */

import { DirgraphError } from '../../common/errors.js';
import type { Dn } from '../dn.js';
import type { Entry } from '../entry.js';
import type { Modification } from '../modifications.js';
import type { Subschema } from '../subschema.js';
import { parseTime } from '../times.js';
import { SYNTAX } from '../value-kinds.js';
import type { AccountState, StoredTime } from './sign-in.js';

/** An attribute's first value. Null if the entry has none, and undefined if the reader may not know. */
export type ValueOf = (attribute: string) => string | null | undefined;

/** Durations are in milliseconds, and `Infinity` where there is no limit. */
export interface PasswordPolicy {
  readonly hasLockout: boolean;
  readonly lockoutDuration: number;
  readonly maxFailures: number;
  /** How long a wrong password counts towards `maxFailures`. */
  readonly failureWindow: number;
  readonly maxAge: number;
  /** How long an account may go without a bind. */
  readonly maxIdle: number;
  /** Whether the server honours the mark that a password must be changed. */
  readonly hasMustChange: boolean;
  readonly graceLogins: number;
  readonly minLength: number;
}

export const NO_POLICY: PasswordPolicy = {
  hasLockout: false,
  lockoutDuration: Infinity,
  maxFailures: Infinity,
  failureWindow: Infinity,
  maxAge: Infinity,
  maxIdle: Infinity,
  hasMustChange: false,
  graceLogins: 0,
  minLength: 0,
};

/** For LDIF that names no policy. `mustChangePassword` works there without one. */
export const IN_MEMORY_POLICY: PasswordPolicy = { ...NO_POLICY, hasMustChange: true };

export interface AccountContext {
  readonly valueOf: ValueOf;
  /** Undefined if it is unknown. */
  readonly policy: PasswordPolicy | undefined;
  readonly now: number;
}

export interface ChangeContext extends AccountContext {
  /** False for LDIF, where only the gateway checks passwords. */
  readonly isServer: boolean;
  /** Tells the caller that the server may not act on the change. */
  readonly warn: (message: string) => void;
}

export interface AccountChange {
  /** Every attribute that it may write. */
  readonly attributes: readonly string[];
  /**
   * The modifications for an account in this state. One that depends on a stored value deletes that value, so that
   * it fails if someone else has changed it. Throws if the server would not act on the change.
   */
  modifications(context: ChangeContext): Modification[];
}

export interface AccountProfile {
  /** For each part of the state, the attributes of which an entry must have one for that part to be set. */
  readonly attributesFor: Readonly<Record<keyof AccountState, readonly string[]>>;
  /** Every attribute that `stateOf` reads. */
  readonly attributes: readonly string[];
  /** Those that every account has, so that their absence shows a lack of access. */
  readonly requiredAttributes: readonly string[];
  /** The attribute of a person that names a policy other than the default one. */
  readonly policyLink: string;
  readonly policyAttributes: readonly string[];
  /** The DN of the default policy for an entry. Absent where only `ldap.passwordPolicyDn` can say. */
  readonly defaultPolicyDn?: (dn: Dn) => string;
  /** The entry holds the ends of its lock and its password, so the state is known even if the policy is not. */
  readonly worksWithoutPolicy?: true;
  /** Undefined if the entry does not show a policy. */
  parsePolicy(valueOf: ValueOf): PasswordPolicy | undefined;
  stateOf(context: AccountContext): AccountState;

  /** What `createPerson` makes. */
  readonly personClass: string;
  readonly usernameAttribute: string;
  /** Where a new account must start disabled: its control attribute, and the values before and after it has a password. */
  readonly activation?: { readonly attribute: string; readonly before: string; readonly after: string };
  /** Any bound client can change an expired password, given the old one. Elsewhere its owner must bind first. */
  readonly changesExpiredPasswords?: true;

  readonly disable: AccountChange;
  readonly enable: AccountChange;
  readonly unlock: AccountChange;
  /** Null means never. */
  setExpiry(at: number | null): AccountChange;
  /** To be applied just after a password is set. */
  setMustChange(mustChange: boolean): AccountChange;
  /** What to turn on if the schema lacks an attribute that a change needs. */
  readonly setupHint: string;
}

export function valuesOf(entry: Entry, subschema: Subschema): ValueOf {
  return (attribute) => entry.values(subschema.keyOf(attribute))[0]?.toString() ?? null;
}

/** A value that is not a time is unknown. */
export function generalizedTime(value: ReturnType<ValueOf>): StoredTime {
  return typeof value === 'string' ? parseTime(value.trim(), SYNTAX.generalizedTime) : value;
}

/** As Generalized Time. */
export function wholeSeconds(time: number): string {
  return `${new Date(time).toISOString().replace(/\D/g, '').slice(0, 14)}Z`;
}

/** A limit for which 0, or no value, means none. */
export function limitOf(value: ReturnType<ValueOf>, unit = 1): number {
  return Number(value) > 0 ? Number(value) * unit : Infinity;
}

/** With no values, it clears the attribute. */
export function replace(name: string, ...values: string[]): Modification {
  return { operation: 'replace', name, values };
}

/** Deletes a value that was just read, if there was one. */
export function deleteValue(name: string, value: ReturnType<ValueOf>): Modification[] {
  return typeof value === 'string' ? [{ operation: 'delete', name, values: [value] }] : [];
}

export function unsupported(message: string): DirgraphError {
  return new DirgraphError('DIRECTORY_ERROR', `Nothing was written. ${message}`);
}
