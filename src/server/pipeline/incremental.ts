/** `@defer` and `@stream`, which a plugin may add to the schema. */
import { type DocumentNode, locatedError, visit } from 'graphql';
import { unlessAborted } from '../../common/on-abort.js';
import type { RawResult } from './format-response.js';
import type { RequestState } from './request-state.js';
import { chargeResponseSize } from './response-size.js';

const wholeDocuments = new WeakMap<DocumentNode, DocumentNode>();

/** The document without `@defer` and `@stream`. A server is free to ignore them, and to send everything at once. */
export function withoutDefer(document: DocumentNode): DocumentNode {
  let whole = wholeDocuments.get(document);
  if (!whole) {
    whole = visit(document, {
      Directive: ({ name }) => (name.value === 'defer' || name.value === 'stream' ? null : undefined),
    });
    wholeDocuments.set(document, whole);
  }
  return whole;
}

/**
 * Applies the request's limits to a query's payloads, and adds its warnings so far to each. At a limit, the last
 * payload is an error with no data. `timer` is the request's timeout, which runs until the last payload.
 */
export async function* limitPayloads(
  request: RequestState,
  payloads: AsyncIterable<RawResult>,
  timer: NodeJS.Timeout,
): AsyncGenerator<RawResult> {
  const { context, controller } = request;
  const iterator = payloads[Symbol.asyncIterator]();
  const withExtensions = (payload: RawResult): RawResult => ({
    ...payload,
    ...context.withExtensions({ extensions: payload.extensions }),
  });
  let isFirst = true;
  try {
    for (; ; isFirst = false) {
      const next = await unlessAborted(Promise.resolve(iterator.next()), controller.signal);
      if (next.done) return;
      chargeResponseSize(request, next.value.incremental ?? next.value.data);
      // Past the limit resolvers return null without reading, so this payload would look whole but not be.
      if (context.entryBudget < 0) throw context.tooLargeError();
      if (next.value.hasNext === false) clearTimeout(timer);
      yield withExtensions(next.value);
    }
  } catch (error) {
    const errors = [locatedError(error, undefined)];
    yield withExtensions({ errors, ...(isFirst && { data: null }), hasNext: false });
  } finally {
    clearTimeout(timer);
    iterator.return?.().catch(() => undefined);
  }
}
