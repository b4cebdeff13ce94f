import type { Change } from './source.js';

/**
 * Whether a change invalidates the whole cache. A move or a delete does: it can take a subtree with it, and the server
 * may rewrite links to the entry anywhere.
 *
 * The cache's `Invalidator` does the reset. The `RenameDetector` relies on it: after such a change it forgets the link
 * values that it was tracking, because no cached value can hold them any more.
 */
export function resetsCache({ kind }: Pick<Change, 'kind'>): boolean {
  return kind === 'reset' || kind === 'moved' || kind === 'deleted';
}
