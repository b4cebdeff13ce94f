/**
 * `/graphql`: what HTTP adds around the pipeline. It checks for CSRF, authenticates the caller and reads the body
 * before the pipeline runs, and chooses the status afterwards.
 */
import type { Logger } from 'pino';
import { DirgraphError } from '../../../common/errors.js';
import { andThen, type MaybePromise } from '../../../common/maybe-promise.js';
import { memoizeLast } from '../../../common/memoize.js';
import type { Settings } from '../../../config/settings.js';
import { responseError } from '../../pipeline/errors.js';
import { withFastPath } from '../../pipeline/fast-path.js';
import { bodyTooLarge } from '../../pipeline/limits.js';
import type { GraphQLRequest, GraphQLResponse, Pipeline } from '../../pipeline/types.js';
import { createYogaHandler, type HttpInput, type SerializedResult } from '../../pipeline/yoga.js';
import type { GatewayRuntime } from '../../runtime.js';
import { authenticate, authErrorResponse } from '../authenticate.js';
import type { ConcurrencyLimiter } from '../concurrency-limiter.js';
import { mayBeForged } from '../csrf.js';
import { credentialsOf, publicUrlOf } from '../forwarded.js';
import { errorResponse, httpError } from '../responses.js';
import { acceptsEventStream, eventStreamResponse } from '../sse.js';
import type { HttpRequest, HttpResponse, RouteHandler } from '../types.js';

const MUTATION_BY_GET = responseError('METHOD_NOT_ALLOWED', 'Send a mutation with POST.');
const EVENT_STREAM_NOT_ACCEPTED = responseError(
  'NOT_ACCEPTABLE',
  'A subscription is answered with events. Accept text/event-stream.',
);
const CSRF_MESSAGE =
  'A page on another site may have sent this request. Use POST or the header graphql-require-preflight, and list the page in server.cors.';

/** The status of a request that was rejected before execution, whatever the media type. */
const STATUS_BY_CODE: Partial<Record<string, number>> = {
  FORBIDDEN: 403,
  METHOD_NOT_ALLOWED: 405,
  NOT_ACCEPTABLE: 406,
  INTERNAL_SERVER_ERROR: 500,
  DIRECTORY_UNAVAILABLE: 503,
  TIMEOUT: 503,
};

// No HTML form can send these types, so a page on another origin cannot POST without a preflight (CSRF).
const BODY_TYPE = /^application\/(json|graphql)(?=\s*(?:[;,]|$))/i;

const parseBodyType = memoizeLast((header: string) => BODY_TYPE.exec(header)?.[0].toLowerCase());
const acceptsEvents = memoizeLast(acceptsEventStream);

function isOn(header: string | undefined): boolean {
  return header !== undefined && /^(1|true|yes|on)$/i.test(header);
}

function decodeBody(body: Buffer): string {
  const text = body.toString();
  return text.startsWith('\uFEFF') ? text.slice(1) : text;
}

function acceptHeader(http: HttpRequest): string {
  return http.header('accept') || '*/*';
}

/** GraphQL over HTTP, section 6.4: an invalid request is 400 only with `application/graphql-response+json`. */
function statusFor(response: GraphQLResponse, contentType: string): number {
  if ('data' in response) return 200;
  const status = STATUS_BY_CODE[response.errors?.[0]?.extensions.code ?? ''];
  return status ?? (contentType.startsWith('application/graphql-response+json') ? 400 : 200);
}

export function graphqlRoute(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  { pipeline, limiter }: { pipeline: Pipeline; limiter: ConcurrencyLimiter },
): RouteHandler {
  const { authenticator } = runtime;
  const { server, limits } = settings;
  const allowsDocumentIds = server.trustedDocuments !== undefined;
  const options = { pipeline, allowsDocumentIds, log };
  const handleGraphQL = withFastPath(createYogaHandler(options), options);

  /** Authenticates the caller, and makes the request object that the pipeline works on. */
  function createRequest(http: HttpRequest): MaybePromise<GraphQLRequest> {
    const { method } = http;
    const credentials = credentialsOf(http, server);
    return andThen(authenticate(http, credentials, authenticator), (caller) => ({
      params: {},
      // Yoga does not look for it in the URL.
      urlDocumentId: allowsDocumentIds ? new URLSearchParams(http.search).get('documentId') : undefined,
      caller,
      credentials,
      fresh: isOn(http.header('x-dirgraph-fresh')),
      explain: isOn(http.header('x-dirgraph-explain')),
      origin: publicUrlOf(http, server),
      controller: http.controller,
      loginOnly: !authenticator.isAllowed(caller),
      unsupportedOperations: {
        mutation: method === 'POST' ? undefined : MUTATION_BY_GET,
        subscription:
          method !== 'HEAD' && acceptsEvents(acceptHeader(http)) ? undefined : EVENT_STREAM_NOT_ACCEPTED,
      },
    }));
  }

  function toHttpResponse(http: HttpRequest, serialized: SerializedResult): HttpResponse {
    const { result, contentType, body } = serialized;
    if (result && 'events' in result) return eventStreamResponse(result.events);
    const rejection = result && !('data' in result) ? result.errors?.[0] : undefined;
    // A subscription that failed to start counts towards limits.subscriptions until its signal aborts.
    if (rejection) http.controller.abort();
    const authResponse = rejection && authErrorResponse(http, rejection, authenticator);
    if (authResponse) return authResponse;
    if (serialized.status === 406) {
      return httpError(406, 'BAD_REQUEST', 'Accept application/graphql-response+json or application/json.');
    }
    // Yoga would answer 200 to some requests that hold no operation at all.
    const status = result ? statusFor(result, contentType) : Math.max(serialized.status, 400);
    const headers = { 'content-type': contentType, 'cache-control': 'no-store' };
    return {
      status,
      headers: status === 405 ? { ...headers, allow: 'POST' } : headers,
      body,
      errorCodes: result?.errors?.map((error) => error.extensions.code),
    };
  }

  return async (http) => {
    const isPost = http.method === 'POST';
    const type = isPost ? parseBodyType(http.header('content-type') ?? '') : undefined;
    if (isPost && type === undefined)
      return httpError(415, 'BAD_REQUEST', 'Send the body with Content-Type: application/json.');
    if (!isPost && mayBeForged(http, settings)) return httpError(403, 'FORBIDDEN', CSRF_MESSAGE);

    let request: GraphQLRequest;
    try {
      const created = limiter.run(() => createRequest(http));
      request = created instanceof Promise ? await created : created;
    } catch (error) {
      const authResponse = error instanceof DirgraphError && authErrorResponse(http, error, authenticator);
      if (authResponse) return authResponse;
      throw error;
    }

    let body: HttpInput['body'];
    if (type !== undefined) {
      const declaredBytes = Number(http.header('content-length'));
      const bytes = declaredBytes > limits.body ? undefined : await http.readBody(limits.body);
      if (bytes === undefined) return errorResponse(413, bodyTooLarge(limits));
      body = { type, text: decodeBody(bytes) };
    }

    const input = { accept: acceptHeader(http), search: http.search, body };
    return await limiter.runNextTick(() =>
      andThen(handleGraphQL(input, request), (serialized) => toHttpResponse(http, serialized)),
    );
  };
}
