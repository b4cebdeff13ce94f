import type { LdapResult } from '../../../ldap-client/responses.js';
import { RESULT } from '../../../ldap-client/result-codes.js';

/**
 * The result with which slapd would refuse a write. `toWriteError` turns it into the same error as a server's. That
 * function recognises some causes by the diagnostic, and takes the attribute's name from it.
 */
export class Refusal extends Error {
  override readonly name = 'Refusal';
  readonly result: LdapResult;

  constructor(result: keyof typeof RESULT, diagnostic = '') {
    super(`${result}: ${diagnostic}`);
    this.result = { code: RESULT[result], diagnostic, referrals: [], value: undefined, controls: [] };
  }
}
