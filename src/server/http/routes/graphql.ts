/**
 * `/graphql`: what stays in front of Yoga, so that no plugin can skip it. It checks for CSRF, authenticates the caller,
 * counts the request and reads the body within its limit.
 */
import { queueKeyOf } from '../../../auth/caller.js';
import { DirgraphError } from '../../../common/errors.js';
import { andThen, type MaybePromise } from '../../../common/maybe-promise.js';
import { memoizeLast } from '../../../common/memoize.js';
import type { Settings } from '../../../config/settings.js';
import { responseError } from '../../pipeline/errors.js';
import type { GraphQLServer } from '../../pipeline/graphql-server.js';
import { bodyTooLarge } from '../../pipeline/limits.js';
import type { GraphQLRequest } from '../../pipeline/types.js';
import type { GatewayRuntime } from '../../runtime.js';
import { authenticate, authErrorResponse } from '../authenticate.js';
import type { ConcurrencyLimiter } from '../concurrency-limiter.js';
import { mayBeForged } from '../csrf.js';
import { withFastPath } from '../fast-path.js';
import { credentialsOf, publicUrlOf } from '../forwarded.js';
import { isOn } from '../is-on.js';
import { TrackedBody } from '../request-bodies.js';
import { errorResponse, httpError } from '../responses.js';
import { createStandardPath } from '../standard-path.js';
import type { RequestBody } from '../yoga-request.js';
import type { HttpRequest, RouteHandler } from '../types.js';

const MUTATION_BY_GET = responseError('METHOD_NOT_ALLOWED', 'Send a mutation with POST.');
const EVENT_STREAM_NOT_ACCEPTED = responseError(
  'NOT_ACCEPTABLE',
  'A subscription is answered with events. Accept text/event-stream.',
);
const CSRF_MESSAGE =
  'A page on another site may have sent this request. Use POST or the header graphql-require-preflight, and list the page in server.cors.';

// No HTML form can send these types, so a page on another origin cannot POST without a preflight (CSRF).
const BODY_TYPE = /^application\/(json|graphql)(?=\s*(?:[;,]|$))/i;

const parseBodyType = memoizeLast((header: string) => BODY_TYPE.exec(header)?.[0].toLowerCase());
const acceptedStreams = memoizeLast((accept: string) => {
  const events = /(^|,)\s*(text\/event-stream|text\/\*|\*\/\*)\s*(;|,|$)/i.test(accept);
  return { events, any: events || /(^|,)\s*multipart\/(mixed|\*)/i.test(accept) };
});

function decodeBody(body: Buffer): string {
  const text = body.toString();
  return text.startsWith('\uFEFF') ? text.slice(1) : text;
}

export function graphqlRoute(
  runtime: GatewayRuntime,
  settings: Settings,
  { graphqlServer, limiter }: { graphqlServer: GraphQLServer; limiter: ConcurrencyLimiter },
): RouteHandler {
  const { authenticator } = runtime;
  const { server, limits } = settings;
  const allowsDocumentIds = server.trustedDocuments !== undefined;
  const standardPath = createStandardPath(graphqlServer, authenticator, allowsDocumentIds);
  const handleGraphQL = graphqlServer.hasUserPlugins
    ? standardPath
    : withFastPath(standardPath, graphqlServer, authenticator, allowsDocumentIds);

  /** Authenticates the caller, and makes the request object that the pipeline works on. */
  function createRequest(http: HttpRequest): MaybePromise<GraphQLRequest> {
    const { method } = http;
    const streams = acceptedStreams(method === 'HEAD' ? '' : http.header('accept') || '*/*');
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
        subscription: streams.events ? undefined : EVENT_STREAM_NOT_ACCEPTED,
      },
      ignoresDefer: !streams.any,
    }));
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

    const callerKey = queueKeyOf(request.caller, request.credentials);
    const tracked = new TrackedBody(limiter.bodies, callerKey, http.controller);
    try {
      let body: RequestBody | undefined;
      if (type !== undefined) {
        const declaredBytes = Number(http.header('content-length'));
        const bytes = declaredBytes > limits.body ? undefined : await http.readBody(limits.body, tracked);
        if (bytes === undefined) return errorResponse(413, bodyTooLarge(limits));
        tracked.onEnd();
        body = { type, text: decodeBody(bytes) };
      }
      return await limiter.runNextTick(callerKey, body?.text.length ?? http.search.length, () =>
        handleGraphQL(http, request, body),
      );
    } finally {
      tracked.release();
    }
  };
}
