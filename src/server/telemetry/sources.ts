import type { Cache } from '../../cache/cache.js';
import type { Source } from '../../directory/source.js';
import type { SharedStore } from '../../store/store.js';

/** What the long-lived parts tell of their work. Metrics and spans choose what to show of it. */
export interface TelemetrySources {
  readonly source: Pick<Source, 'feed' | 'servers'>;
  readonly cache: Pick<Cache, 'status'>;
  readonly redis: Pick<SharedStore, 'onCommand'> | undefined;
}
