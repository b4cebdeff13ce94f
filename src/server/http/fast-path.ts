/**
 * PERF: handles a well-formed JSON POST without Yoga, whose `Request`, `Response` and hooks cost more than a warm query.
 * It is used only where no user plugin is set, and calls the same stages, so removing it would change no response.
 */
import { LRUCache } from 'lru-cache';
import type { Authenticator } from '../../auth/authenticator.js';
import { andThen } from '../../common/maybe-promise.js';
import { printResponse } from '../../executor/json-writer.js';
import { libraries } from '../../graphql/libraries/index.js';
import { withEventIds } from '../pipeline/event-ids.js';
import type { GraphQLServer } from '../pipeline/graphql-server.js';
import { liftHttpExtensions, withoutHttpExtension } from '../pipeline/http-extensions.js';
import { isWellFormed } from '../pipeline/pipeline.js';
import type { GraphQLParams, PipelineResult } from '../pipeline/types.js';
import { streamedResponse } from './fetch-response.js';
import { graphqlResponse } from './graphql-response.js';
import type { GraphQLHandler } from './standard-path.js';
import type { HttpRequest, HttpResponse } from './types.js';

const JSON_MEDIA_TYPE = /^application\/(graphql-response\+)?json\b/;

/** Undefined for a body that Yoga must handle instead. */
function parseJsonBody(json: string, allowsDocumentIds: boolean): GraphQLParams | undefined {
  try {
    const body: unknown = JSON.parse(json);
    return isWellFormed(body, allowsDocumentIds) ? body : undefined;
  } catch {
    return undefined;
  }
}

export function withFastPath(
  standardPath: GraphQLHandler,
  { fastPipeline, yoga, negotiate }: GraphQLServer,
  authenticator: Authenticator,
  allowsDocumentIds: boolean,
): GraphQLHandler {
  /** Yoga's Content-Type for each Accept header, so the two paths cannot differ. Empty if it is not JSON. */
  const contentTypes = new LRUCache<string, string>({ max: 100 });
  const toEventStream = libraries.getSSEProcessor();

  async function loadContentType(accept: string): Promise<string> {
    const negotiated = await negotiate(accept);
    const contentType = JSON_MEDIA_TYPE.test(negotiated) ? negotiated : '';
    contentTypes.set(accept, contentType);
    return contentType;
  }

  function respond(http: HttpRequest, result: PipelineResult, contentType: string): HttpResponse {
    if ('events' in result) {
      const events = withEventIds(result.events) as Parameters<typeof toEventStream>[0];
      return streamedResponse(toEventStream(events, yoga.fetchAPI, 'text/event-stream') as Response);
    }
    const response = liftHttpExtensions(result);
    const body = printResponse(withoutHttpExtension(response));
    return graphqlResponse(http, authenticator, response, { contentType, body });
  }

  return (http, request, body) => {
    const params = body?.type === 'application/json' && parseJsonBody(body.text, allowsDocumentIds);
    if (!params) return standardPath(http, request, body);
    const accept = http.header('accept') || '*/*';
    return andThen(contentTypes.get(accept) ?? loadContentType(accept), (contentType) => {
      if (contentType === '') return standardPath(http, request, body);
      request.params = params;
      return andThen(fastPipeline(request), (result) => respond(http, result, contentType));
    });
  };
}
