import type { Cache } from '../../cache/cache.js';
import type { Source } from '../../directory/source.js';
import type { SharedStore } from '../../store/shared-store.js';

/** The parts that report status and events. Metrics and spans choose which to show. */
export interface TelemetrySources {
  readonly source: Pick<Source, 'feed' | 'servers'>;
  readonly cache: Pick<Cache, 'status'>;
  readonly redis: Pick<SharedStore, 'onCommand'> | undefined;
}
