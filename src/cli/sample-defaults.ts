/** What `dirgraph serve` allows on the bundled sample, so that a newcomer can try everything with no settings. */

import { isLoopbackHost } from '../auth/networks.js';
import { hasServer } from '../config/addresses.js';
import type { Settings, SettingsInput } from '../config/settings.js';

const EVERYONE = ['anonymous', 'authenticated'];

const OPEN_SAMPLE: SettingsInput = {
  writes: true,
  auth: {
    anonymous: true,
    login: true,
    rules: [
      { to: EVERYONE, can: ['read', 'write', 'admin'] },
      // Only a rule that names this attribute allows resetting a password.
      { to: EVERYONE, can: 'write', attributes: ['userPassword'] },
    ],
  },
};

/** Undefined if there is a source or any `auth` setting, or if other machines may reach the gateway. */
export function sampleDefaults(
  { ldap, ldif, server }: Settings,
  givenPaths: readonly string[],
): SettingsInput | undefined {
  const isSample = !hasServer(ldap) && ldif.length === 0;
  const isLoopback = isLoopbackHost(server.host);
  const isBehindProxy = server.trustProxy > 0 || server.publicUrl !== undefined;
  const hasAuthSetting = givenPaths.some((path) => path.startsWith('auth.'));
  return isSample && isLoopback && !isBehindProxy && !hasAuthSetting ? OPEN_SAMPLE : undefined;
}
