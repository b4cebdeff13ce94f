/** Keeps a gateway that asks nobody who they are within reach of this machine only. */
import { BlockList, isIP, isIPv6 } from 'node:net';
import type { Settings } from '../../config/settings.js';
import { quote, SetupError } from '../../ldap/errors.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

function isLoopback(host: string): boolean {
  if (host === 'localhost' || host === '127.0.0.1') return true;
  return isIP(host) !== 0 && LOOPBACK.check(host, isIPv6(host) ? 'ipv6' : 'ipv4');
}

export function requireLoopback({ host }: Settings['server']): void {
  if (isLoopback(host)) return;
  throw new SetupError(
    `server.host is ${quote(host)}, where anyone on the network could read the directory. Listen on 127.0.0.1, behind a proxy that authenticates.`,
  );
}

/**
 * Tells whether a Host header names this gateway. A web page can point its own name at 127.0.0.1
 * and then read from it as its own origin (DNS rebinding), but it cannot change that header.
 */
export function hostCheck({ publicUrl }: Settings['server']): (header: string) => boolean {
  const publicName =
    publicUrl === undefined ? undefined : new URL(publicUrl).hostname.replace(/^\[|\]$/g, '');
  return (header) => {
    const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?$/.exec(header.toLowerCase());
    const name = match?.[1] ?? match?.[2];
    // Browsers never look up a name under .localhost (RFC 6761, section 6.3).
    return name !== undefined && (isLoopback(name) || name.endsWith('.localhost') || name === publicName);
  };
}

export function originOf(host: string, port: number): string {
  return `http://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
