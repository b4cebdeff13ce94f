/** The GraphQL route: the guards around each operation, and the status of its answer. */
import type { Logger } from 'pino';
import { memoizeLast } from '../../../common/memoize.js';
import type { Settings } from '../../../config/settings.js';
import { andThen, type MaybePromise } from '../../../common/maybe-promise.js';
import { DirgraphError } from '../../../common/errors.js';
import type { ResponseError } from '../../pipeline/errors.js';
import { bodyTooLarge } from '../../pipeline/limits.js';
import {
  type GraphQLResponse,
  type RequestOptions,
  createRunner,
  NOT_LET_IN,
} from '../../pipeline/runner.js';
import type { GatewayRuntime } from '../../runtime.js';
import { identify, isAllowed, authErrorResponse } from '../authenticate.js';
import type { ConcurrencyLimiter } from '../concurrency-limiter.js';
import { mayBeForged } from '../cross-origin.js';
import { acceptsEvents, eventStream } from '../sse.js';
import { errorResponse, type HttpRequest, refuse, type HttpResponse, type RouteHandler } from '../types.js';
import { credentialsOf, publicUrlOf } from '../forwarded.js';
import { createProtocol, type Handling, type Message, type Written } from '../protocol.js';
import { readTrustedDocuments } from '../trusted-documents.js';

const MUTATION_BY_GET = fault('METHOD_NOT_ALLOWED', 'Send a mutation with POST.');
const NO_EVENTS = fault(
  'NOT_ACCEPTABLE',
  'A subscription is answered with events. Accept text/event-stream.',
);
const NOT_TRUSTED = fault(
  'FORBIDDEN',
  'Only trusted documents run here, and this is not one. Add it to server.trustedDocuments.',
);
const FORGED =
  'A page on another site may have sent this request. Use POST or the header graphql-require-preflight, and list the page in server.cors.';

/** What an operation that was refused before it ran is answered with, whatever the media type. */
const STATUSES: Partial<Record<string, number>> = {
  FORBIDDEN: 403,
  METHOD_NOT_ALLOWED: 405,
  NOT_ACCEPTABLE: 406,
  INTERNAL_SERVER_ERROR: 500,
  DIRECTORY_UNAVAILABLE: 503,
  TIMEOUT: 503,
};

function fault(code: string, message: string): ResponseError {
  return { message, extensions: { code } };
}

// No form can send these types, so a page elsewhere cannot POST without asking first (CSRF).
const BODY_TYPE = /^application\/(json|graphql)(?=\s*(?:[;,]|$))/i;

const bodyTypeOf = memoizeLast((header: string) => BODY_TYPE.exec(header)?.[0].toLowerCase());
const takesEvents = memoizeLast(acceptsEvents);

function isOn(header: string | undefined): boolean {
  return header !== undefined && /^(1|true|yes|on)$/i.test(header);
}

function textOf(body: Buffer): string {
  const text = body.toString();
  return text.startsWith('\uFEFF') ? text.slice(1) : text;
}

function refusalsOf(request: HttpRequest): RequestOptions['refusals'] {
  const { method } = request;
  return {
    mutation: method === 'POST' ? undefined : MUTATION_BY_GET,
    subscription: method !== 'HEAD' && takesEvents(request.header('accept') || '*/*') ? undefined : NO_EVENTS,
  };
}

/** GraphQL over HTTP, section 6.4: only the newer media type gives a refusal a status of its own. */
function statusOf(answer: GraphQLResponse, contentType: string): number {
  if ('data' in answer) return 200;
  const status = STATUSES[answer.errors?.[0]?.extensions.code ?? ''];
  return status ?? (contentType.startsWith('application/graphql-response+json') ? 400 : 200);
}

export function graphqlRoute(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  limiter: ConcurrencyLimiter,
): RouteHandler {
  const { authenticator } = runtime;
  const { server, limits } = settings;
  const trusted =
    server.trustedDocuments === undefined ? undefined : readTrustedDocuments(server.trustedDocuments);
  const run = createRunner(runtime, settings, log);
  const speak = createProtocol(log);

  function handlingOf({ search }: HttpRequest, options: RequestOptions): Handling {
    if (!trusted) return { perform: (params) => run(params, options) };
    // Yoga does not look for it in the URL.
    const documentId = new URLSearchParams(search).get('documentId');
    const refusal = { errors: [options.loginOnly ? NOT_LET_IN : NOT_TRUSTED] };
    return {
      queryOf: (asked) => trusted({ documentId, ...asked }) ?? '',
      perform: (params) => (params.query === '' ? refusal : run(params, options)),
    };
  }

  function replyOf(request: HttpRequest, written: Written): HttpResponse {
    const { outcome, contentType, text } = written;
    if (outcome && 'events' in outcome) return eventStream(outcome.events);
    const refusal = outcome && !('data' in outcome) ? outcome.errors?.[0] : undefined;
    // A subscription that failed to start still holds its place.
    if (refusal) request.controller.abort();
    const turnedAway = refusal && authErrorResponse(request, refusal, authenticator);
    if (turnedAway) return turnedAway;
    if (written.status === 406) {
      return refuse(406, 'BAD_REQUEST', 'Accept application/graphql-response+json or application/json.');
    }
    // Yoga would answer 200 to some requests that hold no operation at all.
    const status = outcome ? statusOf(outcome, contentType) : Math.max(written.status, 400);
    const headers = { 'content-type': contentType, 'cache-control': 'no-store' };
    return {
      status,
      headers: status === 405 ? { ...headers, allow: 'POST' } : headers,
      body: text,
      errorCodes: outcome?.errors?.map((error) => error.extensions.code),
    };
  }

  function answer(
    request: HttpRequest,
    options: RequestOptions,
    body?: Message['body'],
  ): MaybePromise<HttpResponse> {
    const message = { accept: request.header('accept') || '*/*', search: request.search, body };
    return andThen(speak(message, handlingOf(request, options)), (written) => replyOf(request, written));
  }

  function callOf(request: HttpRequest): MaybePromise<RequestOptions> {
    const credentials = credentialsOf(request, server);
    return andThen(identify(request, credentials, authenticator), (caller) => ({
      caller,
      credentials,
      fresh: isOn(request.header('x-dirgraph-fresh')),
      explain: isOn(request.header('x-dirgraph-explain')),
      origin: publicUrlOf(request, server),
      controller: request.controller,
      loginOnly: !isAllowed(caller, authenticator),
      refusals: refusalsOf(request),
    }));
  }

  return async (request) => {
    const isPost = request.method === 'POST';
    const type = bodyTypeOf(request.header('content-type') ?? '');
    if (isPost && type === undefined)
      return refuse(415, 'BAD_REQUEST', 'Send the body with Content-Type: application/json.');
    if (!isPost && mayBeForged(request, settings)) return refuse(403, 'FORBIDDEN', FORGED);
    let options: RequestOptions;
    try {
      const called = limiter.run(() => callOf(request));
      options = called instanceof Promise ? await called : called;
    } catch (error) {
      const turnedAway = error instanceof DirgraphError && authErrorResponse(request, error, authenticator);
      if (turnedAway) return turnedAway;
      throw error;
    }
    if (!isPost || type === undefined) return limiter.runNextTick(() => answer(request, options));
    const declared = Number(request.header('content-length'));
    const body = declared > limits.body ? undefined : await request.body(limits.body);
    if (body === undefined) return errorResponse(413, bodyTooLarge(limits));
    return await limiter.runNextTick(() => answer(request, options, { type, text: textOf(body) }));
  };
}
