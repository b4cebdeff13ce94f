/** Reads what a framework such as Express has put on a request: the mount path, and a body that it has parsed. */
import type { IncomingMessage } from 'node:http';

type MountedRequest = IncomingMessage & { readonly baseUrl?: unknown; readonly body?: unknown };

/** A mount path may have parameters, and so hold a client's text. That must not make a redirect lead to another host. */
export function mountPathOf({ baseUrl }: MountedRequest): string {
  if (typeof baseUrl !== 'string' || baseUrl === '') return '';
  return `/${baseUrl.replace(/^\/+/, '').replaceAll('\\', '%5C')}`;
}

/** The body of a request whose stream a parser has read to its end. */
export function parsedBodyOf({ body, headers }: MountedRequest): Buffer {
  if (Buffer.isBuffer(body)) return body;
  if (body !== undefined) return Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  if (headers['transfer-encoding'] === undefined && !Number(headers['content-length']))
    return Buffer.alloc(0);
  throw new Error(
    "The request's body was read before the gateway got it. Mount the gateway before the body parser, or leave the body in request.body.",
  );
}
