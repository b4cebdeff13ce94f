import { getHeapStatistics } from 'node:v8';
import { DirgraphError } from './errors.js';

/** V8 collects garbage before the heap is this full, unless most of it is in use. */
const MAX_HEAP_SHARE = 0.85;

/** The last resort for large work, whatever its kind: an error to end it with, if the heap is nearly full. */
export function heapPressureError(): DirgraphError | undefined {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (used < limit * MAX_HEAP_SHARE) return undefined;
  return new DirgraphError(
    'OVERLOADED',
    'The gateway has too little free memory for a request this large. Try again shortly, or ask for less.',
  );
}
