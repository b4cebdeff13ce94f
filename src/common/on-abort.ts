// One request may have thousands of operations under way. An EventTarget scans its listeners
// at each change and warns past ten, so each signal gets one, which serves a set.
const listenersBySignal = new WeakMap<AbortSignal, Set<(reason: Error) => void>>();

/** Calls `listener` with the reason if the signal aborts from now on, until the returned function is called. */
export function onAbort(signal: AbortSignal | undefined, listener: (reason: Error) => void): () => void {
  if (!signal) return () => undefined;
  const listeners = listenersBySignal.get(signal) ?? listenTo(signal);
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/** Stops waiting when the signal aborts. The work itself goes on, for whoever else wants it. */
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
