/** Callers who come with a password, or with the token that they got for one. */

import type { Cache } from '../cache/cache.js';
import type { Settings } from '../config/settings.js';
import type { Change, Source } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { DirgraphError, SetupError } from '../common/errors.js';
import { memoryKeyValueStore, type KeyValueStore } from '../store/key-value-store.js';
import type { Caller, Credentials } from './caller.js';
import type { Account, Accounts } from './accounts.js';
import { bindIdentityFor, userCaller } from './create-caller.js';
import { SessionVersions } from './session-versions.js';
import { LoginCache } from './login-cache.js';
import { type Accepted, Passwords } from './passwords.js';
import { AuthenticationError } from './errors.js';
import type { RateLimiter } from './rate-limiter.js';
import { type TokenSession, Tokens } from './tokens.js';

export interface Login {
  readonly token: string;
  readonly expiresAt: Date;
  readonly caller: Caller;
}

interface LoginParts {
  readonly settings: Settings;
  readonly login: NonNullable<Settings['auth']['login']>;
  readonly source: Source;
  readonly cache: Cache;
  readonly shared: KeyValueStore | undefined;
  readonly accounts: Accounts;
  readonly rateLimiter: RateLimiter;
}

const TOKEN_MEMORY = 64 * 1024 * 1024;

function redisAway(): never {
  throw new DirgraphError(
    'DIRECTORY_UNAVAILABLE',
    'Tokens are kept in Redis, which cannot be used just now. Try again shortly.',
  );
}

function ended(reason: string): AuthenticationError {
  return new AuthenticationError('The token is not valid, or has ended. Log in again.', reason);
}

export class Logins {
  readonly #parts: LoginParts;
  readonly #actAs: Settings['auth']['actAs'];
  /** The gateway's own bind may be one that sees nothing, and has no need to with a DN pattern. */
  readonly #readsOwn: boolean;
  readonly #sessionVersions: SessionVersions;
  readonly #loginCache: LoginCache;
  readonly #passwords: Passwords;
  readonly #tokens: Tokens;
  /** A subscription shows the same credentials for each event, and its password is hashed only once. */
  readonly #shown = new WeakMap<Credentials, Accepted>();
  readonly #unwatch: () => void;

  constructor(parts: LoginParts) {
    const { settings, login, source, cache, accounts, rateLimiter } = parts;
    const { actAs } = settings.auth;
    const { identity, baseDns } = source.serverInfo;
    const bind = source.authenticate?.bind(source);
    if (!bind || !baseDns[0]) throw new SetupError('auth.login needs an LDAP server to check passwords.');
    const keyValues = parts.shared ?? memoryKeyValueStore(TOKEN_MEMORY);
    this.#parts = parts;
    this.#actAs = actAs;
    this.#readsOwn = login.userDnPattern !== undefined && (actAs === 'user' || actAs === 'proxy');
    this.#sessionVersions = new SessionVersions(keyValues);
    this.#loginCache = new LoginCache(login.cacheTtl);
    // With server.secret in it, even someone who can write to Redis cannot make a token.
    const scope = [identity, login.userDnPattern, login.userFilter, actAs === 'user', settings.server.secret];
    this.#tokens = new Tokens(keyValues, JSON.stringify(scope));
    this.#passwords = new Passwords({
      ...{ settings, accounts, rateLimiter, bind },
      base: baseDns[0],
      sessionVersions: this.#sessionVersions,
      loginCache: this.#loginCache,
      readOwn: this.#readsOwn ? (dn, attempt) => this.#read(dn, attempt, !attempt.cached) : undefined,
    });
    this.#unwatch = cache.watch((change) => this.#hear(change));
  }

  async byPassword(name: string, password: string, credentials: Credentials): Promise<Caller> {
    let accepted = this.#shown.get(credentials);
    if (!accepted || !(await this.#stillHolds(accepted))) {
      accepted = await this.#passwords.check({ name, password, client: credentials.client, cached: true });
      this.#shown.set(credentials, accepted);
    }
    return userCaller(this.#actAs, accepted.account, password);
  }

  async byToken(token: string): Promise<Caller> {
    const session = await this.#sessionOf(token).catch(redisAway);
    if (!session) throw ended('the token is unknown, expired or ended');
    const dn = this.#dnOf(session);
    const isGood = (account: Account | undefined): boolean => account?.id === session.id && !account.disabled;
    const cached = await this.#read(dn, session, false);
    // The cache may be older than the login.
    const found = isGood(cached) ? cached : await this.#read(dn, session, true);
    if (found && isGood(found)) return userCaller(this.#actAs, found, session.password);
    if (found?.disabled) await this.#sessionVersions.end(dn);
    await this.#tokens.end(token).catch(() => undefined);
    throw ended(`${session.dn} is disabled, or no longer the account that logged in`);
  }

  async login(name: string, password: string, client: string | undefined): Promise<Login> {
    const { account, generation } = await this.#passwords.check({ name, password, client, cached: false });
    const { tokenTtl } = this.#parts.login;
    await this.#sessionVersions.claim(account.dn, tokenTtl).catch(redisAway);
    const expiresAt = Date.now() + tokenTtl;
    const session: TokenSession = {
      ...{ dn: account.dn.wire, id: account.id, name, expiresAt },
      generation: generation ?? redisAway(),
      password: this.#actAs === 'user' ? password : undefined,
    };
    const token = await this.#tokens.issue(session).catch(redisAway);
    return { token, expiresAt: new Date(expiresAt), caller: userCaller(this.#actAs, account, password) };
  }

  logout(token: string): Promise<boolean> {
    return this.#tokens.end(token).catch(redisAway);
  }

  async forget(dn: Dn, spared: string | undefined, newPassword: string | undefined): Promise<void> {
    const session = spared === undefined ? undefined : await this.#sessionOf(spared).catch(() => undefined);
    this.#loginCache.hear({ kind: 'modified', dn });
    await this.#sessionVersions.end(dn);
    if (spared === undefined || !session || !this.#dnOf(session).equals(dn)) return;
    // Binding with the old password would only lock the account.
    if (session.password !== undefined && newPassword === undefined) return;
    const password = session.password && newPassword;
    await this.#sessionVersions
      .claim(dn, session.expiresAt - Date.now())
      .then((generation) => this.#tokens.update(spared, { ...session, generation, password }))
      .catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#unwatch();
    this.#loginCache.clear();
    await this.#sessionVersions.close();
  }

  #dnOf({ dn }: TokenSession): Dn {
    return this.#parts.source.serverInfo.subschema.dn(dn);
  }

  async #sessionOf(token: string): Promise<TokenSession | undefined> {
    const session = await this.#tokens.sessionOf(token);
    return session && (await this.#sessionVersions.holds(this.#dnOf(session), session.generation))
      ? session
      : undefined;
  }

  async #stillHolds({ account: { dn }, remembered }: Accepted): Promise<boolean> {
    if (!remembered || !this.#loginCache.holds(dn, remembered)) return false;
    return this.#sessionVersions.holds(dn, remembered.generation).catch(() => false);
  }

  async #read(
    dn: Dn,
    who: Pick<TokenSession, 'name' | 'password'>,
    fresh: boolean,
  ): Promise<Account | undefined> {
    const { accounts } = this.#parts;
    const account = await accounts.at(dn, who.name, { fresh });
    if (account || !this.#readsOwn) return account;
    return accounts.at(dn, who.name, { fresh, bindIdentity: bindIdentityFor(this.#actAs, dn, who.password) });
  }

  /** Enabling an account again must not bring back tokens that nobody tried in between. */
  #hear(change: Change): void {
    this.#loginCache.hear(change);
    if (change.kind === 'reset') return;
    if (change.previousDn) void this.#sessionVersions.end(change.previousDn);
    if (change.kind === 'deleted' || (change.entry && this.#parts.accounts.isDisabled(change.entry))) {
      void this.#sessionVersions.end(change.dn);
    }
  }
}
