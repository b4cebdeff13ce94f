import type { Daemon } from './daemon.js';
import { run } from './programs.js';

export const ROOT_PASSWORD = 'Root-secret-1';

interface Coordinates {
  readonly host: string;
  readonly port: number;
  readonly baseDn: string;
  /** An ordinary account: limits and access rules apply to it. */
  readonly bindDn: string;
  readonly bindPassword: string;
  readonly rootDn: string;
}

export interface LdapServer extends Coordinates {
  readonly url: string;
  readonly rootPassword: string;
  readonly ldapSettings: { url: string; bindDn: string; bindPassword: string; baseDn: string };
  /** Changes with each start. */
  readonly pid: number;
  /** Where this server keeps an entry of the sample. */
  dnOf(sampleDn: string): string;
  /** Searches as the ordinary account, from the base DN unless `-b` is given. Returns unwrapped LDIF. */
  ldapsearch(args: string[]): Promise<string>;
  /** Whether this account can bind, and then read `base`: by default the root DSE, which anyone may. */
  binds(dn: string, password: string, base?: string): Promise<boolean>;
  /** Applies LDIF as the root DN. A record with no changetype is added. */
  modify(ldif: string): Promise<void>;
  stop(): Promise<void>;
  /** Starts again, with the same port and data. */
  start(): Promise<void>;
  /** Stops, and removes the data. */
  close(): Promise<void>;
}

export function ldapServer(
  daemon: Daemon,
  vendor: Coordinates & { start(): Promise<void>; dnOf?(sampleDn: string): string },
): LdapServer {
  const { host, port, baseDn, bindDn, bindPassword, rootDn } = vendor;
  const url = `ldap://${host}:${port}`;
  const as = (dn: string, password: string): string[] => ['-x', '-H', url, '-D', dn, '-w', password];
  // The developer's own ldap.conf has no say.
  const env = { LDAPNOINIT: '1' };
  return {
    dnOf: (sampleDn) => sampleDn,
    ...vendor,
    url,
    rootPassword: ROOT_PASSWORD,
    ldapSettings: { url, bindDn, bindPassword, baseDn },
    get pid() {
      return daemon.pid;
    },
    ldapsearch: (args) => {
      const base = args.includes('-b') ? [] : ['-b', baseDn];
      const format = ['-LLL', '-o', 'ldif-wrap=no'];
      return run('ldapsearch', [...as(bindDn, bindPassword), ...format, ...base, ...args], { env });
    },
    binds: (dn, password, base = '') =>
      run('ldapsearch', [...as(dn, password), '-b', base, '-s', 'base', '1.1'], { env }).then(
        () => true,
        () => false,
      ),
    modify: async (input) => {
      await run('ldapmodify', ['-a', ...as(rootDn, ROOT_PASSWORD)], { input, env });
    },
    stop: () => daemon.stop(),
    close: () => daemon.close(),
  };
}
