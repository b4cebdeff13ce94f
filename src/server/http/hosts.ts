/** Keeps a gateway that has no authentication reachable from this machine only. */
import { BlockList, isIP, isIPv6 } from 'node:net';
import { hasAuth, enabledAuthMethods, refusesRequests } from '../../config/sections/auth.js';
import type { Settings } from '../../config/settings.js';
import { quote, SetupError } from '../../common/errors.js';
import { httpError } from './responses.js';
import type { HttpResponse } from './types.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

function isLoopback(host: string): boolean {
  if (host === 'localhost' || host === '127.0.0.1') return true;
  return isIP(host) !== 0 && LOOPBACK.check(host, isIPv6(host) ? 'ipv6' : 'ipv4');
}

export function requireAuthBeyondLoopback(settings: Settings): void {
  const { host } = settings.server;
  if (isLoopback(host) || hasAuth(settings) || refusesRequests(settings)) return;
  throw new SetupError(
    `server.host is ${quote(host)}, where anyone on the network could read the directory. Set up authentication with auth.login, auth.jwt, auth.apiKeys or auth.header, or allow everyone with auth.anonymous: true.`,
  );
}

/** Whether passwords or tokens would cross a network in the clear. */
export function exposesCredentials(settings: Settings): boolean {
  const { host, tls, trustProxy, publicUrl } = settings.server;
  const hasTls = tls.certFile !== undefined || trustProxy > 0 || publicUrl?.startsWith('https:') === true;
  return !isLoopback(host) && !hasTls && enabledAuthMethods(settings).length > 0;
}

/** The name or address in a Host header; undefined if it is malformed. */
export function parseHostName(header: string): string | undefined {
  const match = /^(?:\[([\da-f:.]+)\]|([\w.-]+?)\.?)(?::\d{1,5})?$/.exec(header.toLowerCase());
  return match?.[1] ?? match?.[2];
}

/**
 * Checks that a Host header names this gateway. A web page can point its own name at 127.0.0.1
 * and then read from it as its own origin (DNS rebinding), but it cannot change that header. Where
 * every request needs a secret, the page gains nothing; and on a network, a gateway has many names.
 */
export function createHostCheck(
  { server, auth }: Settings,
  allowsAnonymous: boolean,
): (header: string) => boolean {
  const { host, publicUrl } = server;
  const allowsAnyHost = !isLoopback(host) || (!allowsAnonymous && auth.header.name === undefined);
  const publicName = publicUrl === undefined ? undefined : parseHostName(new URL(publicUrl).host);
  return (header) => {
    const name = parseHostName(header);
    if (name === undefined) return false;
    // Browsers never look up a name under .localhost (RFC 6761, section 6.3).
    return allowsAnyHost || isLoopback(name) || name.endsWith('.localhost') || name === publicName;
  };
}

export function hostRefused(host: string): HttpResponse {
  const message = `This gateway does not answer to the host ${quote(host)}. Use localhost, or set server.publicUrl.`;
  return httpError(403, 'FORBIDDEN', message);
}

export function originOf({ host, tls }: Settings['server'], port: number): string {
  return `${tls.certFile === undefined ? 'http' : 'https'}://${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
