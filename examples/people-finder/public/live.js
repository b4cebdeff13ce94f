import { checkDirectory, subscribe } from './gateway.js';

const CHANGES = `subscription {
  entryChanged {
    entry {
      id
      ... on Person { manager { id } }
      ... on Group { group: __typename }
    }
  }
}`;
const LONGEST_PAUSE = 30_000;
const CHECK_INTERVAL = 5000;
const STATES = { up: 'Live', down: 'Directory down', unknown: 'Reconnecting' };

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A subscription stays open while the directory is down, so being connected does not mean being live. */
async function watchDirectory(onState, signal) {
  while (!signal.aborted) {
    const health = await checkDirectory(CHECK_INTERVAL);
    if (!signal.aborted) onState(STATES[health]);
    await sleep(CHECK_INTERVAL);
  }
}

/**
 * Follows the directory until `signal` aborts. `onChange` gets the entry that changed, or null if that is
 * unknown: it is gone, or changes may have been missed.
 */
export async function followChanges({ onChange, onState, signal }) {
  let pause = 500;
  while (!signal.aborted) {
    const stream = new AbortController();
    const failure = await subscribe(CHANGES, {
      signal,
      onOpen() {
        watchDirectory(onState, AbortSignal.any([signal, stream.signal]));
        onChange(null);
      },
      onData({ entryChanged }) {
        pause = 500;
        onChange(entryChanged.entry);
      },
    }).catch((error) => error);
    stream.abort();
    if (signal.aborted) return;
    onState('Reconnecting');
    // Reading again is what brings up the sign-in form.
    if (failure?.code === 'UNAUTHENTICATED') onChange(null);
    // At random, so that a restarted gateway is not met by every open page at once.
    await sleep(pause * (1 + Math.random()));
    pause = Math.min(pause * 2, LONGEST_PAUSE);
  }
}
