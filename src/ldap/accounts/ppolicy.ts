/** Accounts under draft-behera-ldap-password-policy, as OpenLDAP's ppolicy overlay applies it: see slapo-ppolicy(5). */

import { SECOND_MS } from '../times.js';
import {
  type AccountContext,
  type AccountProfile,
  type ChangeContext,
  deleteValue,
  generalizedTime,
  limitOf,
  replace,
  unsupported,
  wholeSeconds,
} from './profile.js';
import type { StoredTime } from './sign-in.js';

export const LOCKED_TIME = 'pwdAccountLockedTime';
/** The lock time that means "disabled by an administrator": section 5.3.3 of the draft. */
export const PERMANENT_LOCK = '000001010000Z';
/** The end of the delay that `pwdMinDelay` imposes after a wrong password. Only the server writes it. */
const DELAY_END = 'pwdAccountTmpLockoutEnd';

export function isPermanentLock(value: string | null | undefined): boolean {
  return /^0000010100(00){0,2}([.,]0+)?Z$/.test(value?.trim() ?? '');
}

function isTrue(value: string | null | undefined): boolean {
  return value?.toUpperCase() === 'TRUE';
}

function lockedUntil({ valueOf, policy, now }: AccountContext): StoredTime {
  const stored = valueOf(LOCKED_TIME);
  const lockedAt = isPermanentLock(stored) ? null : generalizedTime(stored);
  const delayEnd = generalizedTime(valueOf(DELAY_END));
  if (lockedAt === undefined || delayEnd === undefined) return undefined;
  // A lock time in the future is not yet in effect.
  const hasLock = lockedAt !== null && lockedAt <= now;
  if (!hasLock && (delayEnd ?? 0) <= now) return null;
  if (!policy) return undefined;
  return policy.hasLockout ? Math.max(hasLock ? lockedAt + policy.lockoutDuration : 0, delayEnd ?? 0) : null;
}

/** The earlier of `pwdEndTime` and the end of `pwdMaxIdle`, which slapd checks only with `pwdLockout`. */
function expiresAt({ valueOf, policy }: AccountContext): StoredTime {
  const end = generalizedTime(valueOf('pwdEndTime'));
  if (end === undefined || !policy?.hasLockout || policy.maxIdle === Infinity) return end;
  const lastSuccess = valueOf('pwdLastSuccess');
  const idleSince = generalizedTime(lastSuccess === null ? valueOf('pwdChangedTime') : lastSuccess);
  if (idleSince === undefined) return undefined;
  return idleSince === null ? end : Math.min(end ?? Infinity, idleSince + policy.maxIdle);
}

/** Throws if the policy is known to lack a setting without which slapd ignores a change, and warns if it is unknown. */
function requirePolicySetting(setting: string, isOn: boolean | undefined, { warn }: ChangeContext): void {
  if (isOn === false) {
    throw unsupported(
      `The directory would ignore this change. Set ${setting}: TRUE in the password policy that applies to this person.`,
    );
  }
  if (isOn) return;
  warn(
    `The directory acts on this change only if its password policy has ${setting}: TRUE. To have that checked, name a readable policy in ldap.passwordPolicyDn.`,
  );
}

export const PPOLICY_ACCOUNTS: AccountProfile = {
  attributesFor: {
    lockedUntil: [LOCKED_TIME, DELAY_END],
    validFrom: ['pwdStartTime'],
    expiresAt: ['pwdEndTime', 'pwdLastSuccess', 'pwdChangedTime'],
    lastAt: ['pwdLastSuccess', 'authTimestamp'],
    passwordChangedAt: ['pwdChangedTime'],
    passwordExpiresAt: ['pwdChangedTime'],
    mustChangePassword: ['pwdReset'],
  },
  attributes: [
    ...[LOCKED_TIME, DELAY_END, 'pwdStartTime', 'pwdEndTime'],
    ...['pwdLastSuccess', 'authTimestamp', 'pwdChangedTime', 'pwdReset'],
  ],
  requiredAttributes: [],
  policyLink: 'pwdPolicySubentry',
  policyAttributes: [
    ...['pwdAttribute', 'pwdLockout', 'pwdLockoutDuration', 'pwdMaxFailure', 'pwdFailureCountInterval'],
    ...['pwdMaxAge', 'pwdMaxIdle', 'pwdMustChange', 'pwdGraceAuthNLimit', 'pwdCheckQuality', 'pwdMinLength'],
  ],
  parsePolicy(valueOf) {
    if (!valueOf('pwdAttribute')) return undefined;
    return {
      hasLockout: isTrue(valueOf('pwdLockout')),
      lockoutDuration: limitOf(valueOf('pwdLockoutDuration'), SECOND_MS),
      maxFailures: limitOf(valueOf('pwdMaxFailure')),
      failureWindow: limitOf(valueOf('pwdFailureCountInterval'), SECOND_MS),
      maxAge: limitOf(valueOf('pwdMaxAge'), SECOND_MS),
      maxIdle: limitOf(valueOf('pwdMaxIdle'), SECOND_MS),
      hasMustChange: isTrue(valueOf('pwdMustChange')),
      graceLogins: Number(valueOf('pwdGraceAuthNLimit')),
      minLength: Number(valueOf('pwdCheckQuality')) > 0 ? Number(valueOf('pwdMinLength')) : 0,
    };
  },
  stateOf(context) {
    const { valueOf, policy } = context;
    const changedAt = generalizedTime(valueOf('pwdChangedTime'));
    const reset = valueOf('pwdReset');
    return {
      lockedUntil: lockedUntil(context),
      validFrom: generalizedTime(valueOf('pwdStartTime')),
      expiresAt: expiresAt(context),
      // `lastbind on` writes the first, and the older lastbind overlay the second.
      lastAt: generalizedTime(valueOf('pwdLastSuccess') ?? valueOf('authTimestamp')),
      passwordChangedAt: changedAt,
      // A password with no `pwdChangedTime` never expires.
      passwordExpiresAt: typeof changedAt === 'number' ? policy && changedAt + policy.maxAge : changedAt,
      mustChangePassword: reset === undefined ? undefined : isTrue(reset) && policy?.hasMustChange,
    };
  },

  personClass: 'inetOrgPerson',
  usernameAttribute: 'uid',

  disable: {
    attributes: [LOCKED_TIME],
    modifications(context) {
      if (context.isServer) requirePolicySetting('pwdLockout', context.policy?.hasLockout, context);
      return isPermanentLock(context.valueOf(LOCKED_TIME)) ? [] : [replace(LOCKED_TIME, PERMANENT_LOCK)];
    },
  },
  enable: {
    attributes: [LOCKED_TIME],
    modifications: ({ valueOf }) =>
      isPermanentLock(valueOf(LOCKED_TIME)) ? deleteValue(LOCKED_TIME, valueOf(LOCKED_TIME)) : [],
  },
  unlock: {
    attributes: [LOCKED_TIME],
    // slapd deletes `pwdFailureTime` together with the lock.
    modifications({ valueOf, warn, now }) {
      if ((generalizedTime(valueOf(DELAY_END)) ?? 0) > now)
        warn("The password policy's pwdMinDelay still delays the next bind. That cannot be cut short.");
      return isPermanentLock(valueOf(LOCKED_TIME)) ? [] : deleteValue(LOCKED_TIME, valueOf(LOCKED_TIME));
    },
  },
  setExpiry: (at) => ({
    attributes: ['pwdEndTime'],
    modifications: () => [replace('pwdEndTime', ...(at === null ? [] : [wholeSeconds(at)]))],
  }),
  setMustChange: (mustChange) => ({
    attributes: ['pwdReset'],
    modifications(context) {
      const reset = context.valueOf('pwdReset');
      if (!mustChange) return isTrue(reset) ? deleteValue('pwdReset', reset) : [];
      requirePolicySetting('pwdMustChange', context.policy?.hasMustChange, context);
      return isTrue(reset) ? [] : [replace('pwdReset', 'TRUE')];
    },
  }),
  setupHint: 'On OpenLDAP, load the ppolicy overlay. Account expiry needs version 2.5 or later.',
};
