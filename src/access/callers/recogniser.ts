/** Tries the ways in, in order: a trusted proxy's header, then `Authorization`. */

import { hash, timingSafeEqual } from 'node:crypto';
import type { Settings } from '../../config/settings.js';
import { after, type MaybePromise } from '../../directory/maybe-promise.js';
import { quote } from '../../ldap/errors.js';
import type { Caller, Credentials } from '../caller.js';
import type { Accounts } from './accounts.js';
import { callerWithNoEntry, userCaller } from './callers.js';
import { authorizationOf, readBasic, readName } from './headers.js';
import type { Logins } from './logins.js';
import { networkMatcher } from './networks.js';
import { Refusal } from './refusals.js';
import { isToken } from './tokens.js';
import { foldedName, isUsername } from './usernames.js';

type Claims = Readonly<Record<string, unknown>>;

interface RecogniserParts {
  readonly auth: Settings['auth'];
  readonly accounts: Accounts;
  readonly logins: Logins | undefined;
  readonly verifyJwt: ((token: string) => MaybePromise<Claims>) | undefined;
}

/** The way in that a request takes, and the check of it. */
export interface Way {
  readonly name: string;
  readonly check: () => MaybePromise<Caller>;
}

const sha256 = (text: string): Buffer => hash('sha256', text, 'buffer');

export class Recogniser {
  /** The schemes that `Authorization` may have. */
  readonly schemes: readonly ('Basic' | 'Bearer')[];
  readonly #parts: RecogniserParts;
  readonly #anonymous: Caller;
  readonly #isTrusted: (address: string | undefined) => boolean;
  readonly #services: readonly { digest: Buffer; caller: Caller }[];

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

  wayOf(credentials: Credentials): Way {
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

  #wayOfBearer(token: string): Way {
    const { logins, verifyJwt } = this.#parts;
    const digest = sha256(token);
    const [service] = this.#services.filter((each) => timingSafeEqual(each.digest, digest));
    if (service) return { name: 'API key', check: () => service.caller };
    if (logins && isToken(token)) return { name: 'token', check: () => logins.byToken(token) };
    if (!verifyJwt || !token.includes('.')) return refused('The bearer token is not valid.');
    return { name: 'JWT', check: () => after(verifyJwt(token), (claims) => this.#byClaims(claims)) };
  }

  #byHeader(name: string): MaybePromise<Caller> {
    // A proxy that adds its header to the client's own, in place of replacing it, gives `first, second`.
    if (!name.includes(',')) return this.#vouchedFor(name);
    throw new Refusal('The proxy sent several usernames.', 'the header is repeated, or holds a comma');
  }

  #byClaims(claims: Claims): MaybePromise<Caller> {
    const { actAs, jwt } = this.#parts.auth;
    const name = claims[jwt.usernameClaim];
    if (typeof name !== 'string') {
      const key = `subject:${typeof claims.sub === 'string' ? claims.sub : ''}`;
      return callerWithNoEntry(actAs, { kind: 'user', key, claims });
    }
    if (jwt.usernameClaim === 'email' && String(claims.email_verified) === 'false') {
      throw new Refusal('The JWT is refused: its email is not verified.', 'email_verified is false');
    }
    return after(this.#vouchedFor(name), (caller) => ({ ...caller, claims }));
  }

  #vouchedFor(name: string): MaybePromise<Caller> {
    const { auth, accounts } = this.#parts;
    const refusal = (reason: string): Refusal =>
      new Refusal('This account cannot be used here. Ask an administrator.', reason);
    if (!isUsername(name)) throw refusal(`${quote(name)} is not a username`);
    return after(accounts.named(name), ([account, another]) => {
      if (another) throw refusal(`several entries have the name ${quote(name)}`);
      if (account?.disabled) throw refusal(`${account.dn.text} is disabled`);
      if (account) return userCaller(auth.actAs, account);
      return callerWithNoEntry(auth.actAs, { kind: 'user', key: `name:${foldedName(name)}`, username: name });
    });
  }
}

function refused(message: string): Way {
  return {
    name: 'Authorization header',
    check() {
      throw new Refusal(message, 'it fits none of the ways in');
    },
  };
}
