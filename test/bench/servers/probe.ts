/** Loaded into every server: it reports what the process has used, and ends it when the benchmark ends. */

export interface Usage {
  readonly cpuSeconds: number;
  /** In bytes: the heap and buffers. */
  readonly held: number;
  readonly peakRss: number;
}

process.on('message', ({ collect }: { collect: boolean }) => {
  // The second collection frees the buffers that the first found dead.
  if (collect) [1, 2].forEach(() => globalThis.gc?.());
  const { user, system } = process.cpuUsage();
  const { heapUsed, external } = process.memoryUsage();
  const peakRss = process.resourceUsage().maxRSS * 1024;
  process.send?.({ cpuSeconds: (user + system) / 1e6, held: heapUsed + external, peakRss } satisfies Usage);
});
process.on('disconnect', () => process.exit());
// A server that has shut down exits.
process.channel?.unref();
