/**
 * Issues and stores login tokens. A session's store key and its encryption key are both derived from the token, so a
 * copy of Redis reveals neither tokens nor the contents of sessions.
 */

import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { digest } from '../common/digest.js';
import type { Dn } from '../ldap/dn.js';
import type { Subschema } from '../ldap/subschema.js';
import type { KeyValueStore } from '../store/key-value-store.js';
import { sessionVersionKey, type SessionVersions } from './session-versions.js';
import { isConfirmedBy, type LeasedToken, type TokenLeases } from './token-leases.js';

/** Stored as JSON, and shared with other releases through Redis, so its field names must not change. */
export interface TokenSession {
  readonly dn: string;
  /** `Account.id` at login. */
  readonly id: string;
  /** The username as it was typed. */
  readonly name: string;
  /** The account's session version at login. */
  readonly generation: string;
  readonly expiresAt: number;
  /** Stored only with `auth.actAs: user`, which binds as the caller. */
  readonly password: string | undefined;
}

/** A session that has neither expired nor been revoked, with its parsed DN. */
export interface CurrentSession {
  readonly session: TokenSession;
  readonly dn: Dn;
}

/** What a replica remembers of a token that it has accepted. It holds no token, encryption key or password. */
interface KnownToken extends LeasedToken {
  /** The store keys of the session and of its account's session version. */
  readonly keys: readonly [session: string, version: string];
  readonly values: readonly [encryptedSession: string, version: string];
  /** Undefined if the session has a password. It is then decrypted for each request. */
  readonly session: TokenSession | undefined;
  readonly dn: Dn;
}

interface TokensParts {
  readonly keyValues: KeyValueStore;
  readonly sessionVersions: SessionVersions;
  readonly subschema: Subschema;
  /** Absent if the store is this process's memory. */
  readonly leases?: TokenLeases | undefined;
}

const MAX_KNOWN_TOKENS = 10_000;
const PREFIX = 'dg_';
const CIPHER = 'aes-256-gcm';
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

export function isToken(text: string): boolean {
  return text.startsWith(PREFIX);
}

function isUnexpired({ expiresAt }: TokenSession): boolean {
  return Date.now() < expiresAt;
}

export class Tokens {
  private readonly keyValues: KeyValueStore;
  private readonly sessionVersions: SessionVersions;
  private readonly subschema: Subschema;
  private readonly leases: TokenLeases | undefined;
  /** By the token's digest. */
  private readonly knownTokens = new LRUCache<string, KnownToken>({ max: MAX_KNOWN_TOKENS });
  /** A `#` field, because it contains `server.secret`. */
  readonly #scope: string;

  /** A token is valid only on gateways with the same `scope`. */
  constructor({ keyValues, sessionVersions, subschema, leases }: TokensParts, scope: string) {
    this.keyValues = keyValues;
    this.sessionVersions = sessionVersions;
    this.subschema = subschema;
    this.leases = leases;
    this.#scope = scope;
  }

  async issue(session: TokenSession): Promise<string> {
    const token = PREFIX + randomBytes(32).toString('base64url');
    const ttl = Math.max(1, session.expiresAt - Date.now());
    await this.keyValues.put(this.keyOf(token), this.encrypt(token, session), ttl);
    return token;
  }

  /**
   * The token's session, unless it has expired or been revoked. Unless the token is leased, it reads the session and its
   * account's session version from the store, because another replica ends a token only by deleting one of them.
   *
   * PERF: for a known token, both are read in one round trip, and an unchanged session is not decrypted again.
   */
  async loadSession(token: string): Promise<CurrentSession | undefined> {
    const id = digest(token);
    const known = this.knownTokens.get(id);
    if (!known) return this.loadUnknown(token);
    // A session with a password is never leased: binding with it after a password change could lock the account.
    const isLeased = known.session !== undefined && this.leases?.isLeased(known);
    const [encrypted, version] = isLeased ? known.values : await this.readValues(known);
    if (encrypted === known.values[0]) {
      const session = known.session ?? this.decrypt(token, encrypted);
      if (
        session &&
        isUnexpired(session) &&
        this.sessionVersions.matches(known.keys[1], version, session.generation)
      ) {
        // A key collision changes the keys of DNs, so after one a DN that was parsed earlier cannot be reused.
        return { session, dn: this.subschema.collisions.size > 0 ? this.subschema.dn(session.dn) : known.dn };
      }
    }
    this.knownTokens.delete(id);
    // `update` may have replaced the session.
    return this.loadUnknown(token);
  }

  /** Replaces a token's session. If the token has been revoked meanwhile, it stays revoked. */
  update(token: string, session: TokenSession): Promise<void> {
    return this.keyValues.replace(this.keyOf(token), this.encrypt(token, session));
  }

  revoke(token: string): Promise<boolean> {
    this.knownTokens.delete(digest(token));
    return this.keyValues.delete(this.keyOf(token));
  }

  private async readValues(known: KnownToken): Promise<(string | undefined)[]> {
    const sentAt = performance.now();
    const stored = await this.keyValues.getMany(known.keys);
    if (isConfirmedBy(known, stored)) known.confirmedAt = sentAt;
    return stored;
  }

  private async loadUnknown(token: string): Promise<CurrentSession | undefined> {
    const key = this.keyOf(token);
    const encrypted = await this.keyValues.get(key);
    if (encrypted === undefined) return undefined;
    const session = this.decrypt(token, encrypted);
    if (!session || !isUnexpired(session)) return undefined;
    const dn = this.subschema.dn(session.dn);
    if (!(await this.sessionVersions.isCurrent(dn, session.generation))) return undefined;
    this.knownTokens.set(digest(token), {
      keys: [key, sessionVersionKey(dn)],
      values: [encrypted, session.generation],
      confirmedAt: -Infinity,
      session: session.password === undefined ? session : undefined,
      dn,
    });
    return { session, dn };
  }

  private derive(token: string, use: 'name' | 'key'): Buffer {
    return createHmac('sha256', token).update(`${use}\n${this.#scope}`).digest();
  }

  private keyOf(token: string): string {
    return `token:${this.derive(token, 'name').toString('base64url')}`;
  }

  private encrypt(token: string, session: TokenSession): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.derive(token, 'key'), nonce);
    // Pad the session, so that its length does not reveal the length of the password.
    const json = Buffer.from(JSON.stringify(session));
    const padding = Buffer.alloc(256 - (json.length % 256), ' ');
    const body = [cipher.update(json), cipher.update(padding), cipher.final()];
    return Buffer.concat([nonce, cipher.getAuthTag(), ...body]).toString('base64');
  }

  private decrypt(token: string, stored: string): TokenSession | undefined {
    const bytes = Buffer.from(stored, 'base64');
    try {
      const key = this.derive(token, 'key');
      const cipher = createDecipheriv(CIPHER, key, bytes.subarray(0, NONCE_BYTES), {
        authTagLength: TAG_BYTES,
      });
      cipher.setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
      const json = Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES)), cipher.final()]);
      return JSON.parse(json.toString()) as TokenSession;
    } catch {
      return undefined;
    }
  }
}
