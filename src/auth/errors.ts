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

export function rateLimitedError(what: string, milliseconds: number): DirgraphError {
  const retryAfter = Math.ceil(milliseconds / 1000);
  return new DirgraphError('RATE_LIMITED', `Too many ${what}. Try again in ${retryAfter} s.`, { retryAfter });
}
