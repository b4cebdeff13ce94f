import { executionAsyncResource } from 'node:async_hooks';

const kept: object[] = [];

/**
 * PERF: retains one `process.nextTick` object, which saves 7% on a warm person card. If a full garbage collection
 * finds no such object alive, V8 discards their hidden class and from then on creates each one on its slow path, and
 * node:http creates eight for each request. This affects the whole process, so only the CLI does it, not the library.
 */
export function keepTicksFast(): void {
  process.nextTick(() => kept.push(executionAsyncResource()));
}
