/** The `Request` that Yoga and its plugins get for an `HttpRequest`. */
import { onAbort } from '../../common/on-abort.js';
import { EXCHANGE, type Exchange, type ExchangeRequest } from '../pipeline/exchange.js';
import { ClientDisconnected } from './adapters.js';
import type { HttpRequest } from './types.js';

/** A POST's body. `type` is its media type, in lower case and without parameters. */
export interface RequestBody {
  readonly type: string;
  readonly text: string;
}

interface YogaRequest extends ExchangeRequest {
  /** Call it once the response is complete. The signal then never aborts. */
  finish(): void;
}

type YogaRequestClass = new (
  http: HttpRequest,
  body: RequestBody | undefined,
  exchange: Exchange,
) => YogaRequest;

/** A copy, because Yoga's `Request` writes to its headers. */
function headersOf({ headers: given }: HttpRequest, body: RequestBody | undefined): Record<string, string> {
  const headers = (Symbol.iterator in given ? Object.fromEntries(given) : { ...given }) as Record<
    string,
    string
  >;
  // `Headers` rejects the pseudo-headers of HTTP/2.
  if (':path' in headers)
    for (const name in headers) if (name.startsWith(':')) Reflect.deleteProperty(headers, name);
  // Yoga knows a media type only in lower case.
  if (body && !headers['content-type']?.startsWith(`${body.type};`)) headers['content-type'] = body.type;
  return headers;
}

/** `Base` is Yoga's own `Request`, which is much cheaper than Node's. */
export function defineYogaRequest(Base: typeof Request): YogaRequestClass {
  // The types declare `signal` as a property, though every `Request` has it as a getter.
  const WithoutSignal = Base as new (url: string, init: RequestInit) => Omit<Request, 'signal'>;
  // No `#private` fields: a plugin may pass a Proxy of the request to `setRequest`, through which they cannot be read.
  return class extends WithoutSignal {
    readonly [EXCHANGE]: Exchange;
    /** The `HttpRequest`'s signal, which also aborts at the timeout and serves later requests. Plugins never see it. */
    private source: AbortSignal | undefined;
    private disconnect: AbortController | undefined;
    private stopListening: (() => void) | undefined;

    constructor(http: HttpRequest, body: RequestBody | undefined, exchange: Exchange) {
      const init = { method: body ? 'POST' : 'GET', headers: headersOf(http, body), body: body?.text };
      super(`${exchange.request.origin}/graphql${http.search}`, init);
      this[EXCHANGE] = exchange;
      this.source = http.controller.signal;
    }

    /** Aborts if the client disconnects. PERF: made on demand, as few plugins read it. */
    get signal(): AbortSignal {
      if (this.disconnect) return this.disconnect.signal;
      const disconnect = (this.disconnect = new AbortController());
      const follow = (reason: unknown): void => {
        if (reason instanceof ClientDisconnected) disconnect.abort(reason);
      };
      follow(this.source?.reason);
      this.stopListening = onAbort(this.source, follow);
      return disconnect.signal;
    }

    finish(): void {
      this.source = undefined;
      this.stopListening?.();
    }
  };
}
