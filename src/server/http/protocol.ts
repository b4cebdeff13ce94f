/**
 * Reads an operation out of a request, and writes its answer, as GraphQL over HTTP has it. Yoga does that for
 * every form of request but the usual one, for which its Request and Response cost more than a warm query.
 * No guard lies here: both ways lead to the same `Perform`.
 */
import { GraphQLError } from 'graphql';
import { createYoga, type Plugin } from 'graphql-yoga';
import { LRUCache } from 'lru-cache';
import type { Logger } from 'pino';
import { isMap } from '../../config/layer.js';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { maskErrors } from '../pipeline/errors.js';
import { printResponse } from '../../executor/json-writer.js';
import type { GraphQLResponse, ResponseStream, GraphQLParams } from '../pipeline/runner.js';
import type { DocumentRequest } from './trusted-documents.js';

export interface Message {
  readonly accept: string;
  /** With its "?", or empty. */
  readonly search: string;
  /** A GET has none. */
  readonly body?: { readonly type: string; readonly text: string };
}

export interface Handling {
  /** Gives the text to run, where the request may name a document in place of holding one. */
  readonly queryOf?: (asked: DocumentRequest) => string;
  readonly perform: (params: GraphQLParams) => MaybePromise<GraphQLResponse | ResponseStream>;
}

export interface Written {
  /** Absent if the request held no operation. */
  readonly outcome: GraphQLResponse | ResponseStream | undefined;
  /** The protocol's own verdict on the request. */
  readonly status: number;
  readonly contentType: string;
  readonly text: string | Buffer;
}

interface Turn extends Handling {
  outcome?: GraphQLResponse | ResponseStream;
}

const PROBE = { search: '', body: { type: 'application/json', text: '{"query":"{}"}' } };
const ONE_JSON_VALUE = /^application\/(graphql-response\+)?json\b/;

/** An error that arose in Yoga, before there was an operation to run. */
function protocolError(error: unknown, log: Logger): Error {
  if (error instanceof GraphQLError) return error;
  if (error instanceof SyntaxError) {
    const extensions = { code: 'BAD_REQUEST', http: { status: 400 } };
    return new GraphQLError('The variables or extensions in the URL are not JSON.', { extensions });
  }
  const [masked] = maskErrors([error], log);
  return new GraphQLError(masked?.message ?? '', {
    extensions: { ...masked?.extensions, http: { status: 500 } },
  });
}

const handOver: Plugin<object, { turn: Turn }> = {
  onParams({ params, context: { turn }, setParams, setParamsHandler }) {
    const { variables, operationName } = params;
    if (turn.queryOf) setParams({ query: turn.queryOf(params), variables, operationName });
    setParamsHandler(async ({ params }) => {
      // By now Yoga has checked that there is a query.
      turn.outcome = await turn.perform(params as GraphQLParams);
      // Yoga only serialises the errors, which are already in their final form.
      return ('events' in turn.outcome ? {} : turn.outcome) as never;
    });
  },
};

/** Undefined for any body that is not plainly in order: it is for Yoga to take, or to say what is wrong. */
function usualParams(json: string, queryOf: Handling['queryOf']): GraphQLParams | undefined {
  let body: unknown;
  try {
    body = JSON.parse(json);
  } catch {
    return undefined;
  }
  if (!isMap(body)) return undefined;
  for (const name in body) {
    const value = body[name];
    const isText = name === 'query' || name === 'operationName';
    if (!isText && name !== 'variables' && name !== 'extensions') return undefined;
    if (value !== null && !(isText ? typeof value === 'string' : isMap(value))) return undefined;
  }
  const { query = queryOf && '', variables, operationName } = body as Partial<GraphQLParams>;
  return typeof query === 'string'
    ? { query: queryOf?.(body) ?? query, variables, operationName }
    : undefined;
}

export function createProtocol(log: Logger): (message: Message, handling: Handling) => MaybePromise<Written> {
  const yoga = createYoga<{ turn: Turn }>({
    plugins: [handOver],
    maskedErrors: { maskError: (error) => protocolError(error, log) },
    cors: false,
    graphiql: false,
    landingPage: false,
    logging: false,
    multipart: false,
    parserAndValidationCache: false,
  });
  const mediaTypes = new LRUCache<string, string>({ max: 100 });

  async function byYoga({ accept, search, body }: Message, handling: Handling): Promise<Written> {
    const turn: Turn = { ...handling };
    const headers = { accept, ...(body && { 'content-type': body.type }) };
    const init = { method: body ? 'POST' : 'GET', headers, body: body?.text };
    const response = await yoga.fetch(`http://gateway/graphql${search}`, init, { turn });
    // Read in any case, or Yoga would go on pinging a stream that nobody holds.
    const text = await response.text();
    const contentType = response.headers.get('content-type') ?? '';
    return { outcome: turn.outcome, status: response.status, contentType, text };
  }

  /** Yoga is asked once what it answers to this Accept header, so the two ways cannot differ. Empty: not JSON. */
  async function negotiate(accept: string): Promise<string> {
    const { status, contentType } = await byYoga({ ...PROBE, accept }, { perform: () => ({ data: {} }) });
    const mediaType = status === 200 && ONE_JSON_VALUE.test(contentType) ? contentType : '';
    mediaTypes.set(accept, mediaType);
    return mediaType;
  }

  return (message, handling) => {
    const { accept, body } = message;
    const params = body?.type === 'application/json' && usualParams(body.text, handling.queryOf);
    if (!params) return byYoga(message, handling);
    return andThen(mediaTypes.get(accept) ?? negotiate(accept), (contentType) =>
      contentType === ''
        ? byYoga(message, handling)
        : andThen(handling.perform(params), (outcome) => {
            const text = 'events' in outcome ? '' : printResponse(outcome);
            return { outcome, status: 200, contentType, text };
          }),
    );
  };
}
