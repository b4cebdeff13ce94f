import { existsSync } from 'node:fs';

/** Where Debian, Red Hat and a build from source put slapd's socket. */
const DEFAULT_SOCKET_PATHS = ['/var/run/slapd/ldapi', '/var/run/ldapi', '/usr/local/var/run/ldapi'] as const;

export interface ServerAddress {
  readonly url: string;
  readonly scheme: 'ldap' | 'ldaps' | 'ldapi';
  /** For `ldapi`, the path of the socket. */
  readonly host: string;
  readonly port: number;
}

/** Parses a URL from the settings, which have already validated it and added the default port. */
export function parseServerAddress(url: string): ServerAddress {
  if (url.startsWith('ldapi://')) {
    const path = decodeURIComponent(url.slice('ldapi://'.length));
    const host =
      path || (DEFAULT_SOCKET_PATHS.find((socket) => existsSync(socket)) ?? DEFAULT_SOCKET_PATHS[0]);
    return { url, scheme: 'ldapi', host, port: 0 };
  }
  const { protocol, hostname, port } = new URL(url);
  const scheme = protocol === 'ldaps:' ? 'ldaps' : 'ldap';
  return { url, scheme, host: hostname.replace(/^\[|\]$/g, ''), port: Number(port) };
}

export function usesTls({ scheme }: ServerAddress, { startTls }: { startTls: boolean }): boolean {
  return scheme === 'ldaps' || (scheme === 'ldap' && startTls);
}
