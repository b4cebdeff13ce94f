/**
 * Accounts on 389 Directory Server. It stores the ends of locks and of passwords in the entry. Its global policy is in
 * `cn=config`, which an ordinary account cannot read, so without a policy the stored times are taken as they are.
 */

import {
  type AccountContext,
  type AccountProfile,
  deleteValue,
  generalizedTime,
  limitOf,
  NO_POLICY,
  replace,
  unsupported,
  wholeSeconds,
} from './profile.js';
import type { StoredTime } from './sign-in.js';

const EXPIRATION = 'passwordExpirationTime';
/** As `passwordExpirationTime`, the password must be changed. As `accountUnlockTime`, the lock has no end. */
const EPOCH = '19700101000000Z';
/** The values of `passwordExpirationTime` that are marks and not times: must change, has been changed, and never. */
const EXPIRATION_MARKS = [0, 1000, (2 ** 31 - 1) * 1000];
const DEFAULT_MAX_FAILURES = 3;
const DEFAULT_MAX_AGE_SECONDS = '8640000';
const DEFAULT_LOCKOUT_SECONDS = '3600';
const POLICY_ATTRIBUTES = [
  ...['passwordLockout', 'passwordMaxFailure', 'passwordUnlock', 'passwordLockoutDuration'],
  ...['passwordExp', 'passwordMaxAge', 'passwordMustChange'],
];

function isOn(value: string | null | undefined): boolean {
  return /^(on|true|1)$/i.test(value ?? '');
}

function lockedUntil({ valueOf, policy }: AccountContext): StoredTime {
  const [failures, until] = [valueOf('passwordRetryCount'), generalizedTime(valueOf('accountUnlockTime'))];
  if (failures === undefined || until === undefined) return undefined;
  // A new password resets the count, and leaves the time in place.
  if (policy?.hasLockout === false || Number(failures) < (policy?.maxFailures ?? 1)) return null;
  if (until !== 0) return until;
  return (policy?.lockoutDuration ?? Infinity) === Infinity ? Infinity : null;
}

export const DS_389_ACCOUNTS: AccountProfile = {
  attributesFor: {
    lockedUntil: ['accountUnlockTime'],
    validFrom: [],
    expiresAt: [],
    lastAt: ['lastLoginTime'],
    passwordChangedAt: ['pwdUpdateTime'],
    passwordExpiresAt: [EXPIRATION],
    mustChangePassword: [EXPIRATION],
  },
  attributes: ['accountUnlockTime', 'passwordRetryCount', 'lastLoginTime', 'pwdUpdateTime', EXPIRATION],
  requiredAttributes: [],
  policyLink: 'pwdpolicysubentry',
  policyAttributes: POLICY_ATTRIBUTES,
  defaultPolicyDn: () => 'cn=config',
  worksWithoutPolicy: true,
  parsePolicy(valueOf) {
    if (!POLICY_ATTRIBUTES.some((name) => valueOf(name))) return undefined;
    const unlocks = isOn(valueOf('passwordUnlock') ?? 'on');
    const expires = isOn(valueOf('passwordExp'));
    return {
      ...NO_POLICY,
      hasLockout: isOn(valueOf('passwordLockout')),
      maxFailures: Number(valueOf('passwordMaxFailure') ?? DEFAULT_MAX_FAILURES),
      lockoutDuration: unlocks
        ? durationOf(valueOf('passwordLockoutDuration') ?? DEFAULT_LOCKOUT_SECONDS)
        : Infinity,
      maxAge: expires ? durationOf(valueOf('passwordMaxAge') ?? DEFAULT_MAX_AGE_SECONDS) : Infinity,
      hasMustChange: isOn(valueOf('passwordMustChange')),
    };
  },
  stateOf(context) {
    const { valueOf, policy } = context;
    const expiration = generalizedTime(valueOf(EXPIRATION));
    const neverExpires = policy?.maxAge === Infinity || EXPIRATION_MARKS.includes(expiration ?? NaN);
    return {
      lockedUntil: lockedUntil(context),
      validFrom: null,
      expiresAt: null,
      lastAt: generalizedTime(valueOf('lastLoginTime')),
      passwordChangedAt: generalizedTime(valueOf('pwdUpdateTime')),
      passwordExpiresAt: neverExpires ? null : expiration,
      mustChangePassword:
        expiration === undefined ? undefined : expiration === 0 && (policy?.hasMustChange ?? true),
    };
  },

  personClass: 'inetOrgPerson',
  usernameAttribute: 'uid',

  disable: {
    attributes: ['nsAccountLock'],
    modifications: ({ valueOf }) =>
      valueOf('nsAccountLock')?.toLowerCase() === 'true' ? [] : [replace('nsAccountLock', 'true')],
  },
  enable: {
    attributes: ['nsAccountLock'],
    // If a role supplies the value, deleting it fails. A replace would succeed, and leave the account disabled.
    modifications: ({ valueOf }) => deleteValue('nsAccountLock', valueOf('nsAccountLock')),
  },
  unlock: {
    attributes: ['passwordRetryCount', 'accountUnlockTime'],
    modifications: () => [replace('passwordRetryCount'), replace('accountUnlockTime')],
  },
  setExpiry(at) {
    if (at === null) return { attributes: [], modifications: () => [] };
    throw unsupported(
      '389 Directory Server keeps no expiry date for one account. Turn on its Account Policy plug-in to end accounts by age or inactivity, or call disablePerson at that time.',
    );
  },
  setMustChange: (mustChange) => ({
    attributes: [EXPIRATION],
    modifications({ valueOf, policy, isServer, warn, now }) {
      const stored = valueOf(EXPIRATION);
      if (!mustChange) {
        if (generalizedTime(stored) !== 0) return [];
        // With no value, the server sets one at the next bind.
        const end = now + (policy?.maxAge ?? Infinity);
        return [end === Infinity ? replace(EXPIRATION) : replace(EXPIRATION, wholeSeconds(end))];
      }
      if (policy?.hasMustChange === false) {
        throw unsupported(
          'The directory would ignore this change. Set passwordMustChange: on in the password policy that applies to this person.',
        );
      }
      if (!policy && isServer) {
        warn(
          "The directory acts on this change only if its password policy has passwordMustChange: on. To have that checked, let the gateway's account read the policy.",
        );
      }
      return [replace(EXPIRATION, EPOCH)];
    },
  }),
  setupHint: 'Use the whole schema of 389 Directory Server.',
};

const UNIT_SECONDS: Readonly<Record<string, number>> = { d: 86_400, h: 3600, m: 60 };

/** Seconds, or a number with a unit, as in `90d`. */
function durationOf(text: string): number {
  const unit = UNIT_SECONDS[text.slice(-1).toLowerCase()] ?? 1;
  return limitOf(String(parseInt(text, 10)), unit * 1000);
}
