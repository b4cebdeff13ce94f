/**
 * Bounds the searches whose results are collected in memory, for the whole gateway. It lies beneath the cache, so it
 * covers every search that reaches a server: scans, value lookups and background refreshes.
 */

import { FairQueue } from '../../common/fair-queue.js';
import { heapPressureError } from '../../common/heap.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Directory } from '../directory.js';
import { SearchTooLarge } from '../search-too-large.js';
import type { ReadContext, Source } from '../source.js';
import { MAX_PAGE_SIZE } from './endpoint.js';

/** A search needs a slot in the queue once it has collected this much. */
const LONG_SEARCH_BYTES = 8 * 1024 * 1024;
/** One result may take this share of `cache.maxMemory`, or `MIN_RESULT_BYTES` if that is more. */
const RESULT_SHARE = 1 / 4;
const MIN_RESULT_BYTES = 64 * 1024 * 1024;

/** Ends a search that has turned out long while no slot is free. It would hold a connection if it waited. */
const MUST_WAIT = new Error('The search must wait for a slot.');

export function withBoundedSearches(source: Source, maxMemory: number): Source {
  if (!source.servers) return source;
  const maxBytes = Math.max(MIN_RESULT_BYTES, maxMemory * RESULT_SHARE);
  const queue = new FairQueue({ what: 'long searches', concurrency: 2, perCaller: 1, maxWaiting: 1000 });

  async function runBounded<T>(
    readContext: ReadContext,
    work: (directory: Directory) => MaybePromise<T>,
  ): Promise<T> {
    const { task, signal } = readContext;
    const slot = queue.slotFor({ callerKey: task?.callerKey ?? '', owner: task, signal });
    const checkResultSize = (bytes: number): void => {
      if (bytes > maxBytes) throw new SearchTooLarge();
      if (bytes < LONG_SEARCH_BYTES) return;
      const error = slot.tryAcquire() ? heapPressureError() : MUST_WAIT;
      if (error) throw error;
    };
    const directory = source.open({ ...readContext, checkResultSize });
    try {
      return await work(directory);
    } catch (error) {
      if (error !== MUST_WAIT) throw error;
      await slot.acquire();
      return await work(directory);
    } finally {
      slot.release();
    }
  }

  return {
    ...source,
    open(readContext) {
      const inner = source.open(readContext);
      return {
        read: (dns, attributeList, noCache) => inner.read(dns, attributeList, noCache),
        compare: (dn, attribute, value) => inner.compare(dn, attribute, value),
        stream: inner.stream?.bind(inner),
        findByValues: (lookup, values) =>
          runBounded(readContext, (directory) => directory.findByValues(lookup, values)),
        search: (search) =>
          search.limit <= MAX_PAGE_SIZE
            ? inner.search(search)
            : runBounded(readContext, (directory) => directory.search(search)),
      };
    },
  };
}
