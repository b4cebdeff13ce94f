/** A request and its response, in a form that is cheap to create from node:http or from fetch. */
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { MaybePromise } from '../../common/maybe-promise.js';

export interface BodyProgress {
  onChunk(bytes: number): void;
}

export interface HttpRequest {
  readonly method: string;
  readonly scheme: string;
  /** As the Host header gives it. */
  readonly host: string;
  /** The path that the gateway is mounted at, with no slash at its end. `path` is the rest. */
  readonly prefix: string;
  readonly path: string;
  /** The query string with its "?", or empty. */
  readonly search: string;
  /** `name` is in lower case. */
  readonly header: (name: string) => string | undefined;
  /** Every header, as the server gave them. To read one, use `header`. */
  readonly headers: Headers | IncomingHttpHeaders;
  /** The address at the other end of the socket, where it is known. */
  readonly peer: string | undefined;
  /**
   * All of the body, or undefined as soon as it has more than `maxBytes`. Unless the body arrives in one piece, each
   * chunk is reported to `progress`, and the read fails when `controller` aborts.
   */
  readBody(maxBytes: number, progress: BodyProgress): MaybePromise<Buffer | undefined>;
  /** Aborted when the client disconnects. */
  readonly controller: AbortController;
  /** Set by `authenticate`, for the request's line in the log. */
  callerKey?: string;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  /** Each is the value of one Set-Cookie header. Only plugins set any. */
  readonly cookies?: readonly string[];
  /** The adapter destroys a stream when its client disconnects. */
  readonly body?: string | Buffer | Readable;
  /** For the request's line in the log. */
  readonly errorCodes?: readonly string[];
}

export type RouteHandler = (request: HttpRequest) => Promise<HttpResponse> | HttpResponse;

/** Handles any request, whatever its route. It never rejects. */
export type HttpHandler = (request: HttpRequest) => Promise<HttpResponse>;
