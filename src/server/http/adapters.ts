/** Adapts node:http and the Fetch API to `HttpRequest` and `HttpResponse`. */
import type { IncomingMessage, OutgoingHttpHeaders, RequestListener, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { DirgraphError, hasCode } from '../../common/errors.js';
import { onAbort, unlessAborted } from '../../common/on-abort.js';
import { MAX_RESPONSE_BYTES, readUpTo } from '../pipeline/limits.js';
import { ByteQuota } from './byte-quota.js';
import type { BodyProgress, HttpHandler, HttpRequest } from './types.js';
import { parsedBodyOf, mountPathOf } from './mounting.js';

export class ClientDisconnected extends DirgraphError {
  constructor() {
    super('TIMEOUT', 'The client stopped waiting for the answer.');
  }
}

/** PERF: reads the body through 'data' events. `for await` costs as much as a whole warm query. */
function readBody(
  request: IncomingMessage,
  maxBytes: number,
  progress: BodyProgress,
  signal: AbortSignal,
): MaybePromise<Buffer | undefined> {
  if (request.readableEnded) {
    const body = parsedBodyOf(request);
    return body.length > maxBytes ? undefined : body;
  }
  if (request.destroyed) throw new ClientDisconnected();
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    let stopListening: (() => void) | undefined;
    // The rest of the body is discarded as it arrives.
    const stop = (): void => {
      request.off('data', onData);
      stopListening?.();
      chunks.length = 0;
    };
    const onData = (chunk: Buffer): void => {
      length += chunk.length;
      if (length > maxBytes) {
        resolve(undefined);
        stop();
        return;
      }
      if (chunks.push(chunk) === 1 && length === Number(request.headers['content-length'])) return;
      stopListening ??= onAbort(signal, (reason) => {
        reject(reason);
        stop();
      });
      progress.onChunk(chunk.length);
    };
    request.on('data', onData);
    request.on('end', () => {
      resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
      if (stopListening) stop();
    });
    request.on('close', () => {
      if (!request.readableEnded) reject(new ClientDisconnected());
    });
  });
}

/** The chunks of a Fetch request's body, until the signal aborts. Each is reported to `progress`. */
async function* chunksOf(
  body: Request['body'],
  progress: BodyProgress,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const reader = (body as ReadableStream<Uint8Array> | null)?.getReader();
  if (!reader) return;
  try {
    for (let next; !(next = await unlessAborted(reader.read(), signal)).done;) {
      progress.onChunk(next.value.length);
      yield next.value;
    }
  } finally {
    reader.cancel().catch(() => undefined);
  }
}

/** A smaller response fits in the kernel's buffers, or nearly. */
const LARGE_RESPONSE_BYTES = 256 * 1024;

/** Counts a response until its client has read it. To evict it, the connection is closed. */
function trackUnread(quota: ByteQuota, response: ServerResponse, bytes: number, clientKey: string): void {
  if (response.destroyed) return;
  const allocation = { bytes: 0, clientKey, evict: () => void response.destroy() };
  response.once('close', () => quota.release(allocation));
  // One response alone is never evicted, however large.
  quota.add(allocation, Math.min(bytes, MAX_RESPONSE_BYTES / 2));
}

export function toListener(handle: HttpHandler): RequestListener {
  // PERF: a connection reuses its last request's AbortController, unless that was aborted. Creating one for each
  // request costs 16% of the throughput of a small warm query.
  const idleControllers = new WeakMap<Socket, AbortController | undefined>();
  const unread = new ByteQuota(MAX_RESPONSE_BYTES);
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
    const http: HttpRequest = {
      method: request.method ?? 'GET',
      scheme: 'encrypted' in socket ? 'https' : 'http',
      host: request.headers.host ?? '',
      prefix: mountPathOf(request),
      path,
      search: target.slice(path.length),
      header: (name) => request.headers[name]?.toString(),
      headers: request.headers,
      peer: socket.remoteAddress,
      readBody: (maxBytes, progress) => readBody(request, maxBytes, progress, controller.signal),
      controller,
    };
    void handle(http).then(({ status, headers, cookies, body }) => {
      if (cookies) response.appendHeader('set-cookie', cookies);
      // A client that is still sending a rejected body would get a TCP reset in place of the response.
      request.resume();
      if (body instanceof Readable) {
        pipeBody(body, response.writeHead(status, headers));
        return;
      }
      const fields: OutgoingHttpHeaders = Object.assign({}, headers);
      const bytes = body === undefined ? 0 : (fields['content-length'] = Buffer.byteLength(body));
      if (!request.complete && hasCode(controller.signal.reason, 'TIMEOUT')) fields.connection = 'close';
      response.writeHead(status, fields).end(body);
      if (bytes >= LARGE_RESPONSE_BYTES)
        trackUnread(unread, response, bytes, `${http.callerKey ?? ''} ${http.peer ?? ''}`);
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
      readBody: (maxBytes, progress) =>
        readUpTo(chunksOf(request.body, progress, controller.signal), maxBytes),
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

/**
 * Sends a streamed body, and closes each side with the other. An error only means that the client has disconnected.
 *
 * PERF: `stream.pipeline` would keep several kilobytes of listeners for each open subscription.
 */
function pipeBody(body: Readable, response: ServerResponse): void {
  const close = (): void => {
    body.destroy();
    if (!body.readableEnded) response.destroy();
  };
  body.on('error', close).on('close', close);
  response.on('error', close).on('close', close);
  if (response.destroyed || body.destroyed) close();
  else body.pipe(response);
}
