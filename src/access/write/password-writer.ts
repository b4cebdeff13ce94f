import {
  type SetPassword,
  type Write,
  type Writer,
  type WriteResult,
  WrongPassword,
} from '../../directory/writer.js';
import { hasCode } from '../../common/errors.js';
import type { Credentials } from '../../auth/caller.js';
import type { Authenticator } from '../../auth/authenticator.js';
import type { RateLimiter } from '../../auth/rate-limiter.js';

interface PasswordWriterParts {
  readonly authenticator: Authenticator;
  readonly credentials: Credentials | undefined;
  readonly rateLimiter: RateLimiter;
  /** `limits.failedLoginsPerMinute` */
  readonly maxFailures: number;
}

/**
 * Ties password changes to authentication: a wrong old password is rate limited like a failed login, and a new
 * password ends the user's other sessions. Disabling the account ends them all.
 */
export class PasswordWriter implements Writer {
  constructor(
    private readonly inner: Writer,
    private readonly parts: PasswordWriterParts,
  ) {}

  async write(write: Write): Promise<WriteResult> {
    if (write.kind === 'password') return this.setPassword(write);
    const result = await this.inner.write(write);
    if (write.kind === 'modify' && write.endsSessions) await this.parts.authenticator.endSessions(write.dn);
    return result;
  }

  private async setPassword(write: SetPassword): Promise<WriteResult> {
    const { authenticator, credentials, rateLimiter, maxFailures } = this.parts;
    const { dn, oldPassword, newPassword } = write;
    // Count the attempt before making it, so that parallel guesses cannot exceed the limit.
    const refund =
      oldPassword === undefined
        ? undefined
        : await rateLimiter.consume(`old password of ${dn.key}`, maxFailures, 'wrong passwords');
    try {
      await this.inner.write(write);
    } catch (error) {
      if (hasCode(error, 'OUTCOME_UNKNOWN')) await authenticator.endSessions(dn, credentials);
      else if (!(error instanceof WrongPassword)) await refund?.();
      throw error;
    }
    await Promise.all([authenticator.endSessions(dn, credentials, newPassword), refund?.()]);
    return {};
  }
}
