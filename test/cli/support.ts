import { runChecks } from '../../src/cli/doctor/run-checks.js';
import type { Finding } from '../../src/cli/doctor/finding.js';
import { parseSettings, type SettingsInput } from '../../src/config/settings.js';
import type { LdapServer } from '../servers/ldap-server.js';

/** The variables that point a command at a server, as its ordinary account. */
export function envOf({ ldapSettings }: Pick<LdapServer, 'ldapSettings'>): Record<string, string> {
  return {
    DIRGRAPH_LDAP_URL: ldapSettings.url,
    DIRGRAPH_LDAP_BIND_DN: ldapSettings.bindDn,
    DIRGRAPH_LDAP_BIND_PASSWORD: ldapSettings.bindPassword,
  };
}

/** Doctor's findings by check, each as `status: message and hint`. */
export async function diagnose(input: SettingsInput): Promise<Partial<Record<Finding['check'], string>>> {
  const found: Partial<Record<Finding['check'], string>> = {};
  for await (const { check, status, message, hint = [] } of runChecks(parseSettings(input))) {
    found[check] = [found[check] ?? [], `${status}: ${[message, ...hint].join(' ')}`].flat().join('\n');
  }
  return found;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each test knows the shape that it asked for
export function jsonLines(text: string): any[] {
  return text.split('\n').flatMap((line) => (line === '' ? [] : JSON.parse(line)));
}
