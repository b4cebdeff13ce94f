import type { Change } from '../../directory/source.js';
import type { Write, Writer, WriteResult } from '../../directory/writer.js';
import { hasCode } from '../../common/errors.js';
import type { Cache } from '../cache.js';

/**
 * Invalidates the cache after each write, which gives read-your-write. A write returns only after this replica's
 * cache is invalidated and, if Redis is available, the change is in the journal.
 */
export class InvalidatingWriter implements Writer {
  constructor(
    private readonly inner: Writer,
    private readonly cache: Pick<Cache, 'invalidate'>,
    /** How long the server may still take to apply a write whose response never came. */
    private readonly timeoutMs: number,
  ) {}

  async write(write: Write): Promise<WriteResult> {
    let result: WriteResult;
    try {
      result = await this.inner.write(write);
    } catch (error) {
      if (hasCode(error, 'OUTCOME_UNKNOWN')) await this.resetNowAndAfterTimeout();
      throw error;
    }
    await this.cache.invalidate([changeOf(write)]);
    return result;
  }

  /**
   * For a write whose outcome is unknown: resets the cache now, and again when the write can no longer be applied. It
   * is a reset and not a change, because subscribers must not be notified of a change that may not have happened.
   */
  private resetNowAndAfterTimeout(): Promise<void> {
    const reset = (): Promise<void> => this.cache.invalidate([{ kind: 'reset' }]);
    setTimeout(() => void reset(), this.timeoutMs).unref();
    return reset();
  }
}

function changeOf(write: Write): Change {
  if (write.kind === 'move') return { kind: 'moved', dn: write.to, previousDn: write.dn };
  const kinds = { add: 'added', modify: 'modified', password: 'modified', delete: 'deleted' } as const;
  return { kind: kinds[write.kind], dn: write.dn };
}
