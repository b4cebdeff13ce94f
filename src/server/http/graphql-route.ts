/** GraphQL over HTTP. Yoga speaks the protocol, and hands each operation to the runner. */
import { GraphQLError } from 'graphql';
import { createYoga, type Plugin } from 'graphql-yoga';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { DirgraphError } from '../../ldap/errors.js';
import { type AnswerError, presentErrors } from '../execution/errors.js';
import { bodyTooLarge, readWithin } from '../execution/limits.js';
import {
  type Answer,
  type Call,
  createRunner,
  type Events,
  NOT_LET_IN,
  type Params,
  type Runner,
} from '../execution/runner.js';
import type { Stack } from '../stack.js';
import { identify, isLetIn, turnAway } from './admission.js';
import { mayBeForged } from './cross-origin.js';
import { acceptsEvents, eventStream } from './event-stream.js';
import { errorReply, type Incoming, refuse, type Reply, type Route } from './exchange.js';
import { credentialsOf, publicUrlOf } from './forwarded.js';
import { type DocumentRequest, readTrustedDocuments, type TrustedDocuments } from './trusted-documents.js';

interface Turn {
  readonly call: Call;
  /** From the URL, where Yoga does not look for it. */
  readonly documentId: string | null;
  outcome?: Answer | Events;
}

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

function fault(code: string, message: string): AnswerError {
  return { message, extensions: { code } };
}

// No form can send these types, so a page elsewhere cannot POST without asking first (CSRF).
const BODY_TYPE = /^application\/(json|graphql)(?=\s*(?:[;,]|$))/i;

function isOn(header: string | undefined): boolean {
  return header !== undefined && /^(1|true|yes|on)$/i.test(header);
}

function refusalsOf(request: Incoming): Call['refusals'] {
  const { method } = request;
  return {
    mutation: method === 'POST' ? undefined : MUTATION_BY_GET,
    subscription:
      method !== 'HEAD' && acceptsEvents(request.header('accept') || '*/*') ? undefined : NO_EVENTS,
  };
}

/** GraphQL over HTTP, section 6.4: only the newer media type gives a refusal a status of its own. */
function statusOf(answer: Answer, contentType: string): number {
  if ('data' in answer) return 200;
  const status = STATUSES[answer.errors?.[0]?.extensions.code ?? ''];
  return status ?? (contentType.startsWith('application/graphql-response+json') ? 400 : 200);
}

/** An error that arose in Yoga, before there was an operation to run. */
function protocolError(error: unknown, log: Logger): Error {
  if (error instanceof GraphQLError) return error;
  if (error instanceof SyntaxError) {
    const extensions = { code: 'BAD_REQUEST', http: { status: 400 } };
    return new GraphQLError('The variables or extensions in the URL are not JSON.', { extensions });
  }
  const [masked] = presentErrors([error], log);
  return new GraphQLError(masked?.message ?? '', {
    extensions: { ...masked?.extensions, http: { status: 500 } },
  });
}

function runWith(run: Runner, trusted: TrustedDocuments | undefined): Plugin<object, { turn: Turn }> {
  return {
    onParams({ params, context: { turn }, setParams, setParamsHandler }) {
      const asked: DocumentRequest = { documentId: turn.documentId, ...params };
      const query = trusted?.(asked);
      if (trusted) {
        const { variables, operationName } = params;
        setParams({ query: query ?? '', variables, operationName });
      }
      setParamsHandler(async ({ params }) => {
        const refusal = turn.call.loginOnly ? NOT_LET_IN : NOT_TRUSTED;
        // By now Yoga has checked that there is a query.
        turn.outcome =
          trusted && query === undefined ? { errors: [refusal] } : await run(params as Params, turn.call);
        // Yoga only serialises the errors, which are already in their final form.
        return ('events' in turn.outcome ? {} : turn.outcome) as never;
      });
    },
  };
}

export function graphqlRoute(stack: Stack, settings: Settings, log: Logger): Route {
  const { authenticator } = stack;
  const { server, limits } = settings;
  const trusted =
    server.trustedDocuments === undefined ? undefined : readTrustedDocuments(server.trustedDocuments);
  const yoga = createYoga<{ turn: Turn }>({
    plugins: [runWith(createRunner(stack, settings, log), trusted)],
    maskedErrors: { maskError: (error) => protocolError(error, log) },
    cors: false,
    graphiql: false,
    landingPage: false,
    logging: false,
    multipart: false,
    parserAndValidationCache: false,
  });

  async function answer(request: Incoming, call: Call, type?: string, body?: string): Promise<Reply> {
    const turn: Turn = {
      call,
      documentId: trusted ? new URLSearchParams(request.search).get('documentId') : null,
    };
    const headers = { accept: request.header('accept') || '*/*', ...(type && { 'content-type': type }) };
    const init = { method: body === undefined ? 'GET' : 'POST', headers, body };
    const response = await yoga.fetch(`http://gateway/graphql${request.search}`, init, { turn });
    // Read in any case, or Yoga would go on pinging a stream that nobody holds.
    const text = await response.text();
    const { outcome } = turn;
    if (outcome && 'events' in outcome) return eventStream(outcome.events);
    const refusal = outcome && !('data' in outcome) ? outcome.errors?.[0] : undefined;
    // A subscription that failed to start still holds its place.
    if (refusal) call.controller.abort();
    const turnedAway = refusal && turnAway(request, refusal, authenticator);
    if (turnedAway) return turnedAway;
    if (response.status === 406) {
      return refuse(406, 'BAD_REQUEST', 'Accept application/graphql-response+json or application/json.');
    }
    const contentType = response.headers.get('content-type') ?? '';
    // Yoga would answer 200 to some requests that hold no operation at all.
    const status = outcome ? statusOf(outcome, contentType) : Math.max(response.status, 400);
    return {
      status,
      headers: {
        'content-type': contentType,
        'cache-control': 'no-store',
        ...(status === 405 && { allow: 'POST' }),
      },
      body: text,
      errorCodes: outcome?.errors?.map((error) => error.extensions.code),
    };
  }

  async function callOf(request: Incoming): Promise<Call> {
    const credentials = credentialsOf(request, server);
    const caller = await identify(request, credentials, authenticator);
    return {
      caller,
      credentials,
      fresh: isOn(request.header('x-dirgraph-fresh')),
      explain: isOn(request.header('x-dirgraph-explain')),
      origin: publicUrlOf(request, server),
      controller: request.controller,
      loginOnly: !isLetIn(caller, authenticator),
      refusals: refusalsOf(request),
    };
  }

  return async (request) => {
    const isPost = request.method === 'POST';
    const type = BODY_TYPE.exec(request.header('content-type') ?? '')?.[0].toLowerCase();
    if (isPost && type === undefined)
      return refuse(415, 'BAD_REQUEST', 'Send the body with Content-Type: application/json.');
    if (!isPost && mayBeForged(request, settings)) return refuse(403, 'FORBIDDEN', FORGED);
    let call: Call;
    try {
      call = await callOf(request);
    } catch (error) {
      const turnedAway = error instanceof DirgraphError && turnAway(request, error, authenticator);
      if (turnedAway) return turnedAway;
      throw error;
    }
    if (!isPost) return answer(request, call);
    const declared = Number(request.header('content-length'));
    const body = declared > limits.body ? undefined : await readWithin(request.body(), limits.body);
    if (body === undefined) return errorReply(413, bodyTooLarge(limits));
    return answer(request, call, type, body.toString().replace(/^\uFEFF/, ''));
  };
}
