import type { BindIdentity } from '../directory/source.js';
import type { Dn } from '../ldap/dn.js';

/** What a request shows of who sent it. */
export interface Credentials {
  /** A request header, by its name in lower case. */
  readonly header: (name: string) => string | undefined;
  /** The address at the other end of the socket, where it is known. */
  readonly peer: string | undefined;
  /** The caller's own address: the peer's, or what a trusted proxy says it is. */
  readonly client: string | undefined;
}

/** Who is calling. What they may do is worked out from this for each operation. */
export interface Caller {
  /** `operator`: whoever runs a command with the gateway's own settings, and so holds its bind anyway. */
  readonly kind: 'anonymous' | 'user' | 'service' | 'operator';
  /** Names the caller in logs and rate limits. It holds no secret. */
  readonly key: string;
  readonly username: string | null;
  /** Null for a service, and for a user with no entry. */
  readonly dn: Dn | null;
  /** The id of the entry at `dn`: its `entryUUID` or the like, with bytes in hex. */
  readonly entryId?: string | undefined;
  /** Roles that come with an API key, beside any that conditions give. */
  readonly roles: readonly string[];
  /** The claims of a JWT. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
  /** Whom the directory sees. Absent: the gateway's own bind. */
  readonly bindIdentity?: BindIdentity | undefined;
}

export const OPERATOR: Caller = { kind: 'operator', key: 'operator', username: null, dn: null, roles: [] };
