/** The two ways in: node:http and fetch. Neither decides anything. */
import type { RequestListener } from 'node:http';
import { DirgraphError } from '../../ldap/errors.js';
import type { Incoming, Reply } from './exchange.js';

/** Never rejects. */
export type Handler = (request: Incoming) => Promise<Reply>;

export class HungUp extends DirgraphError {
  constructor() {
    super('TIMEOUT', 'The client stopped waiting for the answer.');
  }
}

export function toListener(handle: Handler): RequestListener {
  return (request, response) => {
    const controller = new AbortController();
    response.on('close', () => {
      if (!response.writableEnded) controller.abort(new HungUp());
    });
    const target = request.url ?? '/';
    const path = target.split('?', 1)[0] ?? '';
    void handle({
      method: request.method ?? 'GET',
      scheme: 'encrypted' in request.socket ? 'https' : 'http',
      host: request.headers.host ?? '',
      path,
      search: target.slice(path.length),
      header: (name) => request.headers[name]?.toString(),
      body: () => request.iterator({ destroyOnReturn: false }),
      controller,
    }).then(({ status, headers, body }) => {
      // A client that is still sending a refused body would get a reset in place of the reply.
      request.resume();
      const length = body === undefined ? undefined : { 'content-length': Buffer.byteLength(body) };
      response.writeHead(status, { ...headers, ...length }).end(body);
    });
  };
}

export function toFetch(handle: Handler): (request: Request) => Promise<Response> {
  return async (request) => {
    const url = new URL(request.url);
    const controller = new AbortController();
    const hangUp = (): void => controller.abort(new HungUp());
    if (request.signal.aborted) hangUp();
    request.signal.addEventListener('abort', hangUp);
    const { status, headers, body } = await handle({
      method: request.method,
      scheme: url.protocol.slice(0, -1),
      host: request.headers.get('host') ?? url.host,
      path: url.pathname,
      search: url.search,
      header: (name) => request.headers.get(name) ?? undefined,
      body: () => request.body ?? [],
      controller,
    });
    request.signal.removeEventListener('abort', hangUp);
    const content = Buffer.isBuffer(body) ? new Uint8Array(body) : body;
    return new Response(request.method === 'HEAD' ? null : content, { status, headers });
  };
}
