/** The forms of a `userPassword` value: clear text, or `{SCHEME}` and a hash (RFC 2307, section 5.3). */

import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';

const SCHEME = /^\{([\w.-]+)\}/;
/** The value is the base64 of a digest. In the salted `{SSHA…}` forms, the salt follows the password and the digest. */
const SHA_SCHEME = /^(S?)SHA(256|384|512)?$/;
const CLEAR_SCHEME = /^CLEAR(?:TEXT)?$/;
const WELL_KNOWN_SCHEME = /^(?:CRYPT|S?MD5|ARGON2I?D?|BCRYPT|SASL|PBKDF2(?:[-_]SHA(?:1|256|512))?)$/;
const SALT_BYTES = 16;

export const SUPPORTED_SCHEMES = 'clear text, {SHA}, {SSHA}, or one of their SHA-2 forms, such as {SSHA512}';

/** Whether the password matches a stored value. Undefined if the value's scheme is not supported. */
export function matchesPassword(stored: Buffer, password: string): boolean | undefined {
  const [prefix = '', scheme] = SCHEME.exec(stored.toString('latin1').toUpperCase()) ?? [];
  const rest = stored.subarray(prefix.length);
  if (scheme === undefined || CLEAR_SCHEME.test(scheme))
    return timingSafeEqual(digestOf('sha256', rest), digestOf('sha256', password));
  const [, salted, bits = '1'] = SHA_SCHEME.exec(scheme) ?? [];
  if (salted === undefined) return undefined;
  const bytes = Buffer.from(rest.toString('latin1'), 'base64');
  const length = bits === '1' ? 20 : Number(bits) / 8;
  if (salted ? bytes.length <= length : bytes.length !== length) return false;
  return timingSafeEqual(bytes.subarray(0, length), digestOf(`sha${bits}`, password, bytes.subarray(length)));
}

export function hashPassword(password: string): Buffer {
  const salt = randomBytes(SALT_BYTES);
  return Buffer.from(
    `{SSHA512}${Buffer.concat([digestOf('sha512', password, salt), salt]).toString('base64')}`,
  );
}

/** For the log. Only a well-known scheme is named, as other text in braces may be part of a clear-text password. */
export function describeScheme(stored: Buffer): string {
  const scheme = SCHEME.exec(stored.toString('latin1').toUpperCase())?.[1] ?? '';
  return WELL_KNOWN_SCHEME.test(scheme) ? `the scheme {${scheme}}` : 'an unknown scheme';
}

function digestOf(algorithm: string, ...parts: (string | Buffer)[]): Buffer {
  const hash = createHash(algorithm);
  for (const part of parts) hash.update(part);
  return hash.digest();
}
