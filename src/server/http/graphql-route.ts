/** GraphQL over HTTP. Yoga speaks the protocol, and hands each operation to the runner. */
import { GraphQLError } from 'graphql';
import { createYoga, type Plugin } from 'graphql-yoga';
import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { presentErrors } from '../execution/errors.js';
import { bodyTooLarge, readWithin } from '../execution/limits.js';
import { type Answer, type Call, NOT_A_QUERY, type Params, type Runner } from '../execution/runner.js';
import { errorReply, type Incoming, refuse, type Reply, type Route } from './exchange.js';

interface Turn {
  readonly call: Call;
  answer?: Answer;
}

// No form can send these types, so a page elsewhere cannot POST without asking first (CSRF).
const BODY_TYPE = /^application\/(json|graphql)(?=\s*(?:[;,]|$))/i;

function isOn(header: string | undefined): boolean {
  return header !== undefined && /^(1|true|yes|on)$/i.test(header);
}

function callOf(request: Incoming, { server }: Settings): Call {
  return {
    fresh: isOn(request.header('x-dirgraph-fresh')),
    explain: isOn(request.header('x-dirgraph-explain')),
    origin: server.publicUrl ?? `${request.scheme}://${request.host}`,
    controller: request.controller,
    queriesOnly: request.method !== 'POST',
  };
}

/** GraphQL over HTTP, section 6.4: only the newer media type gives a refusal a status of its own. */
function statusOf(answer: Answer, contentType: string): number {
  if ('data' in answer) return 200;
  const code = answer.errors?.[0]?.extensions.code;
  if (code === 'INTERNAL_SERVER_ERROR') return 500;
  if (code === NOT_A_QUERY) return 405;
  return contentType.startsWith('application/graphql-response+json') ? 400 : 200;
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

function runWith(run: Runner): Plugin<object, { turn: Turn }> {
  return {
    onParams({ context: { turn }, setParamsHandler }) {
      setParamsHandler(async ({ params }) => {
        // By now Yoga has checked that there is a query.
        turn.answer = await run(params as Params, turn.call);
        // Yoga only serialises the errors, which are already in their final form.
        return turn.answer as never;
      });
    },
  };
}

export function graphqlRoute(run: Runner, settings: Settings, log: Logger): Route {
  const yoga = createYoga<{ turn: Turn }>({
    plugins: [runWith(run)],
    maskedErrors: { maskError: (error) => protocolError(error, log) },
    cors: false,
    graphiql: false,
    landingPage: false,
    logging: false,
    multipart: false,
    parserAndValidationCache: false,
  });

  async function answer(request: Incoming, type?: string, body?: string): Promise<Reply> {
    const turn: Turn = { call: callOf(request, settings) };
    const headers = { accept: request.header('accept') || '*/*', ...(type && { 'content-type': type }) };
    const init = { method: body === undefined ? 'GET' : 'POST', headers, body };
    const response = await yoga.fetch(`http://gateway/graphql${request.search}`, init, { turn });
    if (response.status === 406) {
      return refuse(406, 'BAD_REQUEST', 'Accept application/graphql-response+json or application/json.');
    }
    const contentType = response.headers.get('content-type') ?? '';
    // Yoga would answer 200 to some requests that hold no operation at all.
    const status = turn.answer ? statusOf(turn.answer, contentType) : Math.max(response.status, 400);
    return {
      status,
      headers: {
        'content-type': contentType,
        'cache-control': 'no-store',
        ...(status === 405 && { allow: 'POST' }),
      },
      body: await response.text(),
      errorCodes: turn.answer?.errors?.map((error) => error.extensions.code),
    };
  }

  return async (request) => {
    if (request.method !== 'POST') return answer(request);
    const type = BODY_TYPE.exec(request.header('content-type') ?? '')?.[0].toLowerCase();
    if (type === undefined)
      return refuse(415, 'BAD_REQUEST', 'Send the body with Content-Type: application/json.');
    const most = settings.limits.body;
    const declared = Number(request.header('content-length'));
    const body = declared > most ? undefined : await readWithin(request.body(), most);
    if (body === undefined) return errorReply(413, bodyTooLarge(settings.limits));
    return answer(request, type, body.toString().replace(/^\uFEFF/, ''));
  };
}
