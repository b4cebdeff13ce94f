import type { Logger } from 'pino';
import { DirgraphError, hasCode } from '../../common/errors.js';
import type { Source } from '../source.js';
import { bindRequestFor, isSafeToBind } from '../../ldap-client/credentials.js';
import { passwordNotChecked, refusesCredentials, RESULT } from '../../ldap-client/result-codes.js';
import type { FailoverPool } from '../../ldap-client/failover-pool.js';

/** Checks passwords by simple binds, one at a time on each connection (RFC 4511, 4.2.1). */
export function createBindChecker(loginPool: FailoverPool, log: Logger): NonNullable<Source['authenticate']> {
  let warned = false;
  return async (name, password, signal) => {
    if (!isSafeToBind(name, password)) return false;
    const request = bindRequestFor({ name, password, isCallerBind: true });
    try {
      return await loginPool.read(
        async (channel) => {
          const result = await channel.send(request, { signal });
          const { code } = result;
          if (code === RESULT.success) return true;
          if (refusesCredentials(result)) return false;
          if (!warned && (code === RESULT.confidentialityRequired || code === RESULT.strongerAuthRequired)) {
            warned = true;
            log.warn('The directory refuses logins without encryption: use an ldaps:// URL or --start-tls.');
          }
          throw passwordNotChecked(result);
        },
        { signal, stateful: true },
      );
    } catch (error) {
      if (signal?.aborted || !hasCode(error, 'TIMEOUT')) throw error;
      throw new DirgraphError(
        'DIRECTORY_UNAVAILABLE',
        'The directory did not answer in time. Try again shortly.',
      );
    }
  };
}
