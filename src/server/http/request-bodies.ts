/** Bounds the memory and the time that request bodies take while they arrive. */
import type { Duplex } from 'node:stream';
import { DirgraphError } from '../../common/errors.js';
import type { Limits } from '../pipeline/limits.js';
import { ByteQuota, type Allocation } from './byte-quota.js';

const MAX_BYTES = 64 * 1024 * 1024;
/** A chunk's own objects, without which a body that is sent byte by byte would count for almost nothing. */
const CHUNK_BYTES = 200;
/** With a shorter `limits.requestTimeout`, one lost packet would fail a request. */
const MIN_TIMEOUT_MS = 1000;
/** A WebSocket's pings and pongs are no message, so this much on a socket is not counted. */
const UNCOUNTED_SOCKET_BYTES = 16 * 1024;

function tooManyBodies(): DirgraphError {
  return new DirgraphError(
    'OVERLOADED',
    'Too many large request bodies are arriving at once. Try again shortly.',
  );
}

/** One HTTP request's body. It counts from its first chunk until the request has been answered. */
export class TrackedBody {
  private allocation: Allocation | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly bodies: RequestBodies,
    private readonly clientKey: string,
    /** Aborted if the body is evicted or takes too long. */
    private readonly controller: AbortController,
  ) {}

  onChunk(bytes: number): void {
    const { controller, clientKey } = this;
    const { quota, timeoutMs } = this.bodies;
    this.timer ??= setTimeout(() => {
      const message = `The request's body took more than ${timeoutMs} ms to arrive. Send it faster, or raise limits.requestTimeout.`;
      controller.abort(new DirgraphError('TIMEOUT', message));
    }, timeoutMs);
    this.allocation ??= { bytes: 0, clientKey, evict: () => controller.abort(tooManyBodies()) };
    quota.add(this.allocation, bytes + CHUNK_BYTES);
  }

  /** The body has arrived. A request that may be running is never evicted. */
  onEnd(): void {
    clearTimeout(this.timer);
    if (this.allocation) this.allocation.evict = undefined;
  }

  release(): void {
    clearTimeout(this.timer);
    if (this.allocation) this.bodies.quota.release(this.allocation);
  }
}

export class RequestBodies {
  readonly quota: ByteQuota;
  readonly timeoutMs: number;

  constructor({ body, requestTimeout }: Limits) {
    this.quota = new ByteQuota(Math.max(MAX_BYTES, 4 * body));
    this.timeoutMs = Math.max(MIN_TIMEOUT_MS, requestTimeout);
  }

  /** Counts a WebSocket's unfinished message, and destroys the socket to evict it. Call the result after each message. */
  trackSocket(socket: Duplex, clientKey: string): () => void {
    const allocation: Allocation = { bytes: 0, clientKey, evict: () => void socket.destroy() };
    let received = 0;
    const release = (): void => {
      received = 0;
      this.quota.release(allocation);
    };
    // Before the listener of `ws`, which reports a message as soon as it has the last chunk.
    socket.prependListener('data', ({ length }: Buffer) => {
      received += length;
      if (received > UNCOUNTED_SOCKET_BYTES && !socket.destroyed)
        this.quota.add(allocation, length + CHUNK_BYTES);
    });
    socket.once('close', release);
    return release;
  }
}
