/**
 * PERF: handles a well-formed JSON POST without Yoga, whose `Request` and `Response` cost more than a warm query.
 * Every other request goes to Yoga. Both run the same pipeline, so removing the fast path would change no response.
 */
import { LRUCache } from 'lru-cache';
import { andThen } from '../../common/maybe-promise.js';
import { isMap } from '../../config/layer.js';
import { printResponse } from '../../executor/json-writer.js';
import type { GraphQLParams } from './types.js';
import type { GraphQLHandler, YogaHandler, YogaOptions } from './yoga.js';

const JSON_MEDIA_TYPE = /^application\/(graphql-response\+)?json\b/;

/** Undefined for a body that is unusual in any way. Yoga then accepts it, or says what is wrong with it. */
function parseJsonBody(json: string, allowsDocumentIds: boolean): GraphQLParams | undefined {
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
  return typeof body.query === 'string' || (allowsDocumentIds && body.query === undefined) ? body : undefined;
}

export function withFastPath(
  yoga: YogaHandler,
  { pipeline, allowsDocumentIds }: YogaOptions,
): GraphQLHandler {
  /** Yoga's Content-Type for each Accept header, so the two paths cannot differ. Empty if it is not JSON. */
  const contentTypes = new LRUCache<string, string>({ max: 100 });

  async function negotiate(accept: string): Promise<string> {
    const negotiated = await yoga.negotiate(accept);
    const contentType = JSON_MEDIA_TYPE.test(negotiated) ? negotiated : '';
    contentTypes.set(accept, contentType);
    return contentType;
  }

  return (input, request) => {
    const { accept, body } = input;
    const params = body?.type === 'application/json' && parseJsonBody(body.text, allowsDocumentIds);
    if (!params) return yoga.handle(input, request);
    return andThen(contentTypes.get(accept) ?? negotiate(accept), (contentType) => {
      if (contentType === '') return yoga.handle(input, request);
      request.params = params;
      return andThen(pipeline(request), (result) => ({
        result,
        status: 200,
        contentType,
        body: 'events' in result ? '' : printResponse(result),
      }));
    });
  };
}
