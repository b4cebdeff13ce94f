import type { Change } from '../../directory/source.js';
import type { Write, Writer, WriteResult } from '../../directory/writer.js';
import { hasCode } from '../../common/errors.js';
import type { Cache } from '../cache.js';

/** A write returns once this replica's cache is invalidated and, if Redis answers, the change is in the journal. */
export class InvalidatingWriter implements Writer {
  constructor(
    private readonly inner: Writer,
    private readonly cache: Pick<Cache, 'invalidate'>,
    /** How long a write that got no answer may still take to land, in milliseconds. */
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

  /** A reset, because subscribers must not be told of a change that may not have happened. */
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
