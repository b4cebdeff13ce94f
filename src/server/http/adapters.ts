/** Adapts node:http and the Fetch API to `HttpRequest` and `HttpResponse`. */
import type { IncomingMessage, OutgoingHttpHeaders, RequestListener } from 'node:http';
import type { Socket } from 'node:net';
import { pipeline, Readable } from 'node:stream';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { DirgraphError } from '../../common/errors.js';
import { readUpTo } from '../pipeline/limits.js';
import type { HttpHandler } from './types.js';
import { parsedBodyOf, mountPathOf } from './mounting.js';

export class ClientDisconnected extends DirgraphError {
  constructor() {
    super('TIMEOUT', 'The client stopped waiting for the answer.');
  }
}

/** PERF: reads the body through 'data' events. `for await` costs as much as a whole warm query. */
function readBody(request: IncomingMessage, maxBytes: number): MaybePromise<Buffer | undefined> {
  if (request.readableEnded) {
    const body = parsedBodyOf(request);
    return body.length > maxBytes ? undefined : body;
  }
  if (request.destroyed) throw new ClientDisconnected();
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    request.on('data', (chunk: Buffer) => {
      length += chunk.length;
      if (length > maxBytes) resolve(undefined);
      else chunks.push(chunk);
    });
    request.on('end', () => resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks)));
    request.on('close', () => {
      if (!request.readableEnded) reject(new ClientDisconnected());
    });
  });
}

export function toListener(handle: HttpHandler): RequestListener {
  // PERF: a connection reuses its last request's AbortController, unless that was aborted. Creating one for each
  // request costs 16% of the throughput of a small warm query.
  const idleControllers = new WeakMap<Socket, AbortController | undefined>();
  return (request, response) => {
    const { socket } = request;
    const controller = idleControllers.get(socket) ?? new AbortController();
    idleControllers.set(socket, undefined);
    response.on('close', () => {
      if (!response.writableEnded) controller.abort(new ClientDisconnected());
    });
    const target = request.url ?? '/';
    const queryStart = target.indexOf('?');
    const path = queryStart === -1 ? target : target.slice(0, queryStart);
    void handle({
      method: request.method ?? 'GET',
      scheme: 'encrypted' in socket ? 'https' : 'http',
      host: request.headers.host ?? '',
      prefix: mountPathOf(request),
      path,
      search: target.slice(path.length),
      header: (name) => request.headers[name]?.toString(),
      headers: request.headers,
      peer: socket.remoteAddress,
      readBody: (maxBytes) => readBody(request, maxBytes),
      controller,
    }).then(({ status, headers, cookies, body }) => {
      if (cookies) response.appendHeader('set-cookie', cookies);
      // A client that is still sending a rejected body would get a TCP reset in place of the response.
      request.resume();
      if (body instanceof Readable) {
        // An error on either side only means that the client has disconnected.
        pipeline(body, response.writeHead(status, headers), () => undefined);
        return;
      }
      const fields: OutgoingHttpHeaders = Object.assign({}, headers);
      if (body !== undefined) fields['content-length'] = Buffer.byteLength(body);
      response.writeHead(status, fields).end(body);
      if (!controller.signal.aborted) idleControllers.set(socket, controller);
    });
  };
}

/**
 * Not `Readable.toWeb`: on Node 20 it still enqueues a buffered chunk after the reader has cancelled, and the
 * uncaught ERR_INVALID_STATE ends the process.
 */
function toWebStream(body: Readable): ReadableStream<Uint8Array> {
  const chunks: AsyncIterator<Buffer> = body[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const next = await chunks.next();
      if (next.done) controller.close();
      else controller.enqueue(new Uint8Array(next.value));
    },
    cancel: () => void body.destroy(),
  });
}

export function toFetch(handle: HttpHandler): (request: Request, peer?: string) => Promise<Response> {
  return async (request, peer) => {
    const url = new URL(request.url);
    const controller = new AbortController();
    const onDisconnect = (): void => controller.abort(new ClientDisconnected());
    if (request.signal.aborted) onDisconnect();
    request.signal.addEventListener('abort', onDisconnect);
    const response = await handle({
      method: request.method,
      scheme: url.protocol.slice(0, -1),
      host: request.headers.get('host') ?? url.host,
      prefix: '',
      path: url.pathname,
      search: url.search,
      header: (name) => request.headers.get(name) ?? undefined,
      headers: request.headers,
      // A framework may pass its own context as the second argument.
      peer: typeof peer === 'string' ? peer : undefined,
      readBody: (maxBytes) => readUpTo(request.body ?? [], maxBytes),
      controller,
    });
    const { status, body, cookies = [] } = response;
    const headers = [
      ...Object.entries(response.headers),
      ...cookies.map((each): [string, string] => ['set-cookie', each]),
    ];
    if (body instanceof Readable) {
      return new Response(toWebStream(body), { status, headers });
    }
    request.signal.removeEventListener('abort', onDisconnect);
    const content = Buffer.isBuffer(body) ? new Uint8Array(body) : body;
    return new Response(request.method === 'HEAD' ? null : content, { status, headers });
  };
}
