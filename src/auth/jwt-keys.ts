/** Where the keys of a JWT issuer come from: a file, a URL, or OpenID Connect discovery. */

import {
  createLocalJWKSet,
  createRemoteJWKSet,
  errors,
  type JSONWebKeySet,
  type JWTVerifyGetKey,
} from 'jose';
import type { Logger } from 'pino';
import { readText } from '../config/read-text.js';
import { isSafeKeyUrl } from '../config/sections/auth.js';
import type { Settings } from '../config/settings.js';
import { DirgraphError, messageOf, quote, SetupError } from '../common/errors.js';

export type JwtSettings = Settings['auth']['jwt'] & { readonly issuer: string };

const FETCH_TIMEOUT_MS = 5000;
/** A token with an unknown key id causes the keys to be fetched again, but at most this often. */
const REFETCH_COOLDOWN_MS = 5000;
const WARNING_INTERVAL_MS = 60_000;
/** Errors that are caused by the token. Any other means that the keys could not be fetched. */
const TOKEN_ERRORS = [errors.JWKSNoMatchingKey, errors.JWKSMultipleMatchingKeys, errors.JOSENotSupported];

function readKeysFile(file: string): JWTVerifyGetKey {
  const text = readText(file, `auth.jwt.jwksFile ${quote(file)}`);
  try {
    const set = JSON.parse(text) as JSONWebKeySet;
    if (set.keys.length > 0 && set.keys.every((key) => !key.d && !key.k)) return createLocalJWKSet(set);
  } catch {
    // The parser's message would quote the file, which may be a private key.
  }
  throw new SetupError(`auth.jwt.jwksFile ${quote(file)} must hold public keys, as JSON: { "keys": [ … ] }.`);
}

/** OpenID Connect Discovery 1.0, section 4. */
async function discoverJwksUrl(issuer: string): Promise<string> {
  const url = `${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
  const response = await fetch(url, { redirect: 'error', signal: AbortSignal.timeout(FETCH_TIMEOUT_MS) });
  const text = await response.text();
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  const metadata = JSON.parse(text) as { issuer?: unknown; jwks_uri?: unknown };
  if (metadata.issuer !== issuer)
    throw new Error(`its discovery document gives the issuer as ${quote(String(metadata.issuer))}`);
  if (typeof metadata.jwks_uri === 'string' && isSafeKeyUrl(metadata.jwks_uri)) return metadata.jwks_uri;
  throw new Error('its jwks_uri is not an https:// URL');
}

/** Nothing is fetched before the first token, so that the gateway starts while the provider is down. */
export function createKeyResolver({ issuer, jwksFile, jwksUrl }: JwtSettings, log: Logger): JWTVerifyGetKey {
  if (jwksFile !== undefined) return readKeysFile(jwksFile);
  let keys: Promise<JWTVerifyGetKey> | undefined;
  let warnedAt = -Infinity;

  async function createRemoteKeys(): Promise<JWTVerifyGetKey> {
    const url = new URL(jwksUrl ?? (await discoverJwksUrl(issuer)));
    return createRemoteJWKSet(url, {
      timeoutDuration: FETCH_TIMEOUT_MS,
      cooldownDuration: REFETCH_COOLDOWN_MS,
    });
  }

  return async (header, token) => {
    try {
      keys ??= createRemoteKeys().catch((error: unknown) => {
        keys = undefined;
        throw error;
      });
      const keyFor = await keys;
      return await keyFor(header, token);
    } catch (error) {
      if (TOKEN_ERRORS.some((errorClass) => error instanceof errorClass)) throw error;
      if (performance.now() - warnedAt > WARNING_INTERVAL_MS) {
        warnedAt = performance.now();
        const cause = messageOf((error instanceof Error && error.cause) || error);
        log.warn(`The keys of ${issuer} cannot be fetched (${cause}). Check auth.jwt.`);
      }
      throw new DirgraphError(
        'DIRECTORY_UNAVAILABLE',
        "The token cannot be checked, as the identity provider's keys cannot be fetched. Try again shortly.",
      );
    }
  };
}
