/** Checks a name and password against the directory, within the limits on failed logins. */

import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { hasCode } from '../common/errors.js';
import { FairQueue } from '../common/fair-queue.js';
import type { Settings } from '../config/settings.js';
import type { BindOutcome } from '../directory/source.js';
import type { AccountProfile } from '../ldap/accounts/profile.js';
import type { SignInBlock } from '../ldap/accounts/sign-in.js';
import type { Dn } from '../ldap/dn.js';
import type { Account, Accounts } from './accounts.js';
import { BlockedLogin, changeRouteAfter } from './blocked-login.js';
import type { SessionVersions } from './session-versions.js';
import { type LoginCache, type CachedLogin, isHashingBusy } from './login-cache.js';
import { rateLimitAddress } from './networks.js';
import { AuthenticationError, blockReason, wrongPassword } from './errors.js';
import { PrincipalLogin } from './principal-login.js';
import type { RateLimiter } from './rate-limiter.js';
import { isUsername } from './usernames.js';

export interface LoginAttempt {
  readonly name: string;
  readonly password: string;
  readonly client: string | undefined;
  /** Whether the login cache may answer. */
  readonly useCache: boolean;
  /** Set for `verifyPassword`. */
  readonly verifier?: Verifier;
}

/** A caller who checks other people's passwords. Their address is not limited, as all their users share it. */
export interface Verifier {
  readonly key: string;
  /** Whether they may check this account. Any other is treated as unknown. */
  readonly covers: (dn: Dn) => Promise<boolean>;
}

export interface AcceptedLogin {
  readonly account: Account;
  /**
   * Read before the bind, so that a password change during the bind ends this login. Undefined if Redis is
   * unavailable.
   */
  readonly sessionVersion: string | undefined;
  readonly cachedLogin: CachedLogin | undefined;
}

export interface PasswordsParts {
  readonly settings: Settings;
  readonly accounts: Accounts;
  readonly log: Logger;
  readonly profile: AccountProfile;
  /** Both are absent without `auth.login`, when passwords are only verified. */
  readonly sessionVersions?: SessionVersions;
  readonly loginCache?: LoginCache;
  readonly rateLimiter: RateLimiter;
  /** A base DN, under which the decoy DN is made. */
  readonly base: Dn;
  readonly bind: (dn: string, password: string) => Promise<BindOutcome>;
  /** Reads afresh what blocks an account, for the log. Many servers do not say so in a bind's result. */
  readonly loadBlock: (dn: Dn) => Promise<SignInBlock | undefined>;
  /** Reads the account as its own user. Set where the service account may be unable to read it. */
  readonly readAsUser?: ((dn: Dn, attempt: LoginAttempt) => Promise<Account | undefined>) | undefined;
}

export const MAX_PASSWORD_LENGTH = 1024;
/** One address may fail this many times as often as one account, because a whole office may share it. */
const ADDRESS_LIMIT_FACTOR = 5;
const MAX_CONCURRENT_CHECKS = 16;
const MAX_WAITING_CHECKS = 2000;
/**
 * Every failed login takes at least this long. A server hashes a password only if the account exists, so the timing
 * would otherwise reveal which accounts do.
 */
const MIN_FAILURE_DURATION_MS = 200;

export class Passwords {
  /** This and `#inFlight` are `#` fields, so that logging this object cannot show a secret or a password. */
  readonly #parts: PasswordsParts;
  private readonly maxFailures: number;
  private readonly cacheTtl: number;
  private readonly checks: FairQueue;
  /** A DN that does not exist. Unknown and disabled accounts bind as it, so that every failure does the same work. */
  private readonly decoyDn: Dn;
  readonly #inFlight = new Map<string, Promise<AcceptedLogin>>();
  /** Names that logged in with an uncached lookup within `cacheTtl`. Their next lookup may use the cache. */
  private readonly recentNames: LRUCache<string, true> | undefined;
  private readonly principalLogin: PrincipalLogin | undefined;

  constructor(parts: PasswordsParts) {
    const ttl = parts.settings.auth.login?.cacheTtl ?? 0;
    this.#parts = parts;
    this.cacheTtl = ttl;
    this.maxFailures = parts.settings.limits.failedLoginsPerMinute;
    // An attempt counts as a failure until it succeeds. Capping concurrency keeps correct logins from filling the
    // limit.
    const concurrency = Math.min(MAX_CONCURRENT_CHECKS, this.maxFailures);
    this.checks = new FairQueue({
      what: 'logins',
      concurrency,
      perCaller: concurrency,
      maxWaiting: MAX_WAITING_CHECKS,
    });
    this.decoyDn = parts.base.child([{ attribute: 'cn', value: randomUUID() }]);
    const domain = parts.settings.auth.login?.bindDomain;
    this.principalLogin =
      domain === undefined
        ? undefined
        : new PrincipalLogin({ domain, cacheTtl: ttl, accounts: parts.accounts, bind: parts.bind });
    this.recentNames = ttl > 0 ? new LRUCache({ max: 10_000, ttl }) : undefined;
  }

  /** Identical concurrent attempts, as from one web page, share one check if it succeeds. Each failure is counted. */
  check(attempt: LoginAttempt): Promise<AcceptedLogin> {
    const key = JSON.stringify(attempt);
    const inFlight = this.#inFlight.get(key);
    if (inFlight) {
      return inFlight.catch((error: unknown) => {
        if (error instanceof AuthenticationError) return this.checkWithFailureDelay(attempt);
        throw error;
      });
    }
    const started = this.checkWithFailureDelay(attempt).finally(() => this.#inFlight.delete(key));
    this.#inFlight.set(key, started);
    return started;
  }

  private async checkWithFailureDelay(attempt: LoginAttempt): Promise<AcceptedLogin> {
    const { name, password } = attempt;
    // A bind with an empty password succeeds, as anonymous (RFC 4513, section 5.1.2). Some servers truncate at a NUL.
    if (password === '' || password.includes('\0'))
      throw wrongPassword('the password is empty or holds a NUL');
    if (!isUsername(name) || password.length > MAX_PASSWORD_LENGTH)
      throw wrongPassword('no account has such a login');
    let startedAt = 0;
    try {
      const callerKey = attempt.verifier?.key ?? rateLimitAddress(attempt.client);
      return await this.checks.run({ callerKey, owner: attempt }, () => {
        startedAt = performance.now();
        return this.checkWithinRateLimits(attempt);
      });
    } catch (error) {
      if (error instanceof AuthenticationError)
        await delay(Math.max(0, startedAt + MIN_FAILURE_DURATION_MS - performance.now()));
      throw error;
    }
  }

  /**
   * Counts the attempt before trying the password, so that parallel guesses cannot exceed the limit. The count is
   * refunded unless the credentials were wrong.
   */
  private async checkWithinRateLimits(attempt: LoginAttempt): Promise<AcceptedLogin> {
    const { accounts, rateLimiter, readAsUser } = this.#parts;
    const { name, client, useCache, verifier } = attempt;
    const address = rateLimitAddress(client);
    const refunds = verifier
      ? []
      : [
          await rateLimiter.consume(
            `from ${address}`,
            this.maxFailures * ADDRESS_LIMIT_FACTOR,
            'failed logins',
          ),
        ];
    try {
      const fresh = !useCache || !this.recentNames?.has(name);
      // A verifier's grants must be checked against the entry before any bind.
      const principalLogin = verifier ? undefined : this.principalLogin;
      const candidates = principalLogin ? [] : await accounts.findForLogin(name, fresh);
      const isCovered = verifier && (await Promise.all(candidates.map(({ dn }) => verifier.covers(dn))));
      const found = candidates.filter((_account, index) => isCovered?.[index] ?? true);
      const account = found.length === 1 ? found[0] : undefined;
      const dn = account?.dn ?? (readAsUser && !verifier ? accounts.dnFromPattern(name) : null) ?? undefined;
      const accountKey = dn
        ? `dn ${dn.key}`
        : `name ${accounts.foldName(accounts.stripDomain(principalLogin?.principalOf(name) ?? name))}`;
      // An address from which this account has logged in before gets its own counter, so that failures from elsewhere
      // cannot lock the user out.
      const clientKey = `at ${address} ${accountKey}`;
      const isKnown = !verifier && (await rateLimiter.isKnownClient(clientKey));
      refunds.push(
        await rateLimiter.consume(isKnown ? clientKey : accountKey, this.maxFailures, 'failed logins'),
      );

      const accepted = await this.verify(attempt, dn ?? (await principalLogin?.findDn(attempt)), found);
      if (fresh) this.recentNames?.set(name, true);
      if (!isKnown && !verifier) await rateLimiter.rememberClient(clientKey);
      return accepted;
    } catch (error) {
      if (error instanceof AuthenticationError && !(error instanceof BlockedLogin)) refunds.length = 0;
      throw error;
    } finally {
      await Promise.all(refunds.map((refund) => refund()));
    }
  }

  private async verify(
    attempt: LoginAttempt,
    dn: Dn | undefined,
    [found, another]: Account[],
  ): Promise<AcceptedLogin> {
    const { sessionVersions, loginCache, bind, loadBlock, readAsUser } = this.#parts;
    const { password, useCache } = attempt;
    const sessionVersion = await sessionVersions
      ?.getOrCreate(dn ?? this.decoyDn, this.cacheTtl)
      .catch(() => undefined);
    if (!dn || found?.block === 'DISABLED') {
      await bind(this.decoyDn.wire, randomUUID());
      await loadBlock(this.decoyDn).catch(() => undefined);
      if (dn) throw this.unprovenBlock(dn, 'DISABLED');
      // The name is left out of the log, because people sometimes type their password in its place.
      throw wrongPassword(
        another ? 'several entries have that name' : 'the gateway sees no entry with that name',
      );
    }

    const cachedLogin =
      useCache && sessionVersion !== undefined ? loginCache?.getOrCreate(dn, sessionVersion) : undefined;
    const isCached = async (): Promise<boolean> =>
      cachedLogin !== undefined &&
      (await cachedLogin.matchesPassword(password)) &&
      loginCache?.isCurrent(dn, cachedLogin) === true;
    // A bind takes a fraction of the time of a hash, so the directory is asked first while hashes or logins queue.
    const isBusy = (): boolean => isHashingBusy() || this.checks.hasWaiting;
    const bindsFirst = isBusy();
    if (bindsFirst || !(await isCached())) {
      const outcome = await bind(dn.wire, password).catch(async (error: unknown) => {
        const isOutage = hasCode(error, 'DIRECTORY_UNAVAILABLE') || hasCode(error, 'TIMEOUT');
        if (bindsFirst && isOutage && (await isCached())) return 'cached' as const;
        throw error;
      });
      if (outcome !== 'cached') {
        if (!outcome.isAccepted || outcome.block) throw await this.refusal(outcome, dn, found);
        if (isBusy()) cachedLogin?.acceptWithoutPassword();
        else await cachedLogin?.storePassword(password);
      }
    }
    const account = found ?? (await readAsUser?.(dn, attempt));
    if (!account) throw wrongPassword(`${dn.text} cannot read its own entry`);
    if (account.block === 'DISABLED') throw this.unprovenBlock(dn, account.block);
    // A server with no password policy accepts the bind of an expired account.
    if (account.block) throw this.blocked({ account, block: account.block, changeRoute: 'none' });
    return { account, sessionVersion, cachedLogin };
  }

  private async refusal(
    outcome: BindOutcome,
    dn: Dn,
    found: Account | undefined,
  ): Promise<AuthenticationError> {
    const { profile, loadBlock } = this.#parts;
    if (outcome.isPasswordCorrect) {
      const account = found ?? { dn, id: '', username: '', block: undefined, period: undefined };
      const changeRoute = changeRouteAfter(outcome, profile);
      return this.blocked({ account, block: account.block ?? outcome.block, changeRoute });
    }
    // The read also brings the cached entry up to date, in case this attempt has caused a lockout.
    const block = (await loadBlock(dn).catch(() => undefined)) ?? outcome.block;
    if (!found) return wrongPassword('the directory refused the bind');
    return block
      ? this.unprovenBlock(dn, block)
      : wrongPassword(`the directory refused the bind as ${dn.text}`);
  }

  /** The caller has not shown that they know the password, so they learn nothing of the account. */
  private unprovenBlock(dn: Dn, block: SignInBlock): AuthenticationError {
    return this.logged(wrongPassword(blockReason({ dn, block })));
  }

  private blocked(details: BlockedLogin['details']): AuthenticationError {
    return this.logged(new BlockedLogin(details, this.#parts.settings.writes));
  }

  /** The state of an account is logged even without `log.decisions`, which logs every refusal itself. */
  private logged(error: AuthenticationError): AuthenticationError {
    const { settings, log } = this.#parts;
    if (!settings.log.decisions) log.info({ reason: error.reason }, 'Caller refused');
    return error;
  }
}
