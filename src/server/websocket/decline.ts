/** What becomes of an upgrade that does not turn into one of the gateway's WebSockets. */
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import { type Socket, Server } from 'node:net';
import type { Duplex } from 'node:stream';
import type { HttpResponse } from '../http/types.js';

/** How long the server's other listeners have to answer an upgrade, before it is taken to be nobody's. */
const OTHER_LISTENERS_TIMEOUT_MS = 30_000;

/** Node keeps only this many of a request's headers, unless the server has a `maxHeadersCount`. */
const DEFAULT_MAX_HEADERS = 1000;

/** Answers the upgrade with an HTTP error, and closes the connection. */
export function refuse(socket: Duplex, { status, headers, body }: HttpResponse): void {
  const text = typeof body === 'string' ? body : '';
  const fields = { ...headers, connection: 'close', 'content-length': Buffer.byteLength(text) };
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${lines.join('')}\r\n${text}`, () =>
    socket.destroy(),
  );
}

/** Does what would happen if the gateway were not listening for upgrades. */
export function passOn(request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { server } = request.socket as { server?: unknown };
  if (!(server instanceof Server)) socket.destroy();
  else if (server.listenerCount('upgrade') > 1) destroyUnlessAnswered(request.socket);
  else serveWithoutUpgrade(server, request, socket, head);
}

function destroyUnlessAnswered(socket: Socket): void {
  const { bytesWritten } = socket;
  const timer = setTimeout(() => {
    if (socket.bytesWritten === bytesWritten) socket.destroy();
  }, OTHER_LISTENERS_TIMEOUT_MS).unref();
  socket.once('close', () => clearTimeout(timer));
}

/**
 * Gives the connection back to the server, with the same request less its `Upgrade` header (RFC 9110, section 7.8).
 * Once a server has an 'upgrade' listener, Node sends it every request with that header, and Java's HttpClient and
 * `curl --http2` put `Upgrade: h2c` on ordinary requests.
 */
function serveWithoutUpgrade(server: Server, request: IncomingMessage, socket: Duplex, head: Buffer): void {
  const { method = 'GET', url = '/', httpVersion, rawHeaders } = request;
  const maxHeaders = (server as { maxHeadersCount?: number | null }).maxHeadersCount ?? DEFAULT_MAX_HEADERS;
  // If Node has dropped Content-Length, the body would be read as another request.
  if (maxHeaders > 0 && rawHeaders.length >= 2 * maxHeaders) {
    refuse(socket, { status: 431, headers: {} });
    return;
  }
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && name.toLowerCase() !== 'upgrade'
      ? [`${name}: ${rawHeaders[index + 1] ?? ''}\r\n`]
      : [],
  );
  const start = Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`, 'latin1');
  socket.unshift(Buffer.concat([start, head]));
  server.emit('encrypted' in socket ? 'secureConnection' : 'connection', socket);
}
