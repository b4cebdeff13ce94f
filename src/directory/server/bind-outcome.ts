/** Reads what a server's response to a bind says about the password and the account. */

import type { LdapResult } from '../../ldap-client/responses.js';
import { RESULT } from '../../ldap-client/result-codes.js';
import { isPasswordBlock, type SignInBlock } from '../../ldap/accounts/sign-in.js';
import type { Vendor } from '../../ldap/vendors.js';
import type { BindOutcome } from '../source.js';
import { readPasswordPolicyResponse } from './password-policy-control.js';

/** By the error number in the password policy control. */
const POLICY_BLOCKS: readonly SignInBlock[] = ['PASSWORD_EXPIRED', 'LOCKED', 'PASSWORD_MUST_CHANGE'];

/**
 * The Windows error numbers in Active Directory's diagnostic, as in `data 532`. It reports a lockout whatever the
 * password, and the others only for the correct one.
 */
const SUB_CODES: Readonly<Record<string, Pick<BindOutcome, 'isPasswordCorrect' | 'block'>>> = {
  // Outside logonHours, and not from one of userWorkstations.
  '530': { isPasswordCorrect: true },
  '531': { isPasswordCorrect: true },
  '532': { isPasswordCorrect: true, block: 'PASSWORD_EXPIRED' },
  '533': { isPasswordCorrect: true, block: 'DISABLED' },
  '701': { isPasswordCorrect: true, block: 'EXPIRED' },
  '773': { isPasswordCorrect: true, block: 'PASSWORD_MUST_CHANGE' },
  '775': { isPasswordCorrect: false, block: 'LOCKED' },
};

/** For a bind that succeeded, or whose credentials were refused. */
export function bindOutcomeOf(result: LdapResult, vendor: Vendor): BindOutcome {
  const { error, graceLoginsLeft } = readPasswordPolicyResponse(result);
  const block = error === undefined ? undefined : POLICY_BLOCKS[error];
  if (result.code === RESULT.success) {
    return {
      isAccepted: true,
      isPasswordCorrect: true,
      block: block ?? (graceLoginsLeft === undefined ? undefined : 'PASSWORD_EXPIRED'),
      wasLastGraceLogin: graceLoginsLeft === 0,
    };
  }
  const subCode = SUB_CODES[/\bdata ([0-9a-f]+),/.exec(result.diagnostic)?.[1] ?? ''];
  const refusal = subCode ?? { isPasswordCorrect: isPasswordBlock(block), block };
  return {
    isAccepted: false,
    isPasswordCorrect: refusal.isPasswordCorrect && vendor.checksPasswordFirst === true,
    block: refusal.block,
  };
}
