/** Keeps a client that reads slowly or not at all from holding memory or a connection. */
import type { WebSocket } from 'ws';
import { MAX_STALL_MS } from '../http/fetch-response.js';

/** Proxies commonly close a connection that has been silent for 30 or 60 seconds. */
const PING_INTERVAL_MS = 12_000;

/** While more than this waits to be sent, no message is read, so that queries cannot pile up their responses. */
const MAX_BUFFERED_BYTES = 1024 * 1024;

/**
 * Pings the client until the socket closes, and returns the function to send with. Its promise resolves once the
 * message has left the process or the socket has closed, so a subscription that awaits it buffers one event at most.
 */
export function startFlowControl(socket: WebSocket): (message: string) => Promise<void> {
  let lastReadAt = Date.now();
  const timer = setInterval(() => {
    if (Date.now() - lastReadAt > MAX_STALL_MS) socket.terminate();
    else socket.ping();
  }, PING_INTERVAL_MS);
  socket.on('pong', () => (lastReadAt = Date.now()));
  // `ws` would queue a pong for every ping, read or not. RFC 6455, section 5.5.3 allows skipping some.
  socket.on('ping', (data) => {
    if (socket.bufferedAmount <= MAX_BUFFERED_BYTES) socket.pong(data);
  });
  socket.once('close', () => clearInterval(timer));

  return (message) =>
    new Promise((resolve) => {
      socket.send(message, () => {
        resolve();
        if (!socket.isPaused) return;
        // Pongs are not read during a pause, but this shows just as well that the client is reading.
        lastReadAt = Date.now();
        if (socket.bufferedAmount <= MAX_BUFFERED_BYTES) socket.resume();
      });
      if (socket.bufferedAmount > MAX_BUFFERED_BYTES) socket.pause();
    });
}
