import { join } from 'node:path';
import { Daemon } from './daemon.js';
import { freePort, UDP_HOST } from './ports.js';
import { run } from './programs.js';
import type { SlapdOptions } from './slapd.js';

const REALM = 'EXAMPLE.COM';

export interface Kdc {
  /** The variables with which a client or a server uses this KDC, and none of the machine's Kerberos files. */
  readonly env: Record<string, string>;
  /** Creates a principal, and returns its keytab. `options` are those of kadmin's `addprinc`. */
  addPrincipal(name: string, options?: string): Promise<string>;
  /** Gives the principal a new key, and returns a new keytab with it. */
  rotateKey(name: string): Promise<string>;
  /** What slapd needs to accept tickets for `ldap/HOST`, and to take the principal `gateway` for `dn`. */
  forSlapd(host: string, dn: string): Promise<Required<Pick<SlapdOptions, 'env' | 'globalConfig'>>>;
  /** Has a line for each request. */
  log(): string;
  /** Suspends it: requests get no answer and no error, as when a firewall drops them. */
  freeze(): void;
  thaw(): void;
  stop(): Promise<void>;
  /** `clockOffset` is in libfaketime's format, such as `+1h`. */
  start(clockOffset?: string): Promise<void>;
  close(): Promise<void>;
}

/** Writes a krb5.conf that looks nothing up in DNS, and returns the variables that select it. */
export function kerberosEnvironment(daemon: Daemon, kdcAddress: string): Record<string, string> {
  const config = `[libdefaults]
    default_realm = ${REALM}
    dns_lookup_kdc = false
    dns_lookup_realm = false
    dns_canonicalize_hostname = false
    rdns = false
    qualify_shortname = ""
    udp_preference_limit = 1
[realms]
    ${REALM} = {
        kdc = ${kdcAddress}
    }
`;
  return {
    KRB5_CONFIG: daemon.write('client-krb5.conf', config),
    KRB5CCNAME: `FILE:${join(daemon.folder, 'no-tickets')}`,
    KRB5_CLIENT_KTNAME: `FILE:${join(daemon.folder, 'no-keytab')}`,
    KRB5RCACHEDIR: daemon.folder,
  };
}

/** MIT's KDC. */
export async function startKdc(): Promise<Kdc> {
  const daemon = new Daemon('kdc');
  return daemon.setUp(async () => {
    const { folder } = daemon;
    const port = await freePort();
    const env = kerberosEnvironment(daemon, `${UDP_HOST}:${port}`);
    const profile = `[realms]
    ${REALM} = {
        kdc_listen = ${UDP_HOST}:${port}
        kdc_tcp_listen = ${UDP_HOST}:${port}
        database_name = ${folder}/principals
        key_stash_file = ${folder}/stash
    }
[logging]
    default = FILE:${folder}/output.log
`;
    const own = { ...env, KRB5_KDC_PROFILE: daemon.write('kdc.conf', profile) };
    await run('kdb5_util', ['create', '-s', '-P', 'master password'], { env: own });
    const admin = (command: string) => run('kadmin.local', command.split(' ').filter(Boolean), { env: own });
    const start = (clockOffset?: string): Promise<void> => {
      const clock = clockOffset && {
        LD_PRELOAD: '/usr/$LIB/faketime/libfaketime.so.1',
        FAKETIME: clockOffset,
      };
      return daemon.start({
        program: 'krb5kdc',
        args: ['-n'],
        host: UDP_HOST,
        port,
        env: { ...own, ...clock },
      });
    };
    await start();

    let keytabs = 0;
    const rotateKey = async (name: string): Promise<string> => {
      const keytab = join(folder, `${++keytabs}.keytab`);
      await admin(`ktadd -k ${keytab} ${name}`);
      return keytab;
    };
    const addPrincipal = async (name: string, options = ''): Promise<string> => {
      await admin(`addprinc -randkey ${options} ${name}`);
      return rotateKey(name);
    };
    return {
      env,
      addPrincipal,
      rotateKey,
      forSlapd: async (host, dn) => ({
        env: { ...env, KRB5_KTNAME: await addPrincipal(`ldap/${host}`) },
        globalConfig: `sasl-host ${host}\nauthz-regexp "^uid=gateway[^,]*,.*cn=gssapi,cn=auth$" "${dn}"`,
      }),
      log: () => daemon.log(),
      freeze: () => void process.kill(daemon.pid, 'SIGSTOP'),
      thaw: () => void process.kill(daemon.pid, 'SIGCONT'),
      stop: () => daemon.stop(),
      start,
      close: () => daemon.close(),
    };
  });
}
