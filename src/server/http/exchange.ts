/** A request and its reply in a form that costs little to make from node:http or from fetch. */
import type { AnswerError } from '../execution/errors.js';

export interface Incoming {
  readonly method: string;
  readonly scheme: string;
  /** As the Host header gives it. */
  readonly host: string;
  readonly path: string;
  /** With its "?", or empty. */
  readonly search: string;
  /** `name` is in lower case. */
  header(name: string): string | undefined;
  body(): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
  /** Aborted when the client hangs up. */
  readonly controller: AbortController;
}

export interface Reply {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Buffer;
  /** For the request's line in the log. */
  readonly errorCodes?: readonly string[];
}

export type Route = (request: Incoming) => Promise<Reply> | Reply;

export function jsonReply(status: number, value: object, headers?: Reply['headers']): Reply {
  return {
    status,
    headers: { 'content-type': 'application/json; charset=utf-8', 'cache-control': 'no-store', ...headers },
    body: JSON.stringify(value),
  };
}

/** Every route fails in the shape of a GraphQL response, so that a client needs to read only one. */
export function errorReply(status: number, error: AnswerError, headers?: Reply['headers']): Reply {
  const { message, extensions } = error;
  return {
    ...jsonReply(status, { errors: [{ message, extensions }] }, headers),
    errorCodes: [extensions.code],
  };
}

export function refuse(status: number, code: string, message: string, headers?: Reply['headers']): Reply {
  return errorReply(status, { message, extensions: { code } }, headers);
}
