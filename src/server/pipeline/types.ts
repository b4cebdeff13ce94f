/** What goes into the pipeline, and what comes out. */
import type { OperationTypeNode } from 'graphql';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Json } from '../../executor/json-writer.js';
import type { RequestContextOptions } from '../request-options.js';
import type { ResponseError } from './errors.js';

/** The parameters that a client sends (GraphQL over HTTP, "Request Parameters"). */
export interface GraphQLParams {
  /** Absent only if the client names a trusted document or a persisted query instead. */
  readonly query?: string;
  readonly variables?: Record<string, unknown> | null;
  readonly operationName?: string | null;
  /** Names a trusted document, as Relay does. */
  readonly documentId?: unknown;
  /** Names a trusted document or an automatic persisted query, as Apollo Client does. */
  readonly extensions?: {
    readonly persistedQuery?: { readonly version?: unknown; readonly sha256Hash?: unknown } | null;
  } | null;
}

/** One operation to run. A transport creates it once it knows the caller. */
export interface GraphQLRequest extends RequestContextOptions {
  /** Over HTTP, Yoga or the fast path sets them from the URL or the body. */
  params: GraphQLParams;
  /** The `documentId` in the URL, which applies unless `params` has one. */
  readonly urlDocumentId?: string | null;
  /** The operator or the application wrote the document, so `server.trustedDocuments` does not apply. */
  readonly isLocal?: boolean;
  /** The caller is anonymous where that is not allowed, and so may only log in. */
  readonly loginOnly?: boolean;
  /** The operation types that the transport cannot carry, each with the error to respond with. */
  readonly unsupportedOperations?: Partial<Record<`${OperationTypeNode}`, ResponseError>>;
  /** The transport carries one response to a query, so `@defer` and `@stream` have no effect. */
  readonly ignoresDefer?: boolean;
}

/** With no `data`, the request was rejected before execution. */
export interface GraphQLResponse {
  readonly errors?: readonly ResponseError[];
  readonly data?: Json | Record<string, unknown> | null;
  readonly extensions?: Record<string, unknown>;
}

/**
 * A subscription's responses, or the payloads of a query with `@defer` or `@stream`. If an error ends the stream, the
 * last response holds it. The transport must abort the request's controller when it stops reading.
 */
interface ResponseStream {
  readonly events: AsyncIterable<GraphQLResponse>;
}

export type PipelineResult = GraphQLResponse | ResponseStream;

/** Never throws or rejects, and makes no promise for an operation that waits for nothing. */
export type Pipeline = (request: GraphQLRequest) => MaybePromise<PipelineResult>;
