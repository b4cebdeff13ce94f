import { memoizeLast } from '../common/memoize.js';
import type { BindIdentity } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';
import { rateLimitAddress } from './networks.js';

/** The parts of a request that identify its sender. */
export interface Credentials {
  /** A request header, by its name in lower case. */
  readonly header: (name: string) => string | undefined;
  /** The address at the other end of the socket, where it is known. */
  readonly peer: string | undefined;
  /** The client's address: `peer`, or the address that a trusted proxy forwarded. */
  readonly client: string | undefined;
  /** The request's method, URL and headers, for the `authenticate` and `context` options. It is made on first use. */
  request(): Request;
}

/** Who sent a request. Their permissions are derived from this for each operation. */
export interface Caller {
  /**
   * `service` has an API key. `operator` runs a command with the gateway's settings, and `application` is the program
   * that embeds the gateway: both have the service account's password.
   */
  readonly kind: 'anonymous' | 'user' | 'service' | 'operator' | 'application';
  /** Identifies the caller in logs and rate limits. It contains no secret. */
  readonly key: string;
  readonly username: string | null;
  /** Null for a service, and for a user with no entry. */
  readonly dn: Dn | null;
  /** The id of the entry at `dn`: its `entryUUID` or the like, with bytes in hex. */
  readonly entryId?: string | undefined;
  /** The roles of an API key. Those from `auth.roles` conditions are not listed here. */
  readonly roles: readonly string[];
  /** The claims of a JWT. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
  /** The identity that LDAP operations run as. Undefined means the service account. */
  readonly bindIdentity?: BindIdentity | undefined;
}

export const OPERATOR: Caller = { kind: 'operator', key: 'operator', username: null, dn: null, roles: [] };

/** The caller for the identity `'service'`. */
export const APPLICATION: Caller = { ...OPERATOR, kind: 'application', key: 'service' };

/** Whether the caller could bind as the service account without the gateway, so that rules and rate limits would stop nothing. */
export function ownsServiceAccount({ kind }: Caller): boolean {
  return kind === 'operator' || kind === 'application';
}

/** Whose turns a request takes in the gateway's queues. Anonymous callers are distinguished by their address. */
export function queueKeyOf({ kind, key }: Caller, credentials: Credentials | undefined): string {
  return kind === 'anonymous' ? addressKeyOf(credentials?.client) : key;
}

/** The same before the caller is known. PERF: the address seldom changes from one request to the next. */
export const addressKeyOf = memoizeLast((client: string | undefined) => `from ${rateLimitAddress(client)}`);
