/** What Express and its like have done to a request before the gateway gets it. */
import type { IncomingMessage } from 'node:http';

type Mounted = IncomingMessage & { readonly baseUrl?: unknown; readonly body?: unknown };

/** A mount may hold parameters, and so a client's text. It must not make a redirect lead to another host. */
export function prefixOf({ baseUrl }: Mounted): string {
  if (typeof baseUrl !== 'string' || baseUrl === '') return '';
  return `/${baseUrl.replace(/^\/+/, '').replaceAll('\\', '%5C')}`;
}

/** The body of a request whose stream a parser has read to its end. */
export function parsedBodyOf({ body, headers }: Mounted): Buffer {
  if (Buffer.isBuffer(body)) return body;
  if (body !== undefined) return Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  if (headers['transfer-encoding'] === undefined && !Number(headers['content-length']))
    return Buffer.alloc(0);
  throw new Error(
    "The request's body was read before the gateway got it. Mount the gateway before the body parser, or leave the body in request.body.",
  );
}
