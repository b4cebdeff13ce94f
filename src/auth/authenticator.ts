/** Authentication: identifies the caller of a request. What they may do is decided in access/. */

import type { Logger } from 'pino';
import type { Cache } from '../cache/cache.js';
import { enabledAuthMethods, refusesRequests } from '../config/sections/auth.js';
import type { Settings } from '../config/settings.js';
import type { MaybePromise } from '../common/maybe-promise.js';
import { requireProxiedAuthorization } from '../directory/server/ldap-source.js';
import type { BindIdentity, Source } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import { loadSignIn } from '../graph/sign-in/status.js';
import { isPasswordBlock, type SignInBlock } from '../ldap/accounts/sign-in.js';
import type { Dn } from '../ldap/dn.js';
import { DirgraphError, messageOf, SetupError } from '../common/errors.js';
import type { Model } from '../model/model.js';
import type { Store } from '../store/store.js';
import { callAuthenticate } from './authenticate-option.js';
import { type Caller, type Credentials, ownsServiceAccount } from './caller.js';
import { type Account, Accounts } from './accounts.js';
import { BlockedLogin, CANNOT_CHANGE_EXPIRED_PASSWORD, type ChangeRoute } from './blocked-login.js';
import { userCaller } from './create-caller.js';
import { parseAuthorization } from './headers.js';
import type { Identity } from './identity.js';
import { createIdentityResolver } from './identity-resolver.js';
import { type Login, Logins } from './logins.js';
import { isLoopbackHost, rateLimitAddress } from './networks.js';
import { AuthMethodSelector, type AuthMethod } from './method-selector.js';
import { AuthenticationError, noAuthError } from './errors.js';
import { Passwords, type PasswordsParts, type Verifier } from './passwords.js';
import { signingKeyProvider } from './signing-key.js';
import { RateLimiter } from './rate-limiter.js';
import { TokenLeases } from './token-leases.js';
import { isToken } from './tokens.js';
import { isUsername } from './usernames.js';

interface PresentedPassword {
  readonly username: string;
  readonly password: string;
  readonly credentials: Credentials;
}

/** The result of `verifyPassword`. `blockedBy` and `dn` are null unless the password is known to be correct. */
export interface PasswordCheck {
  readonly valid: boolean;
  readonly blockedBy: readonly SignInBlock[] | null;
  readonly dn: Dn | null;
}

interface PasswordOwner {
  readonly caller: Caller;
  readonly dn: Dn;
  /** The bind identity that can change their password. Undefined means the service account. */
  readonly writeAs: BindIdentity | undefined;
}

export interface Authenticator {
  /**
   * Identifies the caller, synchronously if no I/O is needed. No credentials give an anonymous caller. Wrong ones
   * throw `UNAUTHENTICATED` or `RATE_LIMITED`, and ones that cannot be checked throw `DIRECTORY_UNAVAILABLE`. Calling
   * it again with the same object is cheap.
   */
  identify(credentials: Credentials): MaybePromise<Caller>;
  /** The caller for an identity that the embedding application names. Throws as `identify` does. */
  resolveIdentity(identity: Identity): MaybePromise<Caller>;
  /** The person with this name, for a question about them. Undefined unless there is exactly one, who may sign in. */
  findUser(username: string): Promise<Caller | undefined>;
  readonly allowsAnonymous: boolean;
  /** Whether the caller may use the gateway at all. If not, they are anonymous and can only log in. */
  isAllowed(caller: Caller): boolean;
  /** For `WWW-Authenticate`. */
  readonly challenges: readonly string[];
  login(username: string, password: string, credentials: Credentials): Promise<Login>;
  /** Like `login`, but it accepts a password that must be changed, and issues no token. */
  proveOldPassword(presented: PresentedPassword): Promise<PasswordOwner>;
  /** A wrong password is a result. A rate limit or an outage is an error. */
  verifyPassword(presented: PresentedPassword, verifier: Verifier): Promise<PasswordCheck>;
  /** Revokes the token in the credentials. Resolves to false if there was no such token. */
  logout(credentials: Credentials): Promise<boolean>;
  /**
   * Ends a user's cached logins and tokens on every replica, after a password change. The token in `except` is kept;
   * with `actAs: user`, only if `newPassword` is given to store in it. Never rejects.
   */
  endSessions(dn: Dn, except?: Credentials, newPassword?: string): Promise<void>;
  /** Counts a request against `limits.requestsPerMinute`; throws `RATE_LIMITED`, with `retryAfter` in seconds. */
  countRequest(caller: Caller, credentials: Credentials): MaybePromise<void>;
  /** The key that signs photo URLs: `server.secret`, or a random one that replicas share through Redis. */
  signingKey(): MaybePromise<Buffer>;
  close(): Promise<void>;
}

interface AuthenticatorParts {
  readonly settings: Settings;
  readonly log: Logger;
  readonly source: Source;
  readonly cache: Cache;
  readonly store: Store;
  readonly model: Model;
  /**
   * Opens a graph as the service account. It bypasses hide rules and grants, and never answers from expired entries.
   */
  readonly openGraph: (options?: { fresh?: boolean }) => Graph;
}

const CHALLENGES = { Basic: 'Basic realm="dirgraph", charset="UTF-8"', Bearer: 'Bearer realm="dirgraph"' };

export async function openAuthenticator(parts: AuthenticatorParts): Promise<Authenticator> {
  const { settings, log, source, cache, store, model, openGraph } = parts;
  const { auth, server, limits } = settings;
  const { login, jwt } = auth;
  if (auth.actAs === 'proxy') requireProxiedAuthorization(source.serverInfo);
  const shared = store.shared?.keyValues;
  const rateLimiter = new RateLimiter(store, model.baseDns.map(({ key }) => key).join('\n'));
  const accounts = new Accounts(model, settings, ({ fresh, bindIdentity }) =>
    bindIdentity ? cache.open({ fresh, bindIdentity, noStale: true }) : openGraph({ fresh }).directory,
  );
  const { issuer } = jwt;
  // PERF: jose is imported only when JWTs are configured, because loading it slows the start of every command.
  const verifyJwt =
    issuer === undefined ? undefined : (await import('./jwt.js')).jwtVerifier({ ...jwt, issuer }, log);
  const passwordsParts = (): PasswordsParts => {
    const bind = source.authenticate?.bind(source);
    const [base] = model.baseDns;
    if (!bind || !base)
      throw new SetupError('Checking passwords needs an LDAP server, or LDIF with entries.');
    const loadBlock = (dn: Dn): Promise<SignInBlock | undefined> => loadAccountBlock(openGraph, dn);
    return { settings, log, accounts, rateLimiter, base, bind, loadBlock, profile: model.signIn.profile };
  };
  const logins =
    login &&
    new Logins({
      settings,
      login,
      source,
      cache,
      keyValues: shared ?? store.memory.tokens,
      leases: shared && new TokenLeases(shared),
      accounts,
      passwordsParts: passwordsParts(),
    });
  let passwords = logins?.passwords;
  const methodSelector = new AuthMethodSelector({ auth, log, accounts, logins, verifyJwt });
  const isLoopback = isLoopbackHost(server.host);
  const refusesAll = refusesRequests(settings);
  // With no `auth`, an application's anonymous callers get what rules give them, and never everything by default.
  const allowsAnonymous =
    auth.anonymous ??
    (refusesAll ? auth.rules !== undefined : isLoopback && enabledAuthMethods(settings).length === 0);
  const resolveIdentity = createIdentityResolver(auth, accounts);

  async function withDecisionLog<T>(
    { name: method, check }: Omit<AuthMethod, 'check'> & { check: () => MaybePromise<T> },
    { client }: Partial<Credentials>,
    callerOf: (result: T) => Caller,
  ): Promise<T> {
    try {
      const result = await check();
      if (settings.log.decisions)
        log.info({ caller: callerOf(result).key, by: method, client }, 'Caller recognised');
      return result;
    } catch (error) {
      const reason = error instanceof AuthenticationError ? error.reason : messageOf(error);
      if (settings.log.decisions) log.info({ by: method, client, reason }, 'Caller refused');
      throw error;
    }
  }

  function runMethod(method: AuthMethod, credentials: Partial<Credentials>): MaybePromise<Caller> {
    return settings.log.decisions ? withDecisionLog(method, credentials, (caller) => caller) : method.check();
  }

  /** Returns the account if the password signs in, and otherwise throws. */
  async function checkPassword(
    method: string,
    { username, password, credentials }: PresentedPassword,
    verifier?: Verifier,
  ): Promise<Account> {
    const attempt = { name: username, password, client: credentials.client, useCache: false, verifier };
    const check = async (): Promise<Account> =>
      (await (passwords ??= new Passwords(passwordsParts())).check(attempt)).account;
    return withDecisionLog({ name: method, check }, credentials, (account) =>
      userCaller(auth.actAs, account),
    );
  }

  function passwordOwner(account: Account, password: string, route: ChangeRoute): PasswordOwner {
    const { dn } = account;
    const caller = userCaller(auth.actAs, account, password);
    if (route === 'ownBind') return { caller, dn, writeAs: { kind: 'user', dn: dn.wire, password } };
    if (route === 'anyBind') return { caller, dn, writeAs: undefined };
    if (route === 'lastGraceLogin' && auth.actAs !== 'user')
      return { caller, dn, writeAs: caller.bindIdentity };
    throw new DirgraphError('PASSWORD_CHANGE_REQUIRED', CANNOT_CHANGE_EXPIRED_PASSWORD);
  }

  /** The application's `authenticate` comes first, and may pass the request on to the configured methods. */
  async function selectAfterApplication(
    authenticate: (request: Request) => unknown,
    credentials: Credentials,
  ): Promise<AuthMethod> {
    const name = 'authenticate';
    try {
      const identity = await callAuthenticate(authenticate, credentials, limits.requestTimeout);
      return identity
        ? { name, check: () => resolveIdentity(identity) }
        : methodSelector.selectMethod(credentials);
    } catch (error) {
      // Thrown from `check`, so that the decision log has it.
      return {
        name,
        check() {
          throw error;
        },
      };
    }
  }

  return {
    allowsAnonymous,
    isAllowed: (caller) => caller.kind !== 'anonymous' || allowsAnonymous,
    challenges: methodSelector.schemes.map((scheme) => CHALLENGES[scheme]),
    identify(credentials) {
      if (refusesAll) throw noAuthError();
      return auth.authenticate
        ? selectAfterApplication(auth.authenticate, credentials).then((method) =>
            runMethod(method, credentials),
          )
        : runMethod(methodSelector.selectMethod(credentials), credentials);
    },
    resolveIdentity: (identity) => runMethod({ name: 'as', check: () => resolveIdentity(identity) }, {}),
    async findUser(username) {
      const [account, another] = isUsername(username) ? await accounts.findByAssertedName(username) : [];
      return account && !another && !account.block ? userCaller(auth.actAs, account) : undefined;
    },
    async login(username, password, credentials) {
      if (!logins) throw new DirgraphError('FORBIDDEN', 'Logging in is off. Turn it on with auth.login.');
      const check = (): Promise<Login> => logins.login(username, password, credentials.client);
      return withDecisionLog({ name: 'login', check }, credentials, ({ caller }) => caller);
    },
    async proveOldPassword(presented) {
      try {
        return passwordOwner(await checkPassword('login', presented), presented.password, 'ownBind');
      } catch (error) {
        if (!(error instanceof BlockedLogin) || !isPasswordBlock(error.details.block)) throw error;
        return passwordOwner(error.details.account, presented.password, error.details.changeRoute);
      }
    },
    async verifyPassword(presented, verifier) {
      try {
        return {
          valid: true,
          blockedBy: [],
          dn: (await checkPassword('verifyPassword', presented, verifier)).dn,
        };
      } catch (error) {
        if (!(error instanceof AuthenticationError)) throw error;
        if (!(error instanceof BlockedLogin)) return { valid: false, blockedBy: null, dn: null };
        const { account, block } = error.details;
        return { valid: false, blockedBy: block ? [block] : null, dn: account.dn };
      }
    },
    async logout(credentials) {
      const token = tokenIn(credentials);
      return logins && token !== undefined ? logins.logout(token) : false;
    },
    async endSessions(dn, except, newPassword) {
      await logins?.endSessions(dn, except && tokenIn(except), newPassword);
    },
    countRequest(caller, { client }) {
      if (limits.requestsPerMinute === undefined || ownsServiceAccount(caller)) return;
      const { kind, key } = caller;
      const callerKey = kind === 'anonymous' ? `${key} ${rateLimitAddress(client)}` : key;
      return rateLimiter
        .consume(`requests ${callerKey}`, limits.requestsPerMinute, 'requests')
        .then(() => undefined);
    },
    signingKey: signingKeyProvider(server.secret, shared, store.memory.signingKey),
    async close() {
      await logins?.close();
    },
  };
}

/** The first thing that would stop even the correct password. The state of the password is not such a thing. */
async function loadAccountBlock(
  openGraph: AuthenticatorParts['openGraph'],
  dn: Dn,
): Promise<SignInBlock | undefined> {
  const entry = await openGraph({ fresh: true }).entry(dn);
  return entry
    ? (await loadSignIn(openGraph(), entry)).blockedBy?.find((block) => !isPasswordBlock(block))
    : undefined;
}

function tokenIn(credentials: Credentials): string | undefined {
  const authorization = parseAuthorization(credentials);
  return authorization?.scheme === 'bearer' && isToken(authorization.value) ? authorization.value : undefined;
}
