/** Yoga's convention for choosing a response's status and headers: `extensions.http`, on the result or on an error. */
import type { ResponseError } from './errors.js';
import type { GraphQLResponse } from './types.js';

export interface HttpExtension {
  readonly status?: number | undefined;
  readonly headers?: Readonly<Record<string, string>> | undefined;
}

export function httpExtensionOf({ extensions }: GraphQLResponse | ResponseError): HttpExtension | undefined {
  return (extensions as { http?: HttpExtension } | undefined)?.http;
}

/** Moves the errors' `extensions.http` to the response's own, which is never sent. The highest status wins. */
export function liftHttpExtensions(response: GraphQLResponse): GraphQLResponse {
  if (!response.errors?.some(httpExtensionOf)) return response;
  let { status, headers } = httpExtensionOf(response) ?? {};
  const errors = response.errors.map((error): ResponseError => {
    const { http, ...extensions } = error.extensions as ResponseError['extensions'] & {
      http?: HttpExtension;
    };
    if (http?.status) status = Math.max(status ?? 0, http.status);
    headers = { ...headers, ...http?.headers };
    return { ...error, extensions };
  });
  return { ...response, errors, extensions: { ...response.extensions, http: { status, headers } } };
}

export function withoutHttpExtension(response: GraphQLResponse): GraphQLResponse {
  if (!httpExtensionOf(response)) return response;
  const { extensions = {}, ...rest } = response;
  const others = Object.entries(extensions).filter(([name]) => name !== 'http');
  return others.length > 0 ? { ...rest, extensions: Object.fromEntries(others) } : rest;
}
