import { existsSync, mkdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { readRecords, valuesOf } from '../support/records.js';
import { BASE, GATEWAY, PASSWORD, SAMPLE_LDIF, SAMPLE_SCHEMA_LDIF } from '../support/sample.js';
import { Daemon } from './daemon.js';
import { ldapServer, ROOT_PASSWORD, type LdapServer } from './ldap-server.js';
import { freePort } from './ports.js';
import { run } from './programs.js';

export type { LdapServer };

export interface SlapdOptions {
  /** The entries, in place of the sample. */
  ldif?: string;
  /** The same from a file, which may be of any size. */
  ldifFile?: string;
  /** More entries, loaded after the others. */
  extraLdif?: string;
  suffix?: string;
  /** slapd.conf `attributetype` and `objectclass` lines. */
  schema?: string;
  globalConfig?: string;
  databaseConfig?: string;
  /** slapd.conf `access` lines, in place of "bound users read everything". Binds work regardless. */
  access?: string;
  /** Such as `memberof`. Turn an overlay on in `databaseConfig`. */
  modules?: string[];
  sizeLimit?: string;
  /** More URLs to listen on, such as `ldaps://127.0.0.1:PORT` or `ldapi://PATH`. */
  listeners?: string[];
  /** Commits each write to disk before it answers, as in production. */
  durable?: boolean;
  /** False turns off the log of operations, which would slow a benchmark. */
  stats?: boolean;
  /** More environment variables, such as `KRB5_KTNAME`. */
  env?: Record<string, string>;
}

export interface Slapd extends LdapServer {
  /** slapd's `stats` log. An operation is in it before its answer is sent. */
  log(): string;
  /** How many searches it has received, base reads included. */
  searches(): number;
}

const STANDARD_SCHEMAS = ['core', 'cosine', 'inetorgperson', 'nis', 'dyngroup'];
export const SCHEMA_FOLDERS = [
  '/etc/ldap',
  '/opt/homebrew/etc/openldap',
  '/usr/local/etc/openldap',
  '/etc/openldap',
].map((folder) => `${folder}/schema`);
const MODULE_FOLDERS = [
  '/usr/lib/ldap',
  '/usr/lib64/openldap',
  '/usr/lib/openldap',
  '/opt/homebrew/opt/openldap/libexec/openldap',
  '/usr/local/opt/openldap/libexec/openldap',
];

// For data without the sample's account. The root of cn=config is an ordinary user in every other
// database, and needs no entry that would show among the test's own.
const STAND_IN_ACCOUNT = 'cn=gateway,cn=config';

export async function startSlapd(options: SlapdOptions = {}): Promise<Slapd> {
  const daemon = new Daemon('slapd');
  return daemon.setUp(async () => {
    const baseDn = options.suffix ?? BASE;
    const rootDn = `cn=root,${baseDn}`;
    const texts = [options.ldif ?? (options.ldifFile ? '' : SAMPLE_LDIF), options.extraLdif ?? ''];
    const ldif = texts.map((text) => text.replace(/^version: *1\r?\n/m, '')).join('\n\n');
    const bindDn = ldif.includes(`dn: ${GATEWAY}\n`) ? GATEWAY : STAND_IN_ACCOUNT;

    mkdirSync(join(daemon.folder, 'data'));
    const config = daemon.write('slapd.conf', configure(options, { folder: daemon.folder, baseDn, rootDn }));
    const load = (file: string): Promise<string> =>
      run('slapadd', ['-q', '-f', config, '-b', baseDn, '-l', file]);
    if (options.ldifFile) await load(resolve(options.ldifFile));
    if (ldif.trim()) await load(daemon.write('entries.ldif', `${ldif.trim()}\n`));

    const host = '127.0.0.1';
    const port = await freePort();
    const urls = [`ldap://${host}:${port}`, ...(options.listeners ?? [])].join(' ');
    const args = ['-d', options.stats === false ? 'none' : 'stats', '-s', '0', '-f', config, '-h', urls];
    const start = (): Promise<void> => daemon.start({ program: 'slapd', args, host, port, env: options.env });
    await start();

    return Object.assign(
      ldapServer(daemon, { host, port, baseDn, bindDn, bindPassword: PASSWORD, rootDn, start }),
      {
        log: () => daemon.log(),
        searches: () => daemon.log().match(/ op=\d+ SRCH base=/g)?.length ?? 0,
      },
    );
  });
}

function configure(options: SlapdOptions, site: { folder: string; baseDn: string; rootDn: string }): string {
  const schemas = SCHEMA_FOLDERS.find((folder) => existsSync(folder));
  if (!schemas) throw new Error(`OpenLDAP's schema files are in none of ${SCHEMA_FOLDERS.join(', ')}.`);
  const [siteSchema] = readRecords(SAMPLE_SCHEMA_LDIF);
  return [
    ...STANDARD_SCHEMAS.map((name) => `include ${schemas}/${name}.schema`),
    ...moduleLines(['back_mdb', 'ppolicy', ...(options.modules ?? [])]),
    ...valuesOf(siteSchema!, 'attributeTypes').map((definition) => `attributetype ${definition}`),
    ...valuesOf(siteSchema!, 'objectClasses').map((definition) => `objectclass ${definition}`),
    options.schema,
    `sizelimit ${options.sizeLimit ?? 'unlimited'}`,
    'loglevel 0',
    'tool-threads 2',
    'access to dn.base="" by * read',
    'access to dn.base="cn=Subschema" by * read',
    options.globalConfig,

    'database config',
    `rootdn "${STAND_IN_ACCOUNT}"`,
    `rootpw ${PASSWORD}`,

    'database mdb',
    `suffix "${site.baseDn}"`,
    `rootdn "${site.rootDn}"`,
    `rootpw ${ROOT_PASSWORD}`,
    `directory ${site.folder}/data`,
    // Address space, not disk.
    `maxsize ${32 * 1024 ** 3}`,
    options.durable ? '' : 'dbnosync',
    'index objectClass,entryUUID,member,uniqueMember,memberUid,manager,owner,uidNumber,gidNumber eq',
    'index cn,sn,givenName,displayName,uid,mail eq,sub',
    'access to attrs=userPassword by anonymous auth by * break',
    // Passwords included: keeping them out of answers must be the gateway's doing.
    options.access ?? 'access to * by users read',
    options.databaseConfig,
    '',
  ].join('\n');
}

/** A module with no file is taken to be built in, as Homebrew's are. */
function moduleLines(names: string[]): string[] {
  return [...new Set(names.map((name) => name.replace(/\.(la|so)$/, '')))].flatMap((name) => {
    const path = MODULE_FOLDERS.map((folder) => `${folder}/${name}.la`).find((each) => existsSync(each));
    return path ? [`moduleload ${path}`] : [];
  });
}
