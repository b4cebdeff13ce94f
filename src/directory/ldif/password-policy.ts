/**
 * The password policy of LDIF in memory. A bind is judged by the state that the entry holds, in its vendor's
 * attributes. Failures, lockouts and logins are recorded as slapd's ppolicy overlay and `lastbind` record them.
 */

import { isPermanentLock, LOCKED_TIME, PPOLICY_ACCOUNTS } from '../../ldap/accounts/ppolicy.js';
import {
  type AccountProfile,
  generalizedTime,
  IN_MEMORY_POLICY,
  type PasswordPolicy,
  replace,
  valuesOf,
  wholeSeconds,
} from '../../ldap/accounts/profile.js';
import { isPasswordBlock, signInStatusAt } from '../../ldap/accounts/sign-in.js';
import type { Entry } from '../../ldap/entry.js';
import { type Modification, modified } from '../../ldap/modifications.js';
import { printFileTime } from '../../ldap/times.js';
import { type BindOutcome, WRONG_PASSWORD } from '../source.js';
import type { LdifContents } from './ldif-directory.js';
import type { PasswordStore } from './password-store.js';
import { Refusal } from './writes/refusal.js';

interface MemoryPasswordPolicyParts {
  readonly contents: LdifContents;
  readonly passwords: PasswordStore;
  readonly profile: AccountProfile;
  /** `ldap.passwordPolicyDn` */
  readonly defaultPolicyDn: string | undefined;
}

export class MemoryPasswordPolicy {
  constructor(private readonly parts: MemoryPasswordPolicyParts) {}

  /** Also returns the entry as the bind leaves it, which is the same object if there is nothing to record. */
  bind(entry: Entry, password: string): { outcome: BindOutcome; after: Entry } {
    const { contents, passwords, profile } = this.parts;
    const policy = this.policyOf(entry);
    const now = Date.now();
    const state = profile.stateOf({ valueOf: valuesOf(entry, contents.subschema), policy, now });
    const [block] = signInStatusAt(now, state, isDisabled(entry)).blockedBy ?? [];
    if (block && !isPasswordBlock(block)) return { outcome: { ...WRONG_PASSWORD, block }, after: entry };

    const isRecorded = profile === PPOLICY_ACCOUNTS && policy && policy !== IN_MEMORY_POLICY;
    const record = (changes: Modification[]): Entry =>
      isRecorded && passwords.has(entry.dn) ? this.apply(entry, changes) : entry;
    if (!passwords.verify(entry.dn, password))
      return { outcome: WRONG_PASSWORD, after: record(policy ? afterFailure(entry, policy, now) : []) };

    const cleared = [replace('pwdFailureTime'), ...withoutLockout(entry)];
    const loggedIn = [...cleared, replace('pwdLastSuccess', wholeSeconds(now))];
    const accepted = { isAccepted: true, isPasswordCorrect: true, block };
    if (block !== 'PASSWORD_EXPIRED') return { outcome: accepted, after: record(loggedIn) };
    const graceUses = entry.texts('pwdgraceusetime');
    const graceLoginsLeft = (policy?.graceLogins ?? 0) - graceUses.length;
    if (graceLoginsLeft <= 0) return { outcome: { ...accepted, isAccepted: false }, after: record(cleared) };
    return {
      outcome: { ...accepted, wasLastGraceLogin: graceLoginsLeft === 1 },
      after: record([...loggedIn, replace('pwdGraceUseTime', ...withTime(graceUses, now))]),
    };
  }

  /** The entry as a new password leaves it. Throws if the policy refuses that password. */
  setPassword(entry: Entry, password: string): Entry {
    if (Buffer.byteLength(password) < (this.policyOf(entry)?.minLength ?? 0))
      throw new Refusal('constraintViolation', 'too short');
    const { attributes } = this.parts.profile;
    const now = Date.now();
    const changes = [
      replace('pwdChangedTime', wholeSeconds(now)),
      replace('pwdUpdateTime', wholeSeconds(now)),
      replace('pwdLastSet', printFileTime(now) ?? '0'),
    ].filter(({ name }) => attributes.includes(name) || entry.has(name.toLowerCase()));
    const cleared = [
      ...['pwdReset', 'pwdFailureTime', 'pwdGraceUseTime', 'pwdLastSuccess'],
      ...['passwordExpirationTime', 'passwordRetryCount'],
    ];
    return this.apply(entry, [...changes, ...cleared.map((name) => replace(name)), ...withoutLockout(entry)]);
  }

  /** Removing a lock also clears the failures that led to it. */
  onModify(before: Entry, after: Entry): Entry {
    const key = LOCKED_TIME.toLowerCase();
    return before.has(key) && !after.has(key) ? this.apply(after, [replace('pwdFailureTime')]) : after;
  }

  private policyOf(entry: Entry): PasswordPolicy | undefined {
    const { contents, profile, defaultPolicyDn } = this.parts;
    const { subschema, tree } = contents;
    const text =
      valuesOf(entry, subschema)(profile.policyLink) ??
      profile.defaultPolicyDn?.(entry.dn) ??
      defaultPolicyDn;
    if (text === undefined) return IN_MEMORY_POLICY;
    const dn = subschema.tryDn(text);
    const policy = dn && tree.get(dn);
    return policy ? profile.parsePolicy(valuesOf(policy, subschema)) : undefined;
  }

  /** Skips the attributes that the schema lacks, and the changes that would have no effect. */
  private apply(entry: Entry, changes: readonly Modification[]): Entry {
    const { subschema } = this.parts.contents;
    const effective = changes.filter(
      ({ name, values }) =>
        subschema.attribute(name) && entry.joined(subschema.keyOf(name)) !== values.join('\0'),
    );
    return effective.length > 0 ? modified(entry, effective, subschema) : entry;
  }
}

function isDisabled(entry: Entry): boolean {
  return entry.texts(LOCKED_TIME.toLowerCase()).some(isPermanentLock);
}

/** Removes a lockout, but not the lock by which an administrator disabled the account. */
function withoutLockout(entry: Entry): Modification[] {
  return isDisabled(entry) ? [] : [replace(LOCKED_TIME)];
}

function afterFailure(entry: Entry, policy: PasswordPolicy, now: number): Modification[] {
  const { maxFailures, failureWindow } = policy;
  if (maxFailures === Infinity) return [];
  const recent = entry
    .texts('pwdfailuretime')
    .filter((time) => now <= (generalizedTime(time) ?? 0) + failureWindow);
  const failures = withTime(recent, now).slice(-maxFailures);
  const lock = withoutLockout(entry).map((cleared) =>
    failures.length < maxFailures ? cleared : replace(LOCKED_TIME, wholeSeconds(now)),
  );
  return [replace('pwdFailureTime', ...failures), ...lock];
}

/** Appends the present time. The values of an attribute must differ, so it is moved past the last if need be. */
function withTime(times: readonly string[], now: number): string[] {
  const time = Math.max(now, (generalizedTime(times.at(-1)) ?? 0) + 1);
  return [...times, new Date(time).toISOString().replace(/[-:T]/g, '')];
}
