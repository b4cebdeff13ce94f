import { randomInt } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { printFileTime } from '../../src/ldap/times.js';
import { change } from '../support/changes.js';
import { GATEWAY, PASSWORD } from '../support/sample.js';
import type { Issued } from './certificates.js';
import { Daemon } from './daemon.js';
import { kerberosEnvironment } from './kdc.js';
import { ldapServer, ROOT_PASSWORD, type LdapServer } from './ldap-server.js';
import { canListen } from './ports.js';
import { run } from './programs.js';
import { dnOf, DOMAIN, sampleChanges } from './samba-sample.js';

export interface Samba extends LdapServer {
  readonly globalCatalogUrl: string;
  /** The variables with which a client uses its KDC. */
  readonly kerberosEnv: Record<string, string>;
  exportKeytab(account: string): Promise<string>;
  /** Sets `pwdLastSet` in the database itself, as no LDAP client may. */
  backdatePassword(dn: string, days: number): Promise<void>;
}

const LDAP_PORT = 389;
const GLOBAL_CATALOG_PORT = 3268;
const BYPASS_PASSWORD_HASH = '1.3.6.1.4.1.7165.4.3.12';
const CONFIG_FILE = 'etc/smb.conf';

/**
 * Samba as an Active Directory domain controller that serves LDAP alone. `extraLdif` is in its own terms. With
 * `kerberos` it also runs its KDC, and requires strong authentication.
 */
export async function startSamba(
  options: { extraLdif?: string; tls?: Issued & { caFile: string }; kerberos?: boolean } = {},
): Promise<Samba> {
  // Its ports are fixed, so each instance takes a loopback address of its own.
  const host = `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
  if (!(await canListen(host, LDAP_PORT))) {
    throw new Error(
      `Cannot listen on ${host}:${LDAP_PORT}. Samba needs Linux, root, and no other server on that port.`,
    );
  }

  const daemon = new Daemon('samba');
  return daemon.setUp(async () => {
    const { folder } = daemon;
    const { tls } = options;
    const template = process.env.TEST_SAMBA_TEMPLATE;
    if (template) copyDomain(template, daemon);
    else await provisionDomain(daemon);

    const settings = asOptions({
      ...baseSettings(folder, host),
      ...(options.kerberos && { 'server services': 'kdc ldap', 'ldap server require strong auth': 'yes' }),
      ...(tls && {
        'tls enabled': 'yes',
        'tls cafile': tls.caFile,
        'tls certfile': tls.certFile,
        'tls keyfile': tls.keyFile,
      }),
    });
    const config = `--configfile=${join(folder, CONFIG_FILE)}`;
    if (options.kerberos) {
      // A full domain controller registers this name by itself, in a service that is not run here.
      const ldif = `dn: CN=DC1,OU=Domain Controllers,${DOMAIN}\nchangetype: modify\nadd: servicePrincipalName\nservicePrincipalName: ldap/dc1.example.com\n`;
      await run('ldbmodify', [config, '-H', join(folder, 'private/sam.ldb'), daemon.write('spn.ldif', ldif)]);
    }
    const args = [config, '--foreground', '--debug-stdout', '--model=single', ...settings];
    const kerberosEnv = kerberosEnvironment(daemon, host);
    // It opens the global catalog's port last.
    const start = (): Promise<void> =>
      daemon.start({ program: 'samba', args, host, port: GLOBAL_CATALOG_PORT, env: kerberosEnv });
    await start();

    const server = ldapServer(daemon, {
      host,
      port: LDAP_PORT,
      baseDn: DOMAIN,
      bindDn: dnOf(GATEWAY),
      bindPassword: PASSWORD,
      rootDn: `CN=Administrator,CN=Users,${DOMAIN}`,
      dnOf,
      start,
    });
    if (options.extraLdif) await server.modify(options.extraLdif);
    return Object.assign(server, {
      globalCatalogUrl: `ldap://${host}:${GLOBAL_CATALOG_PORT}`,
      kerberosEnv,
      async exportKeytab(account: string) {
        const keytab = join(folder, `${account}.keytab`);
        const command = ['domain', 'exportkeytab', keytab, `--principal=${account}`, config];
        await run('samba-tool', command, { env: kerberosEnv });
        return keytab;
      },
      async backdatePassword(dn: string, days: number) {
        const time = printFileTime(Date.now() - days * 86_400_000)!;
        const file = daemon.write('backdate.ldif', change.set(dn, 'pwdLastSet', time));
        const database = join(folder, 'private/sam.ldb');
        await run('ldbmodify', [
          config,
          `--controls=local_oid:${BYPASS_PASSWORD_HASH}:0`,
          '-H',
          database,
          file,
        ]);
      },
    });
  });
}

/** Creates the domain in the daemon's folder and loads the sample. This takes ten seconds or so. */
export async function provisionDomain(daemon: Daemon): Promise<void> {
  const { folder } = daemon;
  // Provisioning fills this file in. Without one it would read the system's.
  mkdirSync(join(folder, 'etc'));
  const config = `--configfile=${daemon.write(CONFIG_FILE, '')}`;
  await run('samba-tool', [
    ...['domain', 'provision', config, `--targetdir=${folder}`, `--adminpass=${ROOT_PASSWORD}`],
    ...['--realm=EXAMPLE.COM', '--domain=EXAMPLE', '--host-name=dc1', '--server-role=dc'],
    ...['--dns-backend=NONE', '--use-rfc2307', ...asOptions(baseSettings(folder, '127.0.0.1'))],
  ]);
  // Straight into the database, in one transaction: far quicker than over LDAP.
  const changes = daemon.write('sample.ldif', sampleChanges());
  await run('ldbmodify', [config, '--nosync', '-H', join(folder, 'private/sam.ldb'), changes]);
}

/** Only the configuration file names the folder that the domain was provisioned in. */
function copyDomain(template: string, daemon: Daemon): void {
  cpSync(template, daemon.folder, { recursive: true });
  const config = readFileSync(join(template, CONFIG_FILE), 'utf8');
  daemon.write(CONFIG_FILE, config.replaceAll(template, daemon.folder));
}

function baseSettings(folder: string, host: string): Record<string, string> {
  return {
    interfaces: `${host}/8`,
    'bind interfaces only': 'yes',
    'server services': 'ldap',
    'ldap server require strong auth': 'no',
    // Making a key takes seconds.
    'tls enabled': 'no',
    'pid directory': folder,
    'ncalrpc dir': join(folder, 'ncalrpc'),
    'log file': join(folder, 'samba.log'),
  };
}

function asOptions(settings: Record<string, string>): string[] {
  return Object.entries(settings).map(([name, value]) => `--option=${name}=${value}`);
}
