/** A request and its reply in a form that costs little to make from node:http or from fetch. */
import type { Readable } from 'node:stream';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { ResponseError } from '../pipeline/errors.js';

export interface HttpRequest {
  readonly method: string;
  readonly scheme: string;
  /** As the Host header gives it. */
  readonly host: string;
  /** The path that the gateway is mounted at, with no slash at its end. `path` is the rest. */
  readonly prefix: string;
  readonly path: string;
  /** With its "?", or empty. */
  readonly search: string;
  /** `name` is in lower case. */
  readonly header: (name: string) => string | undefined;
  /** The address at the other end of the socket, where it is known. */
  readonly peer: string | undefined;
  /** All of the body, or undefined as soon as it has more than `max` bytes. */
  body(max: number): MaybePromise<Buffer | undefined>;
  /** Aborted when the client hangs up. */
  readonly controller: AbortController;
  /** Who is calling, once that is known: for the request's line in the log. */
  caller?: string;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  /** The adapter destroys a stream that the client has left. */
  readonly body?: string | Buffer | Readable;
  /** For the request's line in the log. */
  readonly errorCodes?: readonly string[];
}

export type RouteHandler = (request: HttpRequest) => Promise<HttpResponse> | HttpResponse;

export function jsonResponse(status: number, value: object, headers?: HttpResponse['headers']): HttpResponse {
  return {
    status,
    headers: { 'content-type': 'application/json; charset=utf-8', 'cache-control': 'no-store', ...headers },
    body: JSON.stringify(value),
  };
}

/** Every route fails in the shape of a GraphQL response, so that a client needs to read only one. */
export function errorResponse(
  status: number,
  error: ResponseError,
  headers?: HttpResponse['headers'],
): HttpResponse {
  const { message, extensions } = error;
  return {
    ...jsonResponse(status, { errors: [{ message, extensions }] }, headers),
    errorCodes: [extensions.code],
  };
}

export function refuse(
  status: number,
  code: string,
  message: string,
  headers?: HttpResponse['headers'],
): HttpResponse {
  return errorResponse(status, { message, extensions: { code } }, headers);
}
