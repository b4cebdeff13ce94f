import { DirgraphError } from '../common/errors.js';

/** Credentials were rejected. The message is sent to the caller; `reason` is only for the decision log. */
export class AuthenticationError extends DirgraphError {
  /** A `#` field, so that serializing the error cannot leak it to the caller. */
  readonly #reason: string;

  constructor(message: string, reason: string) {
    super('UNAUTHENTICATED', message);
    this.#reason = reason;
  }

  get reason(): string {
    return this.#reason;
  }
}

/** The caller is not told whether the account is unknown, ambiguous or disabled. */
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
