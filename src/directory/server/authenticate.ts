import type { Logger } from 'pino';
import { DirgraphError, hasCode } from '../../common/errors.js';
import { type ServerInfo, type Source, WRONG_PASSWORD } from '../source.js';
import { bindRequestFor, isSafeToBind } from '../../ldap-client/credentials.js';
import { passwordNotChecked, refusesCredentials, RESULT } from '../../ldap-client/result-codes.js';
import type { FailoverPool } from '../../ldap-client/failover-pool.js';
import { bindOutcomeOf } from './bind-outcome.js';
import { PASSWORD_POLICY_REQUEST } from './password-policy-control.js';

/** Checks passwords by simple binds, one at a time on each connection (RFC 4511, 4.2.1). */
export function createBindChecker(
  loginPool: FailoverPool,
  { vendor, controls: offered }: ServerInfo,
  log: Logger,
): NonNullable<Source['authenticate']> {
  // A small server may fail to parse a control that it does not know, even one that is not critical.
  const knowsControl = vendor.name !== 'generic' || offered.includes(PASSWORD_POLICY_REQUEST.oid);
  const controls = knowsControl ? [PASSWORD_POLICY_REQUEST] : [];
  let warned = false;
  return async (name, password, signal) => {
    if (!isSafeToBind(name, password)) return WRONG_PASSWORD;
    const request = { ...bindRequestFor({ name, password, isCallerBind: true }), controls };
    try {
      return await loginPool.read(
        async (channel) => {
          const result = await channel.send(request, { signal });
          const { code } = result;
          if (code === RESULT.success || refusesCredentials(result)) return bindOutcomeOf(result, vendor);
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
