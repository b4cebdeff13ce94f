/** Chooses how to authenticate a request: by a trusted proxy's header if there is one, else by `Authorization`. */

import { timingSafeEqual } from 'node:crypto';
import type { Logger } from 'pino';
import { sha256 } from '../common/digest.js';
import type { Settings } from '../config/settings.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { quote } from '../common/errors.js';
import type { Caller, Credentials } from './caller.js';
import type { Accounts } from './accounts.js';
import { anonymousCaller, callerWithNoEntry, userCaller } from './create-caller.js';
import { parseAuthorization, parseBasicCredentials, decodeHeaderValue } from './headers.js';
import type { Logins } from './logins.js';
import { networkMatcher } from './networks.js';
import { AuthenticationError, blockReason, unusableAccount } from './errors.js';
import { isToken } from './tokens.js';
import { isUsername } from './usernames.js';

type Claims = Readonly<Record<string, unknown>>;

interface AuthMethodSelectorParts {
  readonly auth: Settings['auth'];
  readonly log: Logger;
  readonly accounts: Accounts;
  readonly logins: Logins | undefined;
  readonly verifyJwt: ((token: string) => MaybePromise<Claims>) | undefined;
}

/** The method that applies to one request. `name` is logged; `check` authenticates the request, or throws. */
export interface AuthMethod {
  readonly name: string;
  readonly check: () => MaybePromise<Caller>;
}

/** Where identity providers put a user's name, the most specific first. */
const NAME_CLAIMS = ['upn', 'preferred_username', 'unique_name', 'username', 'cognito:username', 'email'];

export class AuthMethodSelector {
  /** The schemes that `Authorization` may have. */
  readonly schemes: readonly ('Basic' | 'Bearer')[];
  /** This and `#services` are `#` fields, so that logging this object cannot show API keys or their hashes. */
  readonly #parts: AuthMethodSelectorParts;
  private readonly anonymous: Caller;
  private readonly isTrustedProxy: (address: string | undefined) => boolean;
  readonly #services: readonly { digest: Buffer; caller: Caller }[];
  private warnedOfMissingClaim = false;

  constructor(parts: AuthMethodSelectorParts) {
    const { actAs, apiKeys, header } = parts.auth;
    const hasBearers = apiKeys.length > 0 || parts.verifyJwt !== undefined;
    this.schemes = parts.logins ? ['Basic', 'Bearer'] : hasBearers ? ['Bearer'] : [];
    this.#parts = parts;
    this.anonymous = anonymousCaller(actAs);
    this.isTrustedProxy = networkMatcher(header.trustedProxies);
    this.#services = apiKeys.map(({ name, key, roles }) => ({
      digest: sha256(key),
      caller: callerWithNoEntry(actAs, { kind: 'service', key: `service:${name}`, username: name, roles }),
    }));
  }

  selectMethod(credentials: Credentials): AuthMethod {
    const { auth, logins } = this.#parts;
    const headerValue = auth.header.name === undefined ? undefined : credentials.header(auth.header.name);
    if (headerValue && this.isTrustedProxy(credentials.peer)) {
      return { name: 'header', check: () => this.callerFromHeader(decodeHeaderValue(headerValue)) };
    }
    // If no scheme is enabled, ignore `Authorization`: it was meant for a proxy in front of the gateway.
    const authorization = this.schemes.length > 0 ? parseAuthorization(credentials) : undefined;
    if (!authorization) {
      const name = headerValue ? 'a header from a peer outside auth.header.trustedProxies' : 'no credentials';
      return { name, check: () => this.anonymous };
    }
    if (authorization.scheme === 'bearer') return this.selectBearerMethod(authorization.value);
    if (authorization.scheme !== 'basic' || !logins) {
      return unsupportedMethod(`The Authorization header must begin with ${this.schemes.join(' or ')}.`);
    }
    const check = (): Promise<Caller> => {
      const { name, password } = parseBasicCredentials(authorization.value);
      return logins.authenticatePassword(name, password, credentials);
    };
    return { name: 'password', check };
  }

  private selectBearerMethod(token: string): AuthMethod {
    const { logins, verifyJwt } = this.#parts;
    const service = this.serviceWithKey(token);
    if (service) return { name: 'API key', check: () => service };
    if (logins && isToken(token)) return { name: 'token', check: () => logins.authenticateToken(token) };
    if (!verifyJwt || !token.includes('.')) return unsupportedMethod('The bearer token is not valid.');
    return { name: 'JWT', check: () => andThen(verifyJwt(token), (claims) => this.callerFromClaims(claims)) };
  }

  private serviceWithKey(key: string): Caller | undefined {
    if (this.#services.length === 0) return undefined;
    const digest = sha256(key);
    return this.#services.filter((each) => timingSafeEqual(each.digest, digest))[0]?.caller;
  }

  private callerFromHeader(name: string): MaybePromise<Caller> {
    // If a proxy appends its header to the client's instead of replacing it, the value is `first, second`.
    if (!name.includes(',')) return this.callerFromAssertedName(name);
    throw new AuthenticationError(
      'The proxy sent several usernames.',
      'the header is repeated, or holds a comma',
    );
  }

  private callerFromClaims(claims: Claims): MaybePromise<Caller> {
    return andThen(this.callerFromUsernameClaim(claims), (caller) => {
      if (caller.dn) return { ...caller, claims };
      if (this.#parts.auth.jwt.requireEntry) {
        throw unusableAccount('the JWT names no entry, and auth.jwt.requireEntry is set');
      }
      const otherNames = NAME_CLAIMS.map((claim) => claims[claim]).filter(
        (name): name is string => typeof name === 'string' && name !== caller.username && isUsername(name),
      );
      return andThen(this.refuseIfBlocked(otherNames), () => ({ ...caller, claims }));
    });
  }

  /** Identifies the caller by the first claim in `auth.jwt.usernameClaim` that the token has. */
  private callerFromUsernameClaim(claims: Claims): MaybePromise<Caller> {
    const { actAs, jwt } = this.#parts.auth;
    for (const claim of jwt.usernameClaim) {
      const name = claims[claim];
      if (typeof name !== 'string') continue;
      if (claim === 'email' && String(claims.email_verified) === 'false') {
        throw new AuthenticationError(
          'The JWT is refused: its email is not verified.',
          'email_verified is false',
        );
      }
      return this.callerFromAssertedName(name);
    }
    this.warnOfMissingClaim(claims);
    const key = `subject:${typeof claims.sub === 'string' ? claims.sub : ''}`;
    return callerWithNoEntry(actAs, { kind: 'user', key });
  }

  /**
   * Throws if the first of these names that has an entry is disabled or expired. The names come from claims outside
   * `auth.jwt.usernameClaim`, so they are trusted to refuse a caller but never to identify one.
   */
  private refuseIfBlocked([name, ...others]: readonly string[]): MaybePromise<void> {
    if (name === undefined) return;
    return andThen(this.#parts.accounts.findByAssertedName(name), (found) => {
      const blocked = found.find((account) => account.block);
      if (blocked) throw unusableAccount(blockReason(blocked));
      return found.length === 0 ? this.refuseIfBlocked(others) : undefined;
    });
  }

  private warnOfMissingClaim(claims: Claims): void {
    if (this.warnedOfMissingClaim) return;
    this.warnedOfMissingClaim = true;
    const { auth, log } = this.#parts;
    const expected = auth.jwt.usernameClaim.map((claim) => quote(claim)).join(' or ');
    const present = NAME_CLAIMS.filter((claim) => typeof claims[claim] === 'string').map((claim) =>
      quote(claim),
    );
    const outcome = auth.jwt.requireEntry
      ? 'is refused'
      : 'is accepted with no entry (auth.jwt.requireEntry would refuse it)';
    const hint = present.length > 0 ? ` This token has ${present.join(', ')}.` : '';
    log.warn(
      `A JWT has no ${expected} claim, so its caller ${outcome}. Name the claim that holds the username in auth.jwt.usernameClaim.${hint}`,
    );
  }

  /** The caller for a name that a JWT or a trusted proxy asserts. They need not have an entry. */
  private callerFromAssertedName(name: string): MaybePromise<Caller> {
    const { auth, accounts } = this.#parts;
    if (!isUsername(name)) throw unusableAccount(`${quote(name)} is not a username`);
    return andThen(accounts.findByAssertedName(name), ([account, another]) => {
      if (another) throw unusableAccount(`several entries have the name ${quote(name)}`);
      if (account?.block) throw unusableAccount(blockReason(account));
      if (account) return userCaller(auth.actAs, account);
      return callerWithNoEntry(auth.actAs, {
        kind: 'user',
        key: `name:${accounts.foldName(name)}`,
        username: name,
      });
    });
  }
}

function unsupportedMethod(message: string): AuthMethod {
  return {
    name: 'Authorization header',
    check() {
      throw new AuthenticationError(message, 'it matches no enabled authentication method');
    },
  };
}
