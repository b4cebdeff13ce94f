/** Reads credentials out of request headers. */

import { isUtf8 } from 'node:buffer';
import type { Credentials } from './caller.js';
import { AuthenticationError } from './errors.js';

/** Splits the `Authorization` header (RFC 9110, section 11.4). The scheme is returned in lower case. */
export function parseAuthorization(credentials: Credentials): { scheme: string; value: string } | undefined {
  const [, scheme, value = ''] =
    /^(\S+)\s*(.*)$/s.exec(credentials.header('authorization')?.trim() ?? '') ?? [];
  return scheme === undefined ? undefined : { scheme: scheme.toLowerCase(), value };
}

/** RFC 7617 asks for UTF-8, but some clients still send ISO 8859-1. */
function decodeBytes(bytes: Buffer): string {
  return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
}

export function parseBasicCredentials(value: string): { name: string; password: string } {
  const text = /^[A-Za-z0-9+/]+={0,2}$/.test(value) ? decodeBytes(Buffer.from(value, 'base64')) : '';
  const colon = text.indexOf(':');
  if (colon !== -1) return { name: text.slice(0, colon), password: text.slice(colon + 1) };
  throw new AuthenticationError(
    'Basic credentials are username:password, in base64.',
    'the header is malformed',
  );
}

/** Node gives a header's value as one character for each byte. This decodes those bytes, as UTF-8 if possible. */
export function decodeHeaderValue(value: string): string {
  return /[\u0100-\uffff]/.test(value) ? value : decodeBytes(Buffer.from(value, 'latin1'));
}
