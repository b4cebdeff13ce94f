/** Tries the ways in, in order: a trusted proxy's header, then `Authorization`. */

import { hash, timingSafeEqual } from 'node:crypto';
import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { quote } from '../common/errors.js';
import type { Caller, Credentials } from './caller.js';
import type { Accounts } from './accounts.js';
import { callerWithNoEntry, userCaller } from './create-caller.js';
import { authorizationOf, readBasic, readName } from './headers.js';
import type { Logins } from './logins.js';
import { networkMatcher } from './networks.js';
import { AuthenticationError } from './errors.js';
import { isToken } from './tokens.js';
import { isUsername } from './usernames.js';

type Claims = Readonly<Record<string, unknown>>;

interface RecogniserParts {
  readonly auth: Settings['auth'];
  readonly log: Logger;
  readonly accounts: Accounts;
  readonly logins: Logins | undefined;
  readonly verifyJwt: ((token: string) => MaybePromise<Claims>) | undefined;
}

/** The way in that a request takes, and the check of it. */
export interface AuthMethod {
  readonly name: string;
  readonly check: () => MaybePromise<Caller>;
}

/** Where identity providers put a user's name, the most specific first. */
const NAME_CLAIMS = ['upn', 'preferred_username', 'unique_name', 'username', 'cognito:username', 'email'];

const sha256 = (text: string): Buffer => hash('sha256', text, 'buffer');

export class AuthMethodSelector {
  /** The schemes that `Authorization` may have. */
  readonly schemes: readonly ('Basic' | 'Bearer')[];
  readonly #parts: RecogniserParts;
  readonly #anonymous: Caller;
  readonly #isTrusted: (address: string | undefined) => boolean;
  readonly #services: readonly { digest: Buffer; caller: Caller }[];
  #warnedOfMissingClaim = false;

  constructor(parts: RecogniserParts) {
    const { actAs, apiKeys, header } = parts.auth;
    const hasBearers = apiKeys.length > 0 || parts.verifyJwt !== undefined;
    this.schemes = parts.logins ? ['Basic', 'Bearer'] : hasBearers ? ['Bearer'] : [];
    this.#parts = parts;
    this.#anonymous = callerWithNoEntry(actAs, { kind: 'anonymous', key: 'anonymous' });
    this.#isTrusted = networkMatcher(header.trustedProxies);
    this.#services = apiKeys.map(({ name, key, roles }) => ({
      digest: sha256(key),
      caller: callerWithNoEntry(actAs, { kind: 'service', key: `service:${name}`, username: name, roles }),
    }));
  }

  selectMethod(credentials: Credentials): AuthMethod {
    const { auth, logins } = this.#parts;
    const named = auth.header.name === undefined ? undefined : credentials.header(auth.header.name);
    if (named && this.#isTrusted(credentials.peer)) {
      return { name: 'header', check: () => this.#byHeader(readName(named)) };
    }
    // With no scheme of our own, the header was meant for a proxy in front of us.
    const shown = this.schemes.length > 0 ? authorizationOf(credentials) : undefined;
    if (!shown) {
      const name = named ? 'a header from a peer outside auth.header.trustedProxies' : 'no credentials';
      return { name, check: () => this.#anonymous };
    }
    if (shown.scheme === 'bearer') return this.#wayOfBearer(shown.value);
    if (shown.scheme !== 'basic' || !logins) {
      return refused(`The Authorization header must begin with ${this.schemes.join(' or ')}.`);
    }
    const check = (): Promise<Caller> => {
      const { name, password } = readBasic(shown.value);
      return logins.byPassword(name, password, credentials);
    };
    return { name: 'password', check };
  }

  #wayOfBearer(token: string): AuthMethod {
    const { logins, verifyJwt } = this.#parts;
    const digest = sha256(token);
    const [service] = this.#services.filter((each) => timingSafeEqual(each.digest, digest));
    if (service) return { name: 'API key', check: () => service.caller };
    if (logins && isToken(token)) return { name: 'token', check: () => logins.byToken(token) };
    if (!verifyJwt || !token.includes('.')) return refused('The bearer token is not valid.');
    return { name: 'JWT', check: () => andThen(verifyJwt(token), (claims) => this.#byClaims(claims)) };
  }

  #byHeader(name: string): MaybePromise<Caller> {
    // A proxy that adds its header to the client's own, in place of replacing it, gives `first, second`.
    if (!name.includes(',')) return this.#vouchedFor(name);
    throw new AuthenticationError(
      'The proxy sent several usernames.',
      'the header is repeated, or holds a comma',
    );
  }

  #byClaims(claims: Claims): MaybePromise<Caller> {
    return andThen(this.#namedBy(claims), (caller) => {
      if (caller.dn) return { ...caller, claims };
      if (this.#parts.auth.jwt.requireEntry) {
        throw unusable('the JWT names no entry, and auth.jwt.requireEntry is set');
      }
      const otherNames = NAME_CLAIMS.map((claim) => claims[claim]).filter(
        (name): name is string => typeof name === 'string' && name !== caller.username && isUsername(name),
      );
      return andThen(this.#refuseIfDisabled(otherNames), () => ({ ...caller, claims }));
    });
  }

  /** The caller that the first of the token's username claims names. */
  #namedBy(claims: Claims): MaybePromise<Caller> {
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
      return this.#vouchedFor(name);
    }
    this.#warnOfMissingClaim(claims);
    const key = `subject:${typeof claims.sub === 'string' ? claims.sub : ''}`;
    return callerWithNoEntry(actAs, { kind: 'user', key });
  }

  /**
   * The first of these names that has an entry decides. They come from claims that the operator has not
   * chosen to trust, so they can refuse a caller but never identify one.
   */
  #refuseIfDisabled([name, ...others]: readonly string[]): MaybePromise<void> {
    if (name === undefined) return;
    return andThen(this.#parts.accounts.named(name), (found) => {
      const disabled = found.find((account) => account.disabled);
      if (disabled) throw unusable(`${disabled.dn.text} is disabled`);
      return found.length === 0 ? this.#refuseIfDisabled(others) : undefined;
    });
  }

  #warnOfMissingClaim(claims: Claims): void {
    if (this.#warnedOfMissingClaim) return;
    this.#warnedOfMissingClaim = true;
    const { auth, log } = this.#parts;
    const wanted = auth.jwt.usernameClaim.map((claim) => quote(claim)).join(' or ');
    const held = NAME_CLAIMS.filter((claim) => typeof claims[claim] === 'string').map((claim) =>
      quote(claim),
    );
    const outcome = auth.jwt.requireEntry
      ? 'is refused'
      : 'is let in with no entry (auth.jwt.requireEntry would refuse it)';
    const hint = held.length > 0 ? ` This token has ${held.join(', ')}.` : '';
    log.warn(
      `A JWT has no ${wanted} claim, so its caller ${outcome}. Name the claim that holds the username in auth.jwt.usernameClaim.${hint}`,
    );
  }

  #vouchedFor(name: string): MaybePromise<Caller> {
    const { auth, accounts } = this.#parts;
    if (!isUsername(name)) throw unusable(`${quote(name)} is not a username`);
    return andThen(accounts.named(name), ([account, another]) => {
      if (another) throw unusable(`several entries have the name ${quote(name)}`);
      if (account?.disabled) throw unusable(`${account.dn.text} is disabled`);
      if (account) return userCaller(auth.actAs, account);
      return callerWithNoEntry(auth.actAs, {
        kind: 'user',
        key: `name:${accounts.folded(name)}`,
        username: name,
      });
    });
  }
}

function unusable(reason: string): AuthenticationError {
  return new AuthenticationError('This account cannot be used here. Ask an administrator.', reason);
}

function refused(message: string): AuthMethod {
  return {
    name: 'Authorization header',
    check() {
      throw new AuthenticationError(message, 'it fits none of the ways in');
    },
  };
}
