/** `auth.login`: authenticates callers by password or by login token, and issues and revokes those tokens. */

import type { Cache } from '../cache/cache.js';
import { lacksServiceAccount } from '../config/sections/auth.js';
import type { Settings } from '../config/settings.js';
import type { Change, Source } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { DirgraphError } from '../common/errors.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { KeyValueStore } from '../store/key-value-store.js';
import type { Caller, Credentials } from './caller.js';
import { type Account, type Accounts, periodBlock } from './accounts.js';
import { bindIdentityFor, userCaller } from './create-caller.js';
import { SessionVersions } from './session-versions.js';
import { LoginCache } from './login-cache.js';
import { type AcceptedLogin, Passwords, type PasswordsParts } from './passwords.js';
import { AuthenticationError, blockReason } from './errors.js';
import type { TokenLeases } from './token-leases.js';
import { type CurrentSession, type TokenSession, Tokens } from './tokens.js';

export interface Login {
  readonly token: string;
  readonly expiresAt: Date;
  readonly caller: Caller;
}

interface LoginsParts {
  readonly settings: Settings;
  readonly login: NonNullable<Settings['auth']['login']>;
  readonly source: Source;
  readonly cache: Cache;
  readonly keyValues: KeyValueStore;
  /** Absent if no other replica shares `keyValues`. */
  readonly leases: TokenLeases | undefined;
  readonly accounts: Accounts;
  readonly passwordsParts: PasswordsParts;
}

function throwRedisUnavailable(): never {
  throw new DirgraphError(
    'DIRECTORY_UNAVAILABLE',
    'Tokens are kept in Redis, which cannot be used just now. Try again shortly.',
  );
}

function invalidToken(reason: string): AuthenticationError {
  return new AuthenticationError('The token is not valid, or has ended. Log in again.', reason);
}

export class Logins {
  readonly passwords: Passwords;
  /** A `#` field, so that logging this object cannot show the secrets in the settings. */
  readonly #parts: LoginsParts;
  private readonly actAs: Settings['auth']['actAs'];
  /**
   * Whether to fall back to reading an account as its own user. With a DN pattern or `bindDomain`, the service
   * account makes no search, and may be one that cannot read any entries.
   */
  private readonly readsAsUser: boolean;
  private readonly sessionVersions: SessionVersions;
  private readonly loginCache: LoginCache;
  private readonly tokens: Tokens;
  /** A subscription presents the same credentials for each event. This saves hashing its password each time. */
  private readonly acceptedByCredentials = new WeakMap<Credentials, AcceptedLogin>();
  private readonly unwatch: () => void;

  constructor(parts: LoginsParts) {
    const { settings, login, source, cache, keyValues, leases, passwordsParts } = parts;
    const { actAs } = settings.auth;
    const { identity, subschema } = source.serverInfo;
    this.#parts = parts;
    this.actAs = actAs;
    this.readsAsUser =
      (login.userDnPattern ?? login.bindDomain) !== undefined && (actAs === 'user' || actAs === 'proxy');
    this.sessionVersions = new SessionVersions(keyValues);
    this.loginCache = new LoginCache(login.cacheTtl);
    // The scope includes server.secret, so that even someone who can write to Redis cannot forge a token.
    const scope = [identity, login.userDnPattern, login.userFilter, actAs === 'user', settings.server.secret];
    this.tokens = new Tokens(
      { keyValues, sessionVersions: this.sessionVersions, subschema, leases },
      JSON.stringify(scope),
    );
    this.passwords = new Passwords({
      ...passwordsParts,
      sessionVersions: this.sessionVersions,
      loginCache: this.loginCache,
      readAsUser:
        this.readsAsUser || login.bindDomain !== undefined
          ? async (dn, attempt) => this.readAccount(dn, attempt, !attempt.useCache)
          : undefined,
    });
    this.unwatch = cache.watch((change) => this.onChange(change));
  }

  async authenticatePassword(name: string, password: string, credentials: Credentials): Promise<Caller> {
    let accepted = this.acceptedByCredentials.get(credentials);
    if (!accepted || !(await this.isStillAccepted(accepted))) {
      accepted = await this.passwords.check({ name, password, client: credentials.client, useCache: true });
      this.acceptedByCredentials.set(credentials, accepted);
    }
    return userCaller(this.actAs, accepted.account, password);
  }

  async authenticateToken(token: string): Promise<Caller> {
    const current = await this.tokens.loadSession(token).catch(throwRedisUnavailable);
    if (!current) throw invalidToken('the token is unknown, expired or ended');
    const { session, dn } = current;
    const isUsable = (account: Account | undefined): boolean => account?.id === session.id && !account.block;
    const cached = await this.readAccount(dn, session, false);
    // The cached entry may be older than the login, so read it afresh before refusing the token.
    const found = isUsable(cached) ? cached : await this.readAccount(dn, session, true);
    if (found && isUsable(found)) return userCaller(this.actAs, found, session.password);
    if (found?.block) await this.sessionVersions.revoke(dn);
    await this.tokens.revoke(token).catch(() => undefined);
    throw invalidToken(
      found?.block ? blockReason(found) : `${session.dn} is no longer the account that logged in`,
    );
  }

  async login(name: string, password: string, client: string | undefined): Promise<Login> {
    const { account, sessionVersion } = await this.passwords.check({
      name,
      password,
      client,
      useCache: false,
    });
    const { tokenTtl } = this.#parts.login;
    await this.sessionVersions.getOrCreate(account.dn, tokenTtl).catch(throwRedisUnavailable);
    const expiresAt = Math.min(Date.now() + tokenTtl, account.period?.expiresAt ?? Infinity);
    const session: TokenSession = {
      ...{ dn: account.dn.wire, id: account.id, name, expiresAt },
      generation: sessionVersion ?? throwRedisUnavailable(),
      password: this.actAs === 'user' ? password : undefined,
    };
    const token = await this.tokens.issue(session).catch(throwRedisUnavailable);
    return { token, expiresAt: new Date(expiresAt), caller: userCaller(this.actAs, account, password) };
  }

  async logout(token: string): Promise<boolean> {
    const existed = await this.tokens.revoke(token).catch(throwRedisUnavailable);
    await this.#parts.leases?.waitForExpiry();
    return existed;
  }

  /** See `Authenticator.endSessions`. */
  async endSessions(dn: Dn, keptToken: string | undefined, newPassword: string | undefined): Promise<void> {
    const kept =
      keptToken === undefined ? undefined : await this.tokens.loadSession(keptToken).catch(() => undefined);
    this.loginCache.onChange({ kind: 'modified', dn });
    const hadLoggedIn = await this.sessionVersions.revoke(dn);
    if (keptToken !== undefined && kept?.dn.equals(dn)) await this.keepToken(keptToken, kept, newPassword);
    if (hadLoggedIn) await this.#parts.leases?.waitForExpiry();
  }

  async close(): Promise<void> {
    this.unwatch();
    this.loginCache.clear();
    await this.sessionVersions.close();
  }

  /** Moves a token to its account's next session version. */
  private async keepToken(
    token: string,
    { session, dn }: CurrentSession,
    newPassword: string | undefined,
  ): Promise<void> {
    // The token cannot be kept without the new password: binding with the old one would lock the account.
    if (session.password !== undefined && newPassword === undefined) return;
    const password = session.password && newPassword;
    await this.sessionVersions
      .getOrCreate(dn, session.expiresAt - Date.now())
      .then((sessionVersion) =>
        this.tokens.update(token, { ...session, generation: sessionVersion, password }),
      )
      .catch(() => undefined);
  }

  private async isStillAccepted({ account: { dn, period }, cachedLogin }: AcceptedLogin): Promise<boolean> {
    if (!cachedLogin || periodBlock(period) || !this.loginCache.isCurrent(dn, cachedLogin)) return false;
    return this.sessionVersions.isCurrent(dn, cachedLogin.sessionVersion).catch(() => false);
  }

  private readAccount(
    dn: Dn,
    login: Pick<TokenSession, 'name' | 'password'>,
    fresh: boolean,
  ): MaybePromise<Account | undefined> {
    const { accounts, settings } = this.#parts;
    const asService = lacksServiceAccount(settings)
      ? undefined
      : accounts.findAtDn(dn, login.name, { fresh });
    return andThen(asService, (account) => {
      if (account || !this.readsAsUser) return account;
      return accounts.findAtDn(dn, login.name, {
        fresh,
        bindIdentity: bindIdentityFor(this.actAs, dn, login.password),
      });
    });
  }

  /**
   * Revokes an account's tokens as soon as it is disabled, made to expire, renamed or deleted. If they were only checked on use,
   * enabling the account again would revive those that nobody had used in between.
   */
  private onChange(change: Change): void {
    this.loginCache.onChange(change);
    if (change.kind === 'reset') return;
    if (change.previousDn) void this.sessionVersions.revoke(change.previousDn);
    if (change.kind === 'deleted' || (change.entry && this.#parts.accounts.isBlocked(change.entry))) {
      void this.sessionVersions.revoke(change.dn);
    }
  }
}
