/**
 * Issues and stores login tokens. A session's store key and its encryption key are both derived from the token, so a
 * copy of Redis reveals neither tokens nor the contents of sessions.
 */

import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { KeyValueStore } from '../store/key-value-store.js';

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

const PREFIX = 'dg_';
const CIPHER = 'aes-256-gcm';
const [NONCE_BYTES, TAG_BYTES] = [12, 16];

export function isToken(text: string): boolean {
  return text.startsWith(PREFIX);
}

export class Tokens {
  private readonly keyValues: KeyValueStore;
  /** A `#` field, because it contains `server.secret`. */
  readonly #scope: string;

  /** A token is valid only on gateways with the same `scope`. */
  constructor(keyValues: KeyValueStore, scope: string) {
    this.keyValues = keyValues;
    this.#scope = scope;
  }

  async issue(session: TokenSession): Promise<string> {
    const token = PREFIX + randomBytes(32).toString('base64url');
    const ttl = Math.max(1, session.expiresAt - Date.now());
    await this.keyValues.put(this.keyOf(token), this.encrypt(token, session), ttl);
    return token;
  }

  async loadSession(token: string): Promise<TokenSession | undefined> {
    const stored = await this.keyValues.get(this.keyOf(token));
    const session = stored === undefined ? undefined : this.decrypt(token, stored);
    return session && Date.now() < session.expiresAt ? session : undefined;
  }

  /** Replaces a token's session. If the token has been revoked meanwhile, it stays revoked. */
  update(token: string, session: TokenSession): Promise<void> {
    return this.keyValues.replace(this.keyOf(token), this.encrypt(token, session));
  }

  revoke(token: string): Promise<boolean> {
    return this.keyValues.delete(this.keyOf(token));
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
