/**
 * LDAP result codes (RFC 4511, appendix A), and the errors that they become. The keys of `RESULT` appear in errors
 * and metrics. ldapts lacks several of the codes, and has other names for the rest.
 */

import { DirgraphError, quote, type ErrorCode } from '../common/errors.js';
import type { LdapResult } from './responses.js';

export const RESULT = {
  success: 0,
  operationsError: 1,
  protocolError: 2,
  timeLimitExceeded: 3,
  sizeLimitExceeded: 4,
  compareFalse: 5,
  compareTrue: 6,
  authMethodNotSupported: 7,
  strongerAuthRequired: 8,
  referral: 10,
  adminLimitExceeded: 11,
  unavailableCriticalExtension: 12,
  confidentialityRequired: 13,
  saslBindInProgress: 14,
  noSuchAttribute: 16,
  undefinedAttributeType: 17,
  inappropriateMatching: 18,
  constraintViolation: 19,
  attributeOrValueExists: 20,
  invalidAttributeSyntax: 21,
  noSuchObject: 32,
  aliasProblem: 33,
  invalidDNSyntax: 34,
  aliasDereferencingProblem: 36,
  inappropriateAuthentication: 48,
  invalidCredentials: 49,
  insufficientAccessRights: 50,
  busy: 51,
  unavailable: 52,
  unwillingToPerform: 53,
  loopDetect: 54,
  namingViolation: 64,
  objectClassViolation: 65,
  notAllowedOnNonLeaf: 66,
  notAllowedOnRDN: 67,
  entryAlreadyExists: 68,
  objectClassModsProhibited: 69,
  affectsMultipleDSAs: 71,
  other: 80,
  // RFC 4528, RFC 4370 and RFC 4533.
  assertionFailed: 122,
  authorizationDenied: 123,
  syncRefreshRequired: 4096,
};

const NAMES = new Map(Object.entries(RESULT).map(([name, code]) => [code, name]));

const SIZE_LIMIT_HINT =
  "Narrow the search, raise that limit for the gateway's account, or set ldap.overSizeLimit: split.";

const ERRORS_BY_RESULT_CODE = new Map<number, readonly [code: ErrorCode, hint: string]>([
  [RESULT.timeLimitExceeded, ['TIMEOUT', 'Narrow the search, or allow it more time.']],
  [RESULT.sizeLimitExceeded, ['SIZE_LIMIT_EXCEEDED', SIZE_LIMIT_HINT]],
  [RESULT.adminLimitExceeded, ['SIZE_LIMIT_EXCEEDED', `An attribute may lack an index. ${SIZE_LIMIT_HINT}`]],
  [
    RESULT.unavailableCriticalExtension,
    ['BAD_USER_INPUT', 'Leave the control out, or make it not critical.'],
  ],
  [RESULT.undefinedAttributeType, ['BAD_USER_INPUT', "Check the attribute's name."]],
  [RESULT.inappropriateMatching, ['BAD_USER_INPUT', 'The attribute cannot be matched in that way.']],
  [RESULT.invalidAttributeSyntax, ['BAD_USER_INPUT', "Give a value that the attribute's syntax allows."]],
  [RESULT.invalidDNSyntax, ['BAD_USER_INPUT', 'Check the DN.']],
  [RESULT.noSuchObject, ['NOT_FOUND', 'The entry is gone.']],
  [RESULT.insufficientAccessRights, ['FORBIDDEN', "The directory's access rules do not allow it."]],
  [RESULT.authorizationDenied, ['FORBIDDEN', "The gateway's account may not act for this caller."]],
  [RESULT.busy, ['DIRECTORY_UNAVAILABLE', 'Try again shortly.']],
  [RESULT.unavailable, ['DIRECTORY_UNAVAILABLE', 'Try again shortly.']],
]);

/** For example, `busy (51): "too many requests"`. */
export function describeResult({ code, diagnostic }: LdapResult): string {
  return `${resultCodeName(code)} (${code})${diagnostic ? `: ${quote(diagnostic)}` : ''}`;
}

export function toDirgraphError(result: LdapResult, hint?: string): DirgraphError {
  const [code, defaultHint] = ERRORS_BY_RESULT_CODE.get(result.code) ?? [
    'DIRECTORY_ERROR',
    'Its log may say why.',
  ];
  const cause =
    result.code === RESULT.sizeLimitExceeded
      ? "More entries match than the directory's size limit allows."
      : `The directory answered ${describeResult(result)}.`;
  return new DirgraphError(code, `${cause} ${hint ?? defaultHint}`, {
    ldap: { code: result.code, name: resultCodeName(result.code) },
  });
}

/** `invalidDNSyntax` counts too: a DN that the server cannot parse names no entry. */
export function isNoSuchEntry({ code }: LdapResult): boolean {
  return code === RESULT.noSuchObject || code === RESULT.invalidDNSyntax;
}

export function isOutage({ code }: LdapResult): boolean {
  return code === RESULT.busy || code === RESULT.unavailable;
}

/** The results with which servers refuse a bind because of its name, its password or the state of the account. */
const CREDENTIALS_REFUSED = new Set([
  RESULT.invalidCredentials,
  // There is no such account.
  RESULT.noSuchObject,
  RESULT.invalidDNSyntax,
  // The account has no password.
  RESULT.inappropriateAuthentication,
  RESULT.noSuchAttribute,
  // The account is locked out or disabled (389 DS, FreeIPA), or may not use LDAP.
  RESULT.constraintViolation,
  RESULT.unwillingToPerform,
  RESULT.insufficientAccessRights,
]);

/** Any other failure of a bind, such as a quota's `adminLimitExceeded`, says nothing of the password. */
export function refusesCredentials({ code }: LdapResult): boolean {
  return CREDENTIALS_REFUSED.has(code);
}

/** For a caller's bind that failed for another reason. The diagnostic is left out, as it may describe the account. */
export function passwordNotChecked(result: LdapResult): DirgraphError {
  return new DirgraphError(
    'DIRECTORY_UNAVAILABLE',
    `The directory did not check the password: it answered ${describeResult({ ...result, diagnostic: '' })}. Try again shortly.`,
    { ldap: { code: result.code, name: resultCodeName(result.code) } },
  );
}

/** A server that is shutting down answers `unavailable`. Throwing makes `FailoverPool.read` try the next server. */
export function throwIfUnavailable(result: LdapResult): LdapResult {
  if (result.code === RESULT.unavailable) throw toDirgraphError(result);
  return result;
}

export function isLimitExceeded({ code }: LdapResult): boolean {
  return code === RESULT.sizeLimitExceeded || code === RESULT.adminLimitExceeded;
}

export function resultCodeName(code: number): string {
  return NAMES.get(code) ?? 'unknown';
}
