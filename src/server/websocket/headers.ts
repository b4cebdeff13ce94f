/** The headers that an operation on a WebSocket runs with: those of the upgrade, and a few that messages may set. */
import type { IncomingHttpHeaders } from 'node:http';
import { DirgraphError } from '../../common/errors.js';
import type { Settings } from '../../config/settings.js';
import type { HttpRequest } from '../http/types.js';

/** The upgrade request. */
export interface Handshake extends HttpRequest {
  readonly headers: IncomingHttpHeaders;
}

/**
 * A proxy cannot see or remove what a message holds. So a message may set no header that a proxy or a browser could
 * be trusted for, and as the `authenticate` option may trust any, these are the only ones.
 */
const MESSAGE_HEADERS = ['authorization', 'x-dirgraph-fresh', 'x-dirgraph-explain'];

/** What `Headers` accepts (RFC 9110, section 5.5), up to Node's limit for all of a request's headers. */
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]{0,16384}$/;

/** These say where a request came from and went to, and identify nobody. */
const ROUTING_HEADER = /^(host|origin|user-agent|x-forwarded-(for|host|proto))$/;

export function withHeaders(
  request: Omit<Handshake, 'header' | 'headers'>,
  headers: IncomingHttpHeaders,
): Handshake {
  const header = (name: string): string | undefined =>
    Object.hasOwn(headers, name) ? headers[name]?.toString() : undefined;
  return { ...request, headers, header };
}

/** Drops the cookies and saved passwords that a browser added, and whatever a proxy derived from them. */
export function withoutAmbientCredentials(handshake: Handshake): Handshake {
  const kept = Object.entries(handshake.headers).filter(([name]) => ROUTING_HEADER.test(name));
  return withHeaders(handshake, Object.fromEntries(kept));
}

/** Applies the headers that a message names, in any case. If it names none, this returns `handshake` itself. */
export function withMessageHeaders(handshake: Handshake, given: unknown, { auth }: Settings): Handshake {
  if (typeof given !== 'object' || given === null) return handshake;
  const headers: IncomingHttpHeaders = {};
  for (const [key, value] of Object.entries(given as Record<string, unknown>)) {
    const name = key.toLowerCase();
    if (!MESSAGE_HEADERS.includes(name) || name === auth.header.name) continue;
    // Clients commonly send one of these while nobody is signed in.
    if (value === null || value === '') continue;
    const text = typeof value === 'boolean' || typeof value === 'number' ? String(value) : value;
    if (typeof text !== 'string' || !HEADER_VALUE.test(text)) {
      throw new DirgraphError('BAD_USER_INPUT', `${name} must be a string that an HTTP header could hold.`);
    }
    headers[name] = text;
  }
  if (Object.keys(headers).length === 0) return handshake;
  return withHeaders(handshake, { ...handshake.headers, ...headers });
}
