/** Checks JWTs as RFC 8725 asks: algorithm, signature, type, issuer, audience and expiry. */

import { hash } from 'node:crypto';
import { errors, type JWTPayload, jwtVerify, type JWTVerifyOptions, type JWTVerifyResult } from 'jose';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import type { MaybePromise } from '../common/maybe-promise.js';
import { DirgraphError } from '../common/errors.js';
import { type JwtSettings, createKeyResolver } from './jwt-keys.js';
import { AuthenticationError } from './errors.js';

/** Public-key algorithms only. With HMAC allowed, a public key could be used as the secret (RFC 8725, section 2.1). */
const ALGORITHMS = 'RS256 RS384 RS512 PS256 PS384 PS512 ES256 ES384 ES512 EdDSA Ed25519'.split(' ');
/** The explicit types of access tokens (RFC 9068) and ID tokens. Most tokens have only `JWT`, or no type. */
const CALLER_TYPES = ['at+jwt', 'id_token+jwt'];
/** Allows for clock skew, so that a token that has just been issued is not rejected as not yet valid. */
const CLOCK_TOLERANCE_SECONDS = 30;
const VERIFIED_TTL_MS = 60_000;
const MAX_MEMORY_BYTES = 8 * 1024 * 1024;

function jwtRefused(reason: string): AuthenticationError {
  return new AuthenticationError(`The JWT is refused: ${reason}.`, reason);
}

function reasonOf(error: unknown): string {
  if (error instanceof errors.JWTExpired) return 'it has expired';
  if (error instanceof errors.JWTClaimValidationFailed) {
    return `its "${error.claim}" claim is ${error.reason === 'missing' ? 'missing' : 'not accepted'}`;
  }
  if (error instanceof errors.JOSEAlgNotAllowed) return 'it is not signed with a public-key algorithm';
  if (error instanceof errors.JWSInvalid || error instanceof errors.JWTInvalid) return 'it is malformed';
  return "it is not signed by any of the issuer's keys";
}

/**
 * Detects the other JWTs that an issuer signs with the same key and audience: logout tokens, security events and
 * introspection responses. None of them proves that its bearer is its subject (RFC 8725, section 3.11).
 */
function hasOtherPurpose(typ: unknown, claims: JWTPayload): boolean {
  // `typ` is a media type, so its case and an `application/` prefix are ignored (RFC 7515, section 4.1.9).
  const type =
    typeof typ === 'string'
      ? typ
          .toLowerCase()
          .replace(/^\s*application\/|;.*/gs, '')
          .trim()
      : '';
  if (type.includes('+') && !CALLER_TYPES.includes(type)) return true;
  // A logout token need not have a type, but must have events, which are named by URIs (RFC 8417, section 2.2).
  const { events } = claims;
  if (typeof events === 'object' && Object.keys(events ?? {}).some((name) => name.includes(':'))) return true;
  // Keycloak gives the type in a claim.
  return typeof claims.typ === 'string' && /^(logout|refresh|offline)$/i.test(claims.typ);
}

/** Returns a function that verifies a token and gives its claims, or throws. */
export function jwtVerifier(settings: JwtSettings, log: Logger): (token: string) => MaybePromise<JWTPayload> {
  const keys = createKeyResolver(settings, log);
  const verified = new LRUCache<string, JWTPayload>({ maxSize: MAX_MEMORY_BYTES, ttl: VERIFIED_TTL_MS });
  const options: JWTVerifyOptions = {
    issuer: settings.issuer,
    audience: settings.audience,
    algorithms: ALGORITHMS,
    requiredClaims: ['exp'],
    clockTolerance: CLOCK_TOLERANCE_SECONDS,
  };

  async function verify(token: string): Promise<JWTVerifyResult> {
    try {
      return await jwtVerify(token, keys, options);
    } catch (error) {
      if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error;
      // The token has no key id and several keys fit, so try each.
      for await (const key of error) {
        try {
          return await jwtVerify(token, key, options);
        } catch (failure) {
          if (!(failure instanceof errors.JWSSignatureVerificationFailed)) throw failure;
        }
      }
      throw error;
    }
  }

  function requireUnexpired(claims: JWTPayload): JWTPayload {
    if (Date.now() >= (claims.exp ?? 0) * 1000) throw jwtRefused('it has expired');
    return claims;
  }

  return (token) => {
    const key = hash('sha256', token, 'base64');
    const cached = verified.get(key);
    if (cached) return requireUnexpired(cached);
    return verify(token).then(
      ({ protectedHeader, payload: claims }) => {
        if (hasOtherPurpose(protectedHeader.typ, claims))
          throw jwtRefused('it is not an access token or an ID token');
        verified.set(key, claims, { size: token.length });
        return requireUnexpired(claims);
      },
      (error: unknown) => {
        throw error instanceof DirgraphError ? error : jwtRefused(reasonOf(error));
      },
    );
  };
}
