// One request may have thousands of operations in flight. An EventTarget scans its listeners on each add or remove,
// and warns above ten. So each signal gets one real listener, which calls a set of ours.
const listenersBySignal = new WeakMap<AbortSignal, Set<(reason: Error) => void>>();

/** Calls `listener` with the reason if the signal aborts from now on, until the returned function is called. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: Error) => void): () => void {
  if (!signal) return () => undefined;
  const listeners = listenersBySignal.get(signal) ?? listenTo(signal);
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/** Rejects when the signal aborts. The work itself continues, for any other caller that waits for it. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    void work.then(resolve, reject).finally(onAbort(signal, reject));
    signal?.throwIfAborted();
  });
}

function listenTo(signal: AbortSignal): Set<(reason: Error) => void> {
  const listeners = new Set<(reason: Error) => void>();
  listenersBySignal.set(signal, listeners);
  signal.addEventListener('abort', () => listeners.forEach((listener) => listener(signal.reason as Error)), {
    once: true,
  });
  return listeners;
}
