/** The identity that an embedding application names, in `as` or from `authenticate`. */

/**
 * Whom an operation runs as. A username or DN gets that person's roles and rules. `'service'` is the gateway's own
 * bind: `hide` applies to it, and rules do not. `'anonymous'` is a caller with no credentials.
 */
export type Identity = { readonly username: string } | { readonly dn: string } | 'anonymous' | 'service';

/** Throws a `TypeError` for anything else. `source` names the value. The message does not quote it: it may be a session. */
export function parseIdentity(value: unknown, source: string): Identity {
  if (value === 'anonymous' || value === 'service') return value;
  const { username, dn } = (typeof value === 'object' ? (value ?? {}) : {}) as Record<string, unknown>;
  if (typeof username === 'string' && dn === undefined) return { username };
  if (typeof dn === 'string' && username === undefined) return { dn };
  throw new TypeError(
    `${source} must be { username }, { dn }, 'anonymous' or 'service', but it is ${describe(value, username, dn)}.`,
  );
}

function describe(value: unknown, username: unknown, dn: unknown): string {
  if (value === undefined) return 'missing';
  if (value === null) return 'null';
  if (typeof value === 'string') return 'another string';
  if (typeof value !== 'object') return `a ${typeof value}`;
  return username !== undefined && dn !== undefined
    ? 'an object with both username and dn'
    : 'an object with no string as its username or dn';
}
