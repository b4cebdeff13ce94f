import { DirgraphError } from '../common/errors.js';

/** Credentials that were not accepted. The message is for the caller; the reason is only for the operator. */
export class AuthenticationError extends DirgraphError {
  readonly #reason: string;

  constructor(message: string, reason: string) {
    super('UNAUTHENTICATED', message);
    this.#reason = reason;
  }

  get reason(): string {
    return this.#reason;
  }
}

export function rateLimitedError(what: string, milliseconds: number): DirgraphError {
  const retryAfter = Math.ceil(milliseconds / 1000);
  return new DirgraphError('RATE_LIMITED', `Too many ${what}. Try again in ${retryAfter} s.`, { retryAfter });
}
