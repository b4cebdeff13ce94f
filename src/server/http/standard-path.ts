/** Hands an authenticated request, whose body has been read, to Yoga. */
import type { Authenticator } from '../../auth/authenticator.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Exchange } from '../pipeline/exchange.js';
import type { GraphQLServer } from '../pipeline/graphql-server.js';
import type { GraphQLRequest, GraphQLResponse } from '../pipeline/types.js';
import { bufferedResponse, isStreamType, streamedResponse } from './fetch-response.js';
import { graphqlResponse } from './graphql-response.js';
import { httpError } from './responses.js';
import type { HttpRequest, HttpResponse } from './types.js';
import { defineYogaRequest, type RequestBody } from './yoga-request.js';

export type GraphQLHandler = (
  http: HttpRequest,
  request: GraphQLRequest,
  body: RequestBody | undefined,
) => MaybePromise<HttpResponse>;

/** Yoga's `handleRequest`. It needs no context, because `useServerContext` takes that from the request. */
type YogaHandler = (request: Request) => MaybePromise<Response>;

const NOT_ACCEPTABLE = httpError(
  406,
  'BAD_REQUEST',
  'Accept application/graphql-response+json or application/json.',
);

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
  const [handleWithPlugins, handlePrecheck] = [
    yoga.handleRequest as YogaHandler,
    precheck.handleRequest as YogaHandler,
  ];
  const { fetchAPI } = yoga;
  const YogaRequest = defineYogaRequest(fetchAPI.Request);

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
    handle: YogaHandler,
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

    const fetchRequest = new YogaRequest(http, body, exchange);
    let isStreaming = false;
    try {
      const answer = await handle(fetchRequest);
      isStreaming = !exchange.results && isStreamType(answer.headers.get('content-type') ?? '');
      if (isStreaming) return { response: streamedResponse(answer), exchange };
      // The operation gave a stream, which a plugin has replaced or the client does not accept.
      if (exchange.operations.length > 0 && !exchange.results) http.controller.abort();
      const errorCodes =
        errorCodesOf(exchange) ?? (answer.status === 406 ? NOT_ACCEPTABLE.errorCodes : undefined);
      return { response: await bufferedResponse(answer, errorCodes), exchange };
    } finally {
      if (!isStreaming) fetchRequest.finish();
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
