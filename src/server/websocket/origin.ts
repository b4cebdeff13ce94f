/**
 * Cross-site WebSocket hijacking. CORS does not apply to WebSockets: any page can open one, the browser adds its
 * cookies and saved passwords, and the page reads every message. So the server must check `Origin` (RFC 6455, 10.2).
 */
import type { Settings } from '../../config/settings.js';
import { allowedOrigin } from '../http/cors.js';
import { publicUrlOf } from '../http/forwarded.js';
import type { HttpRequest } from '../http/types.js';

/** `public` is a page that only `server.cors: '*'` allows. It may connect, but without the browser's credentials. */
export function classifyOrigin(
  request: HttpRequest,
  server: Settings['server'],
): 'trusted' | 'public' | 'forbidden' {
  const origin = request.header('origin');
  // Browsers always send it, and other clients hold no credentials but their own.
  if (origin === undefined) return 'trusted';
  const allowed = allowedOrigin(request, server);
  if ((allowed === origin && allowed !== '*') || ownOrigins(request, server).includes(origin))
    return 'trusted';
  return allowed === '*' ? 'public' : 'forbidden';
}

function ownOrigins(request: HttpRequest, server: Settings['server']): (string | undefined)[] {
  const { scheme, host } = request;
  const publicOrigin = originOf(publicUrlOf(request, server));
  // Behind a proxy that terminates TLS, the gateway's own page is on https while the socket is not. Where that is
  // known, the same host over http is another origin, whose pages anyone on the network could write.
  const secure = originOf(`https://${host}`);
  return secure === publicOrigin ? [secure] : [publicOrigin, secure, originOf(`${scheme}://${host}`)];
}

function originOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).origin : undefined;
}
