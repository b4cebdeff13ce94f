import { executionAsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * If a full garbage collection finds no tick waiting, V8 drops the hidden class of Node's ticks, and from then on
 * builds each one in its slow way. node:http makes eight for a request, which is a tenth of a warm query. Holding
 * on to one tick prevents that. It concerns the whole process, so the library leaves it to its host.
 */
export function keepTicksFast(): void {
  process.nextTick(() => kept.push(executionAsyncResource()));
}
