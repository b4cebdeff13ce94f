import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import {
  attributesOf,
  readRecords,
  writeRecords,
  type Attribute,
  type EntryRecord,
} from '../support/records.js';
import { BASE, GATEWAY, PASSWORD, SAMPLE_LDIF, SAMPLE_SCHEMA_LDIF } from '../support/sample.js';
import type { Issued } from './certificates.js';
import { Daemon } from './daemon.js';
import { ldapServer, ROOT_PASSWORD, type LdapServer } from './ldap-server.js';
import { freePort } from './ports.js';
import { run } from './programs.js';

const ROOT_DN = 'cn=Directory Manager';
const TEMPLATE = '/usr/share/dirsrv/data/template-dse.ldif';

// As on slapd, bound users read everything, passwords included.
const ACCESS =
  '(targetattr="*")(version 3.0; acl "read"; allow (read, search, compare) userdn="ldap:///all";)';
const OPERATIONAL_ACCESS =
  '(targetattr="nsAccountLock || nsUniqueId || entryUUID || entryDN || createTimestamp || modifyTimestamp || ' +
  'hasSubordinates || numSubordinates")(version 3.0; acl "read operational"; allow (read, search, compare) userdn="ldap:///all";)';

interface Options {
  extraLdif?: string;
  /** Turns on StartTLS, and ldaps:// on this port. */
  tls?: Issued & { caFile: string; port: number };
  /** The path of a socket, on which this user is taken for the root DN. */
  ldapi?: string;
}

/** 389 Directory Server, with the sample. */
export async function start389(options: Options = {}): Promise<LdapServer> {
  const daemon = new Daemon('389');
  return daemon.setUp(async () => {
    const host = '127.0.0.1';
    const port = await freePort();
    const instance = createInstance(daemon, host, port);
    // Written anew, because 389 DS takes a comment before a blank line for an entry.
    writeFileSync(join(instance, 'schema/98sample.ldif'), writeRecords(readRecords(SAMPLE_SCHEMA_LDIF)));

    const records = readRecords(`${SAMPLE_LDIF}\n\n${options.extraLdif ?? ''}`).map(translate);
    const entries = daemon.write('entries.ldif', writeRecords(records));
    await run('ns-slapd', ['ldif2db', '-D', instance, '-n', 'userroot', '-i', entries]);
    // An import succeeds even when it leaves entries out.
    const skipped = readFileSync(join(daemon.folder, 'errors'), 'utf8').match(/.*skipping.*/gi);
    if (skipped) throw new Error(`389 DS refused entries:\n${skipped.join('\n')}`);

    const args = ['-d', '0', '-D', instance, '-i', join(daemon.folder, 'pid')];
    const start = (): Promise<void> => daemon.start({ program: 'ns-slapd', args, host, port });
    await start();
    const accounts = { bindDn: GATEWAY, bindPassword: PASSWORD, rootDn: ROOT_DN };
    const server = ldapServer(daemon, { host, port, baseDn: BASE, ...accounts, start });
    if (options.tls) await server.modify(await tlsChanges(instance, host, options.tls));
    if (options.ldapi) await server.modify(ldapiChanges(options.ldapi));
    if (options.tls || options.ldapi) await server.stop().then(start);
    return server;
  });
}

function configChanges(settings: Record<string, string | number>): string {
  const changes = Object.entries(settings).map(
    ([name, value]) => `replace: nsslapd-${name}\nnsslapd-${name}: ${value}\n-\n`,
  );
  return `dn: cn=config\nchangetype: modify\n${changes.join('')}\n`;
}

function ldapiChanges(path: string): string {
  return configChanges({
    ldapifilepath: path,
    ldapilisten: 'on',
    ldapiautobind: 'on',
    ldapimaprootdn: ROOT_DN,
  });
}

/** Puts the certificate into the server's NSS database, and returns the LDIF that turns it on. */
async function tlsChanges(instance: string, host: string, tls: NonNullable<Options['tls']>): Promise<string> {
  const bundle = join(instance, 'server.p12');
  await run('openssl', [
    ...['pkcs12', '-export', '-in', tls.certFile, '-inkey', tls.keyFile],
    ...['-name', 'Server-Cert', '-passout', 'pass:bundle', '-out', bundle],
  ]);
  const database = join(instance, 'nss');
  mkdirSync(database);
  await run('certutil', ['-N', '-d', database, '--empty-password']);
  await run('certutil', ['-A', '-d', database, '-n', 'CA', '-t', 'CT,,', '-a', '-i', tls.caFile]);
  await run('pk12util', ['-i', bundle, '-d', database, '-W', 'bundle', '-K', '']);
  return configChanges({ certdir: database, security: 'on', securePort: tls.port, securelistenhost: host });
}

function translate({ dn, attributes }: EntryRecord): EntryRecord {
  const translated = attributes.map(([name, value]): Attribute =>
    name === 'pwdAccountLockedTime' ? ['nsAccountLock', 'true'] : [name, value],
  );
  if (dn === BASE) translated.push(['aci', ACCESS], ['aci', OPERATIONAL_ACCESS]);
  return { dn, attributes: translated };
}

/**
 * Fills in the package's own template and returns the configuration folder. The installer, dscreate,
 * would take seconds more, and listen on every interface while it works.
 */
function createInstance({ folder }: Daemon, host: string, port: number): string {
  const instance = join(folder, 'slapd-test');
  cpSync('/etc/dirsrv/config', instance, { recursive: true });
  cpSync('/etc/dirsrv/schema', join(instance, 'schema'), { recursive: true });
  mkdirSync(join(folder, 'db/userroot'), { recursive: true });

  const blanks: Record<string, string> = {
    config_dir: instance,
    cert_dir: instance,
    schema_dir: join(instance, 'schema'),
    db_dir: join(folder, 'db'),
    db_home_dir: join(folder, 'db'),
    db_lib: 'bdb',
    fqdn: 'localhost',
    // The default password scheme is slow on purpose, and every import and bind would pay for it.
    ds_port: `${port}\nnsslapd-listenhost: ${host}\npasswordStorageScheme: SSHA512`,
    ds_user: userInfo().username,
    ds_suffix: BASE,
    rootdn: ROOT_DN,
    ds_passwd: `{SHA256}${createHash('sha256').update(ROOT_PASSWORD).digest('base64')}`,
    ldapi: join(folder, 'ldapi'),
    ldapi_enabled: 'off',
    ldapi_autobind: 'off',
  };
  // The other blanks are folders for logs, locks and the like.
  const config = readFileSync(TEMPLATE, 'utf8').replace(/%(\w+)%/g, (_, name) => blanks[name] ?? folder);
  writeFileSync(
    join(instance, 'dse.ldif'),
    `${config.trimEnd()}\n\n${writeRecords(backend(config, folder))}`,
  );
  return instance;
}

/** A database for the suffix, with the indexes that the server gives a new one. */
function backend(config: string, folder: string): EntryRecord[] {
  const database = 'cn=userroot,cn=ldbm database,cn=plugins,cn=config';
  const entry = (dn: string, objectClass: string[], fields: Record<string, string>): EntryRecord => ({
    dn,
    attributes: attributesOf({ objectClass: ['top', 'extensibleObject', ...objectClass], ...fields }),
  });
  return [
    entry(database, ['nsBackendInstance'], {
      cn: 'userroot',
      'nsslapd-suffix': BASE,
      'nsslapd-directory': join(folder, 'db/userroot'),
    }),
    entry(`cn=index,${database}`, [], { cn: 'index' }),
    ...readRecords(config)
      .filter(({ dn }) => /, ?cn=default indexes,/.test(dn))
      .map(({ dn, attributes }) => ({ dn: `${dn.split(',')[0]},cn=index,${database}`, attributes })),
    entry(`cn=entryUUID,cn=index,${database}`, ['nsIndex'], {
      cn: 'entryUUID',
      nsSystemIndex: 'false',
      nsIndexType: 'eq',
    }),
    entry(`cn="${BASE}",cn=mapping tree,cn=config`, ['nsMappingTree'], {
      cn: BASE,
      'nsslapd-state': 'backend',
      'nsslapd-backend': 'userroot',
    }),
  ];
}
