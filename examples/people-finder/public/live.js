import { subscribe } from './gateway.js';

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

/**
 * Follows the directory until `signal` aborts. `onChange` gets the entry that changed, or null if that is
 * unknown: it is gone, or changes may have been missed.
 */
export async function followChanges({ onChange, onState, signal }) {
  let pause = 500;
  while (!signal.aborted) {
    const failure = await subscribe(CHANGES, {
      signal,
      onOpen() {
        onState('Live');
        onChange(null);
      },
      onData({ entryChanged }) {
        pause = 500;
        onChange(entryChanged.entry);
      },
    }).catch((error) => error);
    if (signal.aborted) return;
    onState('Reconnecting');
    // Reading again is what brings up the sign-in form.
    if (failure?.code === 'UNAUTHENTICATED') onChange(null);
    // At random, so that a restarted gateway is not met by every open page at once.
    await new Promise((resolve) => setTimeout(resolve, pause * (1 + Math.random())));
    pause = Math.min(pause * 2, LONGEST_PAUSE);
  }
}
