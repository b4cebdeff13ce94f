import type { Channel } from './connection.js';
import { extendedRequest } from './requests.js';
import { RESULT } from './result-codes.js';

export const WHO_AM_I = '1.3.6.1.4.1.4203.1.11.3';

/** RFC 4532. Null for nobody, or if the server will not say. */
export async function whoAmI(channel: Channel): Promise<string | null> {
  const { code, value } = await channel.send(extendedRequest(WHO_AM_I));
  const authzId = code === RESULT.success ? value?.toString() : undefined;
  // 389 DS puts a space after the colon, and says "dn:" for nobody.
  return !authzId || /^dn:\s*$/.test(authzId) ? null : authzId.replace(/^dn:\s+/, 'dn:');
}
