// Shorthand for tests of what callers may do: a single-sign-on header names anyone, with no password.

import type { SettingsInput } from '../../src/config/settings.js';

export const SINGLE_SIGN_ON = {
  header: { name: 'x-user', trustedProxies: ['127.0.0.1'] },
} satisfies SettingsInput['auth'];

/** The headers of a request by the sample's person at this DN. */
export function as(dn: string): Record<string, string> {
  return { 'x-user': /^uid=([^,]+)/.exec(dn)![1]! };
}
