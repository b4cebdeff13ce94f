import { Daemon } from './daemon.js';
import { freePort, UDP_HOST } from './ports.js';

export interface SrvRecord {
  /** By default, `_ldap._tcp.example.com`. */
  name?: string;
  target: string;
  port: number;
  priority?: number;
  weight?: number;
}

export interface Zone {
  srv?: SrvRecord[];
  /** Loopback addresses, by host name. */
  hosts?: Record<string, string>;
}

export interface DnsServer {
  /** For `ldap.dnsServers`. */
  readonly address: string;
  /** Starts again with these records in place of all others. */
  serve(zone: Zone): Promise<void>;
  stop(): Promise<void>;
  close(): Promise<void>;
}

/** dnsmasq, which answers from the zone alone and forwards nothing. */
export async function startDns(zone: Zone = {}): Promise<DnsServer> {
  const daemon = new Daemon('dns');
  return daemon.setUp(async () => {
    const port = await freePort();
    const serve = async ({ srv = [], hosts = {} }: Zone): Promise<void> => {
      const lines = [
        ...['no-resolv', 'no-hosts', 'local=/#/', 'log-queries', 'log-facility=-'],
        ...['bind-interfaces', `listen-address=${UDP_HOST}`, `port=${port}`],
        ...Object.entries(hosts).map(([name, address]) => `host-record=${name},${address}`),
        ...srv.map(
          ({ name = '_ldap._tcp.example.com', target, port, priority = 0, weight = 100 }) =>
            `srv-host=${[name, target, port, priority, weight].join()}`,
        ),
      ];
      await daemon.stop('SIGKILL');
      const args = ['--no-daemon', `--conf-file=${daemon.write('dnsmasq.conf', `${lines.join('\n')}\n`)}`];
      await daemon.start({ program: 'dnsmasq', args, host: UDP_HOST, port });
    };
    await serve(zone);
    return {
      address: `${UDP_HOST}:${port}`,
      serve,
      stop: () => daemon.stop('SIGKILL'),
      close: () => daemon.close(),
    };
  });
}
