import type { Channel } from './connection.js';
import { extendedRequest } from './requests.js';
import { RESULT } from './result-codes.js';

export const WHO_AM_I = '1.3.6.1.4.1.4203.1.11.3';

/** The "Who am I?" operation (RFC 4532). Null if the connection is anonymous, or the server refuses. */
export async function whoAmI(channel: Channel): Promise<string | null> {
  const { code, value } = await channel.send(extendedRequest(WHO_AM_I));
  const authzId = code === RESULT.success ? value?.toString() : undefined;
  // 389 DS puts a space after the colon, and answers "dn:" for an anonymous connection.
  return !authzId || /^dn:\s*$/.test(authzId) ? null : authzId.replace(/^dn:\s+/, 'dn:');
}
