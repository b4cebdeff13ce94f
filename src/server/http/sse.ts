/** Sends responses as server-sent events, in the "distinct connections" mode of the GraphQL over SSE protocol. */
import { Readable } from 'node:stream';
import type { GraphQLResponse } from '../pipeline/types.js';
import type { HttpResponse } from './types.js';

/** Proxies commonly close a connection that has been silent for 30 or 60 seconds. */
const PING_INTERVAL_MS = 12_000;
const PING = ':\n\n';

/** How long a client that reads nothing keeps its connection. */
const MAX_STALL_MS = 60_000;

export function acceptsEventStream(accept: string): boolean {
  return /(^|,)\s*(text\/event-stream|text\/\*|\*\/\*)\s*(;|,|$)/i.test(accept);
}

/** Pulls the next response only when the client has read the last, so none is buffered here. */
export function eventStreamResponse(responses: AsyncIterable<GraphQLResponse>): HttpResponse {
  const iterator = responses[Symbol.asyncIterator]();
  let isWaiting = false;
  let lastReadAt = Date.now();
  const stream = new Readable({
    read() {
      lastReadAt = Date.now();
      if (isWaiting) return;
      isWaiting = true;
      iterator.next().then(
        (next) => {
          isWaiting = false;
          this.push(
            next.done ? 'event: complete\ndata:\n\n' : `event: next\ndata: ${JSON.stringify(next.value)}\n\n`,
          );
          if (next.done) end();
        },
        (error: unknown) => this.destroy(error as Error),
      );
    },
  });
  let hasEnded = false;
  const end = (): void => {
    hasEnded = true;
    stream.push(null);
  };
  const timer = setInterval(() => {
    if (Date.now() - lastReadAt > MAX_STALL_MS) stream.destroy();
    else if (!hasEnded) stream.push(PING);
  }, PING_INTERVAL_MS);
  stream.on('close', () => clearInterval(timer));
  // Some clients see the headers only with the first bytes of the body.
  stream.push(PING);
  return {
    status: 200,
    headers: {
      'content-type': 'text/event-stream; charset=utf-8',
      'cache-control': 'no-store, no-transform',
      // Or nginx would hold events back until its buffer is full.
      'x-accel-buffering': 'no',
    },
    body: stream,
  };
}
