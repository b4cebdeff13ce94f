/**
 * GraphQL over HTTP, by Yoga: it reads the parameters from the URL or the body, negotiates the media type, and
 * serializes the response. It has no schema and executes nothing: one plugin passes the parameters to the pipeline.
 */
import { GraphQLError } from 'graphql';
import { createYoga, type Plugin } from 'graphql-yoga';
import type { Logger } from 'pino';
import type { MaybePromise } from '../../common/maybe-promise.js';
import { maskErrors } from './errors.js';
import type { GraphQLParams, GraphQLRequest, Pipeline, PipelineResult } from './types.js';

/** The parts of an HTTP request that hold the GraphQL parameters and choose the media type. */
export interface HttpInput {
  readonly accept: string;
  /** The URL's query string with its "?", or empty. */
  readonly search: string;
  /** A GET has none. */
  readonly body?: { readonly type: string; readonly text: string } | undefined;
}

export interface SerializedResult {
  /** Undefined if the HTTP request was malformed, and so never reached the pipeline. */
  readonly result: PipelineResult | undefined;
  /** Yoga's status, which matters for a request that it rejected. The route chooses the status for a result. */
  readonly status: number;
  readonly contentType: string;
  /** Unused for a subscription. */
  readonly body: string | Buffer;
}

/** Sets `request.params` from the input, runs the pipeline, and serializes its result. */
export type GraphQLHandler = (input: HttpInput, request: GraphQLRequest) => MaybePromise<SerializedResult>;

export interface YogaOptions {
  readonly pipeline: Pipeline;
  /** Whether a request may name a trusted document instead of sending a query. */
  readonly allowsDocumentIds: boolean;
  readonly log: Logger;
}

export interface YogaHandler {
  readonly handle: GraphQLHandler;
  /** The Content-Type of a successful response to this Accept header. Empty if Yoga accepts none of its types. */
  readonly negotiate: (accept: string) => Promise<string>;
}

/** Yoga's server context. `negotiate` passes no request; the plugin leaves the pipeline's result in it. */
interface ServerContext {
  readonly exchange: { readonly request: GraphQLRequest | undefined; result?: PipelineResult };
}

const PROBE = { search: '', body: { type: 'application/json', text: '{"query":"{}"}' } };

/** Masks an error that arose in Yoga, before the request reached the pipeline. */
function maskYogaError(error: unknown, log: Logger): Error {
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

function usePipeline({ pipeline, allowsDocumentIds }: YogaOptions): Plugin<object, ServerContext> {
  return {
    onParams({ params, context: { exchange }, setParams, setParamsHandler }) {
      const { variables, operationName } = params;
      // Yoga goes on to check the parameters, and would reject a request that has no query.
      if (allowsDocumentIds) setParams({ query: '', variables, operationName });
      setParamsHandler(async () => {
        const { request } = exchange;
        if (!request) return { data: {} };
        request.params = params as GraphQLParams;
        exchange.result = await pipeline(request);
        // Yoga only serializes the errors, which are already formatted.
        return ('events' in exchange.result ? {} : exchange.result) as never;
      });
    },
  };
}

export function createYogaHandler(options: YogaOptions): YogaHandler {
  const yoga = createYoga<ServerContext>({
    plugins: [usePipeline(options)],
    maskedErrors: { maskError: (error) => maskYogaError(error, options.log) },
    cors: false,
    graphiql: false,
    landingPage: false,
    logging: false,
    multipart: false,
    parserAndValidationCache: false,
  });

  async function handle(
    { accept, search, body }: HttpInput,
    request?: GraphQLRequest,
  ): Promise<SerializedResult> {
    const exchange: ServerContext['exchange'] = { request };
    const headers = { accept, ...(body && { 'content-type': body.type }) };
    const init = { method: body ? 'POST' : 'GET', headers, body: body?.text };
    const response = await yoga.fetch(`http://gateway/graphql${search}`, init, { exchange });
    // Read even if it goes unused, or Yoga would keep pinging an event stream that has no reader.
    const text = await response.text();
    const contentType = response.headers.get('content-type') ?? '';
    return { result: exchange.result, status: response.status, contentType, body: text };
  }

  return {
    handle,
    async negotiate(accept) {
      const { status, contentType } = await handle({ ...PROBE, accept });
      return status === 200 ? contentType : '';
    },
  };
}
