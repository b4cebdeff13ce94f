/** Accounts on Active Directory. The rules are those of its constructed attributes: MS-ADTS 3.1.1.4.5.17 and .33. */

import { DirgraphError } from '../../common/errors.js';
import type { Dn } from '../dn.js';
import { DAY_MS, parseFileTime, printFileTime } from '../times.js';
import {
  type AccountChange,
  type AccountProfile,
  deleteValue,
  NO_POLICY,
  replace,
  unsupported,
  type ValueOf,
} from './profile.js';
import type { StoredTime } from './sign-in.js';

const CONTROL = 'userAccountControl';
// The bits of userAccountControl: MS-ADTS 2.2.16.
const DISABLED = 0x2;
const NORMAL_ACCOUNT = 0x200;
/** The password never expires, a smart card is required, or it is one of the three kinds of trust account. */
const NO_PASSWORD_EXPIRY = 0x10000 | 0x40000 | 0x800 | 0x1000 | 0x2000;
export const NEVER_EXPIRES = '9223372036854775807';
const TICKS_PER_MS = 10_000;

function fileTime(value: ReturnType<ValueOf>): StoredTime {
  return typeof value === 'string' ? parseFileTime(value) : value;
}

/** An interval is a negative number of ticks. Zero and the least 64-bit integer mean no limit. */
function interval(value: string): number {
  const ticks = -Number(value);
  return ticks > 0 && ticks < 2 ** 63 ? ticks / TICKS_PER_MS : Infinity;
}

/** The trailing `dc` components of a DN, such as `DC=example,DC=com`. */
export function domainComponentsOf({ rdns }: Dn): string[] {
  const start = rdns.findLastIndex(([first]) => first?.attribute.toLowerCase() !== 'dc') + 1;
  return rdns.slice(start).flatMap(([first]) => first?.value ?? []);
}

function setDisabled(isDisabled: boolean): AccountChange {
  return {
    attributes: [CONTROL],
    modifications({ valueOf }) {
      const before = valueOf(CONTROL);
      if (!before) {
        throw unsupported(
          `The entry shows no ${CONTROL}. Either it is not an account, or the gateway's account must be allowed to read that.`,
        );
      }
      const after = String(isDisabled ? Number(before) | DISABLED : Number(before) & ~DISABLED);
      if (after === before) return [];
      return [...deleteValue(CONTROL, before), { operation: 'add', name: CONTROL, values: [after] }];
    },
  };
}

export const ACTIVE_DIRECTORY_ACCOUNTS: AccountProfile = {
  attributesFor: {
    lockedUntil: ['lockoutTime'],
    validFrom: [],
    expiresAt: ['accountExpires'],
    lastAt: ['lastLogonTimestamp'],
    passwordChangedAt: ['pwdLastSet'],
    passwordExpiresAt: ['pwdLastSet'],
    mustChangePassword: ['pwdLastSet'],
  },
  attributes: [CONTROL, 'lockoutTime', 'accountExpires', 'lastLogonTimestamp', 'pwdLastSet'],
  requiredAttributes: [CONTROL, 'accountExpires', 'pwdLastSet'],
  policyLink: 'msDS-ResultantPSO',
  policyAttributes: ['maxPwdAge', 'lockoutDuration', 'msDS-MaximumPasswordAge', 'msDS-LockoutDuration'],
  defaultPolicyDn: (dn) =>
    domainComponentsOf(dn)
      .map((label) => `DC=${label}`)
      .join(','),
  parsePolicy(valueOf) {
    const maxAge = valueOf('msDS-MaximumPasswordAge') ?? valueOf('maxPwdAge');
    const lockout = valueOf('msDS-LockoutDuration') ?? valueOf('lockoutDuration');
    if (!maxAge || !lockout) return undefined;
    const limits = { maxAge: interval(maxAge), lockoutDuration: interval(lockout) };
    return { ...NO_POLICY, ...limits, hasLockout: true, hasMustChange: true };
  },
  stateOf({ valueOf, policy }) {
    const lockedAt = fileTime(valueOf('lockoutTime'));
    // Every account has these two. An entry without them is a contact, or does not show them.
    const control = valueOf(CONTROL) ?? undefined;
    const changedAt = fileTime(valueOf('pwdLastSet') ?? undefined);
    const canExpire = control === undefined ? undefined : (Number(control) & NO_PASSWORD_EXPIRY) === 0;
    let passwordExpiresAt: StoredTime;
    if (canExpire === false || changedAt === null) passwordExpiresAt = null;
    else if (canExpire && policy && changedAt !== undefined) passwordExpiresAt = changedAt + policy.maxAge;
    return {
      lockedUntil: typeof lockedAt === 'number' ? policy && lockedAt + policy.lockoutDuration : lockedAt,
      validFrom: null,
      expiresAt: fileTime(valueOf('accountExpires')),
      // `lastLogon` is more exact, but each domain controller has its own.
      lastAt: fileTime(valueOf('lastLogonTimestamp')),
      passwordChangedAt: changedAt,
      passwordExpiresAt,
      mustChangePassword: changedAt === undefined ? undefined : changedAt === null && canExpire,
    };
  },

  personClass: 'user',
  usernameAttribute: 'sAMAccountName',
  activation: {
    attribute: CONTROL,
    before: String(NORMAL_ACCOUNT | DISABLED),
    after: String(NORMAL_ACCOUNT),
  },
  changesExpiredPasswords: true,

  disable: setDisabled(true),
  enable: setDisabled(false),
  unlock: { attributes: ['lockoutTime'], modifications: () => [replace('lockoutTime', '0')] },
  setExpiry(at) {
    const value = at === null ? NEVER_EXPIRES : printFileTime(at);
    // The first instant of 1601 is stored as 0, which means never.
    if (value === undefined || value === '0')
      throw new DirgraphError(
        'BAD_USER_INPUT',
        'The directory cannot store so early a time. Give a later one.',
      );
    return { attributes: ['accountExpires'], modifications: () => [replace('accountExpires', value)] };
  },
  setMustChange(mustChange) {
    // Setting a password has just set `pwdLastSet`.
    if (!mustChange) return { attributes: [], modifications: () => [] };
    return {
      attributes: ['pwdLastSet'],
      modifications({ valueOf }) {
        if ((Number(valueOf(CONTROL)) & NO_PASSWORD_EXPIRY) === 0) return [replace('pwdLastSet', '0')];
        throw unsupported(
          `The directory would ignore this change, as the password of this account never expires. Clear that flag in ${CONTROL} first.`,
        );
      },
    };
  },
  setupHint: 'On AD LDS, write msDS-UserAccountDisabled with modifyEntry.',
};

/** Samba takes a maximum password age of one day or less as no limit. */
export const SAMBA_ACCOUNTS: AccountProfile = {
  ...ACTIVE_DIRECTORY_ACCOUNTS,
  parsePolicy(valueOf) {
    const policy = ACTIVE_DIRECTORY_ACCOUNTS.parsePolicy(valueOf);
    return policy && policy.maxAge <= DAY_MS ? { ...policy, maxAge: Infinity } : policy;
  },
};
