/** Where a request came from and how it reached us: by the socket, or by the word of a trusted proxy. */
import { isIP } from 'node:net';
import type { Credentials } from '../../auth/caller.js';
import { memoizeLast } from '../../common/memoize.js';
import type { Settings } from '../../config/settings.js';
import type { HttpRequest } from './types.js';
import { nameIn } from './hosts.js';

type Server = Settings['server'];

/** Each proxy appends to the list, so all before the part that ours wrote is the client's own invention. */
function forwarded(request: HttpRequest, name: string, { trustProxy }: Server): string | undefined {
  if (trustProxy === 0) return undefined;
  const values = request.header(`x-forwarded-${name}`)?.split(',');
  return values?.[Math.max(0, values.length - trustProxy)]?.trim();
}

/** Some proxies add the client's port, and a dual-stack socket writes IPv4 as IPv6. */
function addressIn(text: string | undefined): string | undefined {
  const address = text
    ?.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
    .replace(/^::ffff:(?=\d+\.)/i, '');
  return address !== undefined && isIP(address) !== 0 ? address : undefined;
}

const peerOf = memoizeLast(addressIn);

export function credentialsOf(request: HttpRequest, server: Server): Credentials {
  const peer = peerOf(request.peer);
  return { header: request.header, peer, client: addressIn(forwarded(request, 'for', server)) ?? peer };
}

/** Where the caller reaches the gateway, with no slash at its end. */
export function publicUrlOf(request: HttpRequest, server: Server): string {
  if (server.publicUrl !== undefined) return server.publicUrl;
  const scheme = forwarded(request, 'proto', server)?.toLowerCase();
  const host = forwarded(request, 'host', server);
  return `${scheme === 'https' || scheme === 'http' ? scheme : request.scheme}://${host && nameIn(host) ? host : request.host}${request.prefix}`;
}
