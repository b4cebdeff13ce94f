/** The client's address and the gateway's public URL: from the socket, or from a trusted proxy's X-Forwarded headers. */
import { isIP } from 'node:net';
import type { Credentials } from '../../auth/caller.js';
import { memoizeLast } from '../../common/memoize.js';
import type { Settings } from '../../config/settings.js';
import type { HttpRequest } from './types.js';
import { parseHostName } from './hosts.js';

type Server = Settings['server'];

/** Each proxy appends to the list, so only the last `trustProxy` values are trusted. The client may forge the rest. */
function forwardedHeader(request: HttpRequest, name: string, { trustProxy }: Server): string | undefined {
  if (trustProxy === 0) return undefined;
  const values = request.header(`x-forwarded-${name}`)?.split(',');
  return values?.[Math.max(0, values.length - trustProxy)]?.trim();
}

/** Some proxies add the client's port, and a dual-stack socket writes IPv4 as IPv6. */
function parseAddress(text: string | undefined): string | undefined {
  const address = text
    ?.replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
    .replace(/^::ffff:(?=\d+\.)/i, '');
  return address !== undefined && isIP(address) !== 0 ? address : undefined;
}

const parsePeerAddress = memoizeLast(parseAddress);

export function credentialsOf(request: HttpRequest, server: Server): Credentials {
  const peer = parsePeerAddress(request.peer);
  let fetchRequest: Request | undefined;
  return {
    header: request.header,
    peer,
    client: parseAddress(forwardedHeader(request, 'for', server)) ?? peer,
    request: () => (fetchRequest ??= toFetchRequest(request, server)),
  };
}

/** It has no body, which the gateway reads itself. */
function toFetchRequest(request: HttpRequest, server: Server): Request {
  const { method, headers, prefix, path, search } = request;
  const publicUrl = publicUrlOf(request, server);
  // A Host header such as `example.com:99999` is well formed, but no URL can hold it.
  const base = URL.canParse(publicUrl) ? publicUrl : `${request.scheme}://invalid${prefix}`;
  const names = Symbol.iterator in headers ? [...headers.keys()] : Object.keys(headers);
  // `Headers` rejects the pseudo-headers of HTTP/2, such as `:path`.
  const fields = names.filter((name) => !name.startsWith(':'));
  return new Request(base + path + search, {
    method,
    headers: fields.map((name): [string, string] => [name, request.header(name) ?? '']),
  });
}

/** Where the caller reaches the gateway, with no slash at its end. */
export function publicUrlOf(request: HttpRequest, server: Server): string {
  if (server.publicUrl !== undefined) return server.publicUrl;
  const scheme = forwardedHeader(request, 'proto', server)?.toLowerCase();
  const host = forwardedHeader(request, 'host', server);
  return `${scheme === 'https' || scheme === 'http' ? scheme : request.scheme}://${host && parseHostName(host) ? host : request.host}${request.prefix}`;
}
