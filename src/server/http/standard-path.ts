/** Hands an authenticated request, whose body has been read, to Yoga. */
import type { Authenticator } from '../../auth/authenticator.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { onAbort } from '../../common/on-abort.js';
import { createServerContext, type Exchange } from '../pipeline/exchange.js';
import type { GraphQLServer } from '../pipeline/graphql-server.js';
import type { GraphQLRequest, GraphQLResponse } from '../pipeline/types.js';
import type { Yoga } from '../pipeline/yoga.js';
import { ClientDisconnected } from './adapters.js';
import { bufferedResponse, isStreamType, streamedResponse } from './fetch-response.js';
import { graphqlResponse } from './graphql-response.js';
import { httpError } from './responses.js';
import type { HttpRequest, HttpResponse } from './types.js';

/** A POST's body. `type` is its media type, in lower case and without parameters. */
export interface RequestBody {
  readonly type: string;
  readonly text: string;
}

export type GraphQLHandler = (
  http: HttpRequest,
  request: GraphQLRequest,
  body: RequestBody | undefined,
) => MaybePromise<HttpResponse>;

const NOT_ACCEPTABLE = httpError(
  406,
  'BAD_REQUEST',
  'Accept application/graphql-response+json or application/json.',
);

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

/** The response that decides a batch's status: 401 if no operation was allowed, and otherwise 200. */
function summarize({ results = [], batchSize }: Exchange): GraphQLResponse | undefined {
  const needsLogin = (result: GraphQLResponse): boolean =>
    !('data' in result) && result.errors?.[0]?.extensions.code === 'UNAUTHENTICATED';
  if (batchSize === undefined || results.every(needsLogin)) return results[0];
  return { data: null };
}

function errorCodesOf({ results }: Exchange): string[] | undefined {
  if (!results?.some(({ errors }) => errors)) return undefined;
  return results.flatMap(({ errors = [] }) => errors.map(({ extensions }) => extensions.code));
}

export function createStandardPath(
  { yoga, precheck, hasUserPlugins }: GraphQLServer,
  authenticator: Authenticator,
  hasTrustedDocuments: boolean,
): GraphQLHandler {
  // PERF: Yoga is a Proxy that binds a method each time it is read.
  const [handleWithPlugins, handlePrecheck] = [yoga.handleRequest, precheck.handleRequest];
  const { fetchAPI } = yoga;

  /** Yoga's statuses for errors are not the gateway's, and its 406 has no body. */
  async function replaceResponse(
    http: HttpRequest,
    response: Response,
    result: GraphQLResponse,
  ): Promise<Response> {
    const contentType = response.headers.get('content-type') ?? '';
    const ours = graphqlResponse(http, authenticator, result, {
      contentType,
      body: Buffer.from(await response.arrayBuffer()),
    });
    const isAuthError = ours.status === 401 || ours.status === 429;
    const { status, headers, body } = contentType === '' && !isAuthError ? NOT_ACCEPTABLE : ours;
    const replaced = new fetchAPI.Response(body as string | Buffer<ArrayBuffer>, { status, headers });
    // A plugin's own result processor may have set more.
    response.headers.forEach((value, name) => {
      if (!/^content-/i.test(name) && !replaced.headers.has(name)) replaced.headers.append(name, value);
    });
    return replaced;
  }

  async function run(
    handle: Yoga['handleRequest'],
    http: HttpRequest,
    request: GraphQLRequest,
    body: RequestBody | undefined,
  ): Promise<{ response: HttpResponse; exchange: Exchange }> {
    const exchange: Exchange = {
      request,
      operations: [],
      finishResponse(response) {
        // Without an operation or a result, the response is a plugin's own.
        if (exchange.operations.length === 0 && !exchange.results) return response;
        const isUnacceptable = response.status === 406 && !response.headers.has('content-type');
        const result = summarize(exchange);
        return result?.errors || isUnacceptable ? replaceResponse(http, response, result ?? {}) : response;
      },
    };

    // The request's own controller also aborts at the timeout, and later requests on the connection reuse it.
    const disconnect = hasUserPlugins ? new AbortController() : undefined;
    const stopListening = onAbort(disconnect && http.controller.signal, (reason) => {
      if (reason instanceof ClientDisconnected) disconnect?.abort(reason);
    });
    const init = {
      method: body ? 'POST' : 'GET',
      headers: headersOf(http, body),
      body: body?.text,
      signal: disconnect?.signal,
    };
    let isStreaming = false;
    try {
      const fetchRequest = new fetchAPI.Request(`${request.origin}/graphql${http.search}`, init);
      const answer = await handle(fetchRequest, createServerContext(exchange));
      isStreaming = !exchange.results && isStreamType(answer.headers.get('content-type') ?? '');
      if (isStreaming) return { response: streamedResponse(answer), exchange };
      // The operation gave a stream, which a plugin has replaced or the client does not accept.
      if (exchange.operations.length > 0 && !exchange.results) http.controller.abort();
      const errorCodes =
        errorCodesOf(exchange) ?? (answer.status === 406 ? NOT_ACCEPTABLE.errorCodes : undefined);
      return { response: { ...(await bufferedResponse(answer)), errorCodes }, exchange };
    } finally {
      if (!isStreaming) stopListening();
    }
  }

  return async (http, request, body) => {
    if (hasUserPlugins && (request.loginOnly || hasTrustedDocuments)) {
      const { response, exchange } = await run(handlePrecheck, http, request, body);
      if (!exchange.isAdmitted) return response;
    }
    return (await run(handleWithPlugins, http, request, body)).response;
  };
}
