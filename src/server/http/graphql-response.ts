/** Chooses the status and headers of a GraphQL response, on the standard path and the fast path alike. */
import type { Authenticator } from '../../auth/authenticator.js';
import { httpExtensionOf } from '../pipeline/http-extensions.js';
import type { GraphQLResponse } from '../pipeline/types.js';
import { authErrorResponse } from './authenticate.js';
import type { HttpRequest, HttpResponse } from './types.js';

/** The status of a request that was rejected before execution, whatever the media type. */
const STATUS_BY_CODE: Partial<Record<string, number>> = {
  // A step of the protocol, which some clients would take for a failure if it had another status.
  PERSISTED_QUERY_NOT_FOUND: 200,
  PERSISTED_QUERY_MISMATCH: 400,
  BAD_REQUEST: 400,
  FORBIDDEN: 403,
  METHOD_NOT_ALLOWED: 405,
  NOT_ACCEPTABLE: 406,
  INTERNAL_SERVER_ERROR: 500,
  DIRECTORY_UNAVAILABLE: 503,
  OVERLOADED: 503,
  TIMEOUT: 503,
};

/** GraphQL over HTTP, section 6.4: an invalid request is 400 only with `application/graphql-response+json`. */
function statusFor(response: GraphQLResponse, contentType: string): number {
  if ('data' in response) return 200;
  const status = STATUS_BY_CODE[response.errors?.[0]?.extensions.code ?? ''];
  return status ?? (contentType.startsWith('application/graphql-response+json') ? 400 : 200);
}

/** `body` is the response, serialized as `contentType`. */
export function graphqlResponse(
  http: HttpRequest,
  authenticator: Authenticator,
  response: GraphQLResponse,
  { contentType, body }: { contentType: string; body: string | Buffer },
): HttpResponse {
  const chosen = httpExtensionOf(response);
  const rejection = 'data' in response ? undefined : response.errors?.[0];
  // A subscription that failed to start counts towards limits.subscriptions until its signal aborts.
  if (rejection) http.controller.abort();
  const authResponse = rejection && !chosen?.status && authErrorResponse(http, rejection, authenticator);
  if (authResponse) return authResponse;
  const status = chosen?.status ?? statusFor(response, contentType);
  const headers: Record<string, string> = { 'content-type': contentType, 'cache-control': 'no-store' };
  if (status === 405) headers.allow = 'POST';
  if (chosen?.headers)
    for (const [name, value] of Object.entries(chosen.headers)) headers[name.toLowerCase()] = value;
  return { status, headers, body, errorCodes: response.errors?.map((error) => error.extensions.code) };
}
