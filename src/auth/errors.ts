import { DirgraphError, type ErrorCode } from '../common/errors.js';
import type { SignInBlock } from '../ldap/accounts/sign-in.js';
import type { Dn } from '../ldap/dn.js';

/** Credentials were rejected. The message is sent to the caller; `reason` is only for the decision log. */
export class AuthenticationError extends DirgraphError {
  /** A `#` field, so that serializing the error cannot leak it to the caller. */
  readonly #reason: string;

  constructor(message: string, reason: string, code: ErrorCode = 'UNAUTHENTICATED') {
    super(code, message);
    this.#reason = reason;
  }

  get reason(): string {
    return this.#reason;
  }
}

const BLOCK_DESCRIPTIONS: Readonly<Record<SignInBlock, string>> = {
  DISABLED: 'is disabled',
  LOCKED: 'is locked out',
  EXPIRED: 'has expired',
  NOT_YET_VALID: 'is not valid yet',
  PASSWORD_EXPIRED: 'has an expired password',
  PASSWORD_MUST_CHANGE: 'has a password that must be changed',
};

/** Completes "This account …". With no block, the directory has a reason of its own, such as its logon hours. */
export function describeBlock(block: SignInBlock | undefined): string {
  return block ? BLOCK_DESCRIPTIONS[block] : 'may not sign in at this time or from this host';
}

/** For the log. */
export function blockReason({ dn, block }: { dn: Dn; block: SignInBlock | undefined }): string {
  return `${dn.text} ${describeBlock(block)}`;
}

/** The caller is not told whether the account is unknown, ambiguous, disabled or expired. */
export function unusableAccount(reason: string): AuthenticationError {
  return new AuthenticationError('This account cannot be used here. Ask an administrator.', reason);
}

export function noAuthError(): DirgraphError {
  return new DirgraphError(
    'FORBIDDEN',
    'This embedded gateway does not know who can reach it, so it answers no requests. Give createGateway the authenticate option, set auth.login, auth.jwt, auth.apiKeys or auth.header, or allow everyone with auth.anonymous: true.',
  );
}

export function rateLimitedError(what: string, milliseconds: number): DirgraphError {
  const retryAfter = Math.ceil(milliseconds / 1000);
  return new DirgraphError('RATE_LIMITED', `Too many ${what}. Try again in ${retryAfter} s.`, { retryAfter });
}

export function wrongPassword(reason: string): AuthenticationError {
  return new AuthenticationError('The username or password is wrong.', reason);
}
