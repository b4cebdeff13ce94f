import { type ResponseError, responseError } from '../pipeline/errors.js';
import type { HttpResponse } from './types.js';

export function jsonResponse(status: number, value: object, headers?: HttpResponse['headers']): HttpResponse {
  return {
    status,
    headers: { 'content-type': 'application/json; charset=utf-8', 'cache-control': 'no-store', ...headers },
    body: JSON.stringify(value),
  };
}

/** Every route fails in the shape of a GraphQL response, so that a client needs to parse only one error format. */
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

export function httpError(
  status: number,
  code: string,
  message: string,
  headers?: HttpResponse['headers'],
): HttpResponse {
  return errorResponse(status, responseError(code, message), headers);
}
