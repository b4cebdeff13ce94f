import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readRecords, writeRecords, type Attribute, type EntryRecord } from '../support/records.js';
import { BASE, GATEWAY, PASSWORD, SAMPLE_LDIF, SAMPLE_SCHEMA_LDIF } from '../support/sample.js';
import { Daemon } from './daemon.js';
import { ldapServer, ROOT_PASSWORD, type LdapServer } from './ldap-server.js';
import { freePort } from './ports.js';
import { run } from './programs.js';

// As on slapd, bound users read everything, passwords included.
const ACCESS =
  '(targetattr="*")(version 3.0; acl "read"; allow (read, search, compare) userdn="ldap:///all";)';
const OPERATIONAL_ACCESS =
  '(targetattr="nsAccountLock || nsUniqueId || entryUUID || entryDN || createTimestamp || modifyTimestamp || ' +
  'hasSubordinates || numSubordinates")(version 3.0; acl "read operational"; allow (read, search, compare) userdn="ldap:///all";)';

/** 389 Directory Server. A given `ldif` must hold dc=example,dc=com and the sample's gateway account. */
export async function start389(options: { ldif?: string; extraLdif?: string } = {}): Promise<LdapServer> {
  const daemon = new Daemon('389');
  return daemon.setUp(async () => {
    const host = '127.0.0.1';
    const port = await freePort();
    const instance = await createInstance(daemon, port);
    // Written anew, because 389 DS takes a comment before a blank line for an entry.
    writeFileSync(join(instance, 'schema/98sample.ldif'), writeRecords(readRecords(SAMPLE_SCHEMA_LDIF)));

    const records = readRecords(`${options.ldif ?? SAMPLE_LDIF}\n\n${options.extraLdif ?? ''}`).map(
      translate,
    );
    const entries = daemon.write('entries.ldif', writeRecords(records));
    await run('ns-slapd', ['ldif2db', '-D', instance, '-n', 'userroot', '-i', entries]);
    // An import succeeds even when it leaves entries out.
    const skipped = readFileSync(join(daemon.folder, 'var/log/dirsrv/slapd-test/errors'), 'utf8').match(
      /.*skipping.*/gi,
    );
    if (skipped) throw new Error(`389 DS refused entries:\n${skipped.join('\n')}`);

    const args = ['-d', '0', '-D', instance, '-i', join(daemon.folder, 'pid')];
    const start = (): Promise<void> => daemon.start({ program: 'ns-slapd', args, host, port });
    await start();
    const accounts = { bindDn: GATEWAY, bindPassword: PASSWORD, rootDn: 'cn=Directory Manager' };
    return ldapServer(daemon, { host, port, baseDn: BASE, ...accounts, start });
  });
}

function translate({ dn, attributes }: EntryRecord): EntryRecord {
  const translated = attributes.map(([name, value]): Attribute =>
    name === 'pwdAccountLockedTime' ? ['nsAccountLock', 'true'] : [name, value],
  );
  if (dn === BASE) translated.push(['aci', ACCESS], ['aci', OPERATIONAL_ACCESS]);
  return { dn, attributes: translated };
}

/** Returns the instance's configuration folder. */
async function createInstance(daemon: Daemon, port: number): Promise<string> {
  const { folder } = daemon;
  for (const path of [
    'share/dirsrv/inf',
    'etc/default',
    'etc/tmpfiles.d',
    'run/dirsrv',
    'run/lock',
    'var',
    'db',
  ]) {
    mkdirSync(join(folder, path), { recursive: true });
  }
  for (const name of ['config', 'schema']) {
    cpSync(`/etc/dirsrv/${name}`, join(folder, 'etc/dirsrv', name), { recursive: true });
  }
  // Under PREFIX the installer takes its paths from this file, so it touches nothing of the system's.
  daemon.write(
    'share/dirsrv/inf/defaults.inf',
    readFileSync('/usr/share/dirsrv/inf/defaults.inf', 'utf8')
      .replace(/= *\/(?=etc|var|run)/g, `= ${folder}/`)
      .replace(/^db_home_dir.*/m, `db_home_dir = ${folder}/db`)
      .replace(/^with_systemd.*/m, 'with_systemd = 0'),
  );
  const answers = [
    '[general]',
    'full_machine_name = localhost',
    ...['start', 'systemd', 'selinux', 'strict_host_checking'].map((setting) => `${setting} = False`),
    '[slapd]',
    'instance_name = test',
    'self_sign_cert = False',
    `port = ${port}`,
    `root_password = ${ROOT_PASSWORD}`,
    `user = ${(await run('id', ['-un'])).trim()}`,
    `group = ${(await run('id', ['-gn'])).trim()}`,
    '[backend-userroot]',
    `suffix = ${BASE}`,
  ];
  await run('dscreate', ['from-file', daemon.write('setup.inf', answers.join('\n'))], {
    env: { PREFIX: folder },
  });

  const instance = join(folder, 'etc/dirsrv/slapd-test');
  const config = join(instance, 'dse.ldif');
  writeFileSync(
    config,
    readFileSync(config, 'utf8').replace(/^nsslapd-port:/m, 'nsslapd-listenhost: 127.0.0.1\n$&'),
  );
  return instance;
}
