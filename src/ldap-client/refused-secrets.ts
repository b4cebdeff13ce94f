/**
 * The service account's passwords and keytabs that were refused. Each refusal counts towards a lockout, so a refused
 * secret is not sent again until a pause is over. A reload passes this record on, so that it ends no pause.
 */

import { digest } from '../common/digest.js';
import type { LdapResult } from './responses.js';

/**
 * The pause doubles with each refusal. The secret must be retried eventually, as slapd also refuses the right password
 * while an account is locked.
 */
export const FIRST_PAUSE_MS = 15 * 60_000;

export interface Pause {
  readonly count: number;
  /** By `performance.now()`. */
  readonly retryAt: number;
}

export interface RefusedPassword extends Pause {
  readonly message: string;
  readonly result: LdapResult;
  /** No server has accepted the password since. */
  isUndisputed: boolean;
}

export function nextPause(previous: Pause | undefined): Pause {
  const count = (previous?.count ?? 0) + 1;
  return { count, retryAt: performance.now() + FIRST_PAUSE_MS * 2 ** (count - 1) };
}

export function isPaused(pause: Pause | undefined): boolean {
  return pause !== undefined && performance.now() < pause.retryAt;
}

export class RefusedSecrets {
  /** By `ldap.principal` and the digest of the keytab. */
  readonly keytabs = new Map<string, Pause>();
  /** By account, then by the digest of the password, then by server URL. */
  readonly #passwords = new Map<string, Map<string, Map<string, RefusedPassword>>>();

  /** The servers that have refused this password, by URL. The caller adds to the map. */
  ofPassword(account: string, password: string): Map<string, RefusedPassword> {
    const byPassword = this.#passwords.get(account) ?? new Map<string, Map<string, RefusedPassword>>();
    const key = digest(password);
    const byUrl = byPassword.get(key) ?? new Map<string, RefusedPassword>();
    this.#passwords.set(account, byPassword.set(key, byUrl));
    return byUrl;
  }

  forgetPasswords(account: string, url: string): void {
    for (const byUrl of this.#passwords.get(account)?.values() ?? []) byUrl.delete(url);
  }
}
