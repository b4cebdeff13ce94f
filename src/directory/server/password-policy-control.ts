/** The password policy control: draft-behera-ldap-password-policy, section 6. */

import { readControlValue } from '../../ldap-client/controls.js';
import type { Control, LdapResult } from '../../ldap-client/responses.js';

export const PASSWORD_POLICY_REQUEST: Control = { oid: '1.3.6.1.4.1.42.2.27.8.5.1', critical: false };

const WARNING_TAG = 0xa0;
/** Within the warning. */
const GRACE_LOGINS_TAG = 0x81;
const ERROR_TAG = 0x81;

interface PasswordPolicyResponse {
  /** Set if the password has expired, and this bind was a grace login. */
  readonly graceLoginsLeft: number | undefined;
  readonly error: number | undefined;
}

export function readPasswordPolicyResponse({ controls }: LdapResult): PasswordPolicyResponse {
  const parts = readControlValue(controls, PASSWORD_POLICY_REQUEST.oid);
  const warning = parts?.peek() === WARNING_TAG ? parts.enter(WARNING_TAG) : undefined;
  return {
    graceLoginsLeft: warning?.peek() === GRACE_LOGINS_TAG ? warning.integer(GRACE_LOGINS_TAG) : undefined,
    error: parts?.peek() === ERROR_TAG ? parts.integer(ERROR_TAG) : undefined,
  };
}
