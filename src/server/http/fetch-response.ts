/** Turns the `Response` of Yoga or of a plugin into an `HttpResponse`. */
import { Readable } from 'node:stream';
import type { HttpResponse } from './types.js';

/** How long a client that reads nothing, or is gone, keeps its connection. */
export const MAX_STALL_MS = 60_000;

/** The adapter frames the body itself, and cookies have a list of their own. */
const DROPPED_HEADERS = new Set(['connection', 'transfer-encoding', 'content-length', 'set-cookie']);

export function isStreamType(contentType: string): boolean {
  return contentType.startsWith('text/event-stream') || contentType.startsWith('multipart/');
}

/** Reads the next chunk only when the client has taken the last, so a slow client holds up the source. */
function toReadable(body: ReadableStream<Uint8Array>): Readable {
  const reader = body.getReader();
  let stallTimer: NodeJS.Timeout | undefined;
  return new Readable({
    read() {
      clearTimeout(stallTimer);
      reader.read().then(
        (next) => {
          if (this.destroyed) return;
          stallTimer = setTimeout(() => this.destroy(), MAX_STALL_MS).unref();
          this.push(next.done ? null : next.value);
        },
        (error: unknown) => this.destroy(error as Error),
      );
    },
    destroy(error, done) {
      clearTimeout(stallTimer);
      // Not awaited: it settles only after the pending read, which ends when the request is aborted on 'close'.
      reader.cancel().catch(() => undefined);
      done(error);
    },
  });
}

function headOf({ status, headers: given }: Response): HttpResponse & { headers: Record<string, string> } {
  const headers: Record<string, string> = {};
  given.forEach((value, name) => {
    const key = name.toLowerCase();
    if (!DROPPED_HEADERS.has(key)) headers[key] = value;
  });
  // Yoga sends these two with every event stream. "none" is no coding, and "no-cache" still lets a cache store it.
  if (headers['content-encoding'] === 'none') delete headers['content-encoding'];
  if (headers['content-type'] === 'text/event-stream') delete headers['cache-control'];
  headers['cache-control'] ??= 'no-store';
  const cookies = given.getSetCookie();
  return cookies.length > 0 ? { status, headers, cookies } : { status, headers };
}

export async function bufferedResponse(
  response: Response,
  errorCodes: HttpResponse['errorCodes'],
): Promise<HttpResponse> {
  // PERF: Yoga's own `Response` gives a `Buffer` here, which needs no copy.
  const bytes: ArrayBuffer | Buffer = await response.arrayBuffer();
  const body = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes);
  const { status, headers, cookies } = headOf(response);
  return { status, headers, cookies, body: body.length > 0 ? body : undefined, errorCodes };
}

export function streamedResponse(response: Response): HttpResponse {
  const head = headOf(response);
  const { headers } = head;
  if (headers['content-type'] === 'text/event-stream') headers['content-type'] += '; charset=utf-8';
  if (headers['cache-control'] === 'no-store') headers['cache-control'] += ', no-transform';
  // Or nginx would hold chunks back until its buffer is full.
  headers['x-accel-buffering'] = 'no';
  const { body } = response;
  return { ...head, body: body ? toReadable(body) : undefined };
}
