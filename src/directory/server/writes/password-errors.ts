/** Explains why a server refused a password change. */

import { DirgraphError, type ErrorDetails } from '../../../common/errors.js';
import { WrongPassword } from '../../writer.js';
import type { LdapResult } from '../../../ldap-client/responses.js';
import { RESULT } from '../../../ldap-client/result-codes.js';
import { readPasswordPolicyResponse } from '../password-policy-control.js';

const TOO_SIMPLE = 'it is too simple. Mix letters, digits and other characters.';
const TOO_SHORT = 'it is too short. Choose a longer one.';
const TOO_SOON = 'the current one is too new. Try again later.';
const USED_BEFORE = 'it has been used before. Choose another.';

/** Indexed by the error numbers of the password policy control: draft-behera-ldap-password-policy, section 6.2. */
const POLICY_ERRORS = [
  'the current one has expired. Have it reset.',
  'the account is locked. Have it unlocked.',
  'the account that asks must change its own password first.',
  'users may not change their own. Have it reset.',
  'the current one must be given too. Pass oldPassword.',
  // 389 DS gives this one for a short password too.
  'it is too short or too simple. Mix more letters, digits and other characters.',
  TOO_SHORT,
  TOO_SOON,
  USED_BEFORE,
  'it is too long. Choose a shorter one.',
];

/** For servers that send no password policy control. Microsoft's gives the same error number for every rule. */
const REASONS_BY_DIAGNOSTIC: readonly (readonly [RegExp, string])[] = [
  [/too short|must be at least \d+ characters/i, TOO_SHORT],
  [/too young|minimum age/i, TOO_SOON],
  [/in history|already used/i, USED_BEFORE],
  [/complexity|invalid password syntax/i, TOO_SIMPLE],
  [/^0000052D:/i, 'it is too short, too simple or used before, or the current one is too new.'],
];

const WRONG_OLD_PASSWORD = /verify old password|^00000056:/i;

/** Undefined if the refusal is not specific to passwords. */
export function toPasswordError(result: LdapResult, details: ErrorDetails): DirgraphError | undefined {
  const { code, diagnostic } = result;
  if (code === RESULT.invalidCredentials || WRONG_OLD_PASSWORD.test(diagnostic))
    return new WrongPassword(details);
  const reason =
    REASONS_BY_DIAGNOSTIC.find(([pattern]) => pattern.test(diagnostic))?.[1] ??
    policyErrorIn(result) ??
    (code === RESULT.constraintViolation ? 'it breaks one of its rules. Choose another.' : undefined);
  if (reason === undefined) return undefined;
  return new DirgraphError(
    'CONSTRAINT_VIOLATION',
    `The directory's password policy refused the new password: ${reason}`,
    details,
  );
}

function policyErrorIn(result: LdapResult): string | undefined {
  const { error } = readPasswordPolicyResponse(result);
  return error === undefined ? undefined : POLICY_ERRORS[error];
}
