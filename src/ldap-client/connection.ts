import type { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { InvalidAsn1Error } from 'ldapts';
import { corkForTick } from '../common/cork.js';
import { DirgraphError } from '../common/errors.js';
import { MalformedMessage } from './ber.js';
import { Framer } from './framer.js';
import { onAbort } from '../common/on-abort.js';
import { encodeAbandon, encodeMessage, encodeUnbind, type LdapRequest } from './requests.js';
import {
  hasMoreToFollow,
  readMessage,
  readResult,
  RESPONSE,
  type LdapMessage,
  type LdapResult,
} from './responses.js';
import { describeResult } from './result-codes.js';
import type { SecurityLayer } from './security-layer.js';

const MAX_MESSAGE_ID = 2 ** 31 - 1;
/** The number of entries that one request may read with the default `limits.entriesPerRequest`. */
const MAX_QUEUED = 100_000;

/** The connection ended before the result arrived. The server may or may not have performed the operation. */
export class ConnectionLost extends DirgraphError {
  /** `cause` may name hosts, so it is for the log and not for callers. */
  constructor(override readonly cause: Error) {
    super(
      'DIRECTORY_UNAVAILABLE',
      cause instanceof MalformedMessage
        ? `The directory sent ${cause.message}, so the connection to it was dropped.`
        : 'The connection to the directory was lost. Try again shortly.',
    );
  }
}

/** Called when an operation ends, however it ends. */
export type OperationListener = (
  request: LdapRequest,
  end: { outcome: LdapResult | Error; entries: number; milliseconds: number; sendOptions: SendOptions },
) => void;

/** The part of a connection that sends operations. */
export type Channel = Pick<Connection, 'send'> & { readonly security?: ConnectionSecurity | undefined };

/** How a connection is protected. */
export interface ConnectionSecurity {
  readonly url: string;
  readonly tls?:
    | { readonly protocol: string | null; readonly cipher: string; readonly certificate?: X509Certificate }
    | undefined;
  /** Kerberos encrypts it. */
  readonly isSealed: boolean;
  /** The Kerberos principal that it is bound as. */
  readonly principal?: string | undefined;
}

interface ConnectionOptions {
  /** The most milliseconds to wait for an operation's result, from when it is sent. */
  readonly timeout: number;
  /** The most operations that are sent and unanswered. More are queued, as a server drops a client with too many. */
  readonly inFlight: number;
  readonly listener?: OperationListener | undefined;
  readonly security?: ConnectionSecurity;
  /** Every byte is sent and received through it. It is released when the connection ends. */
  readonly securityLayer?: SecurityLayer | undefined;
  /** How long its Kerberos ticket is still valid. Active Directory closes the connection when that expires. */
  readonly lifetimeMs?: number;
}

interface SendOptions {
  readonly signal?: AbortSignal | undefined;
  /** Called with each entry, reference and intermediate response as it arrives. */
  readonly onMessage?: ((message: LdapMessage) => void) | undefined;
  /** The operation never ends by itself, as with a persistent search, so it has no timeout. */
  readonly persistent?: boolean | undefined;
}

interface PendingOperation extends SendOptions {
  readonly id: number;
  readonly bytes: Buffer;
  readonly responseTag: number;
  readonly resolve: (result: LdapResult) => void;
  readonly reject: (error: Error) => void;
  readonly stopListening: () => void;
  timer?: NodeJS.Timeout;
}

/**
 * One socket and the operations on it. It never reconnects, so it cannot end up unbound or unencrypted without its
 * user knowing.
 */
export class Connection {
  /** Resolves when the connection ends, for any reason. */
  readonly ended: Promise<ConnectionLost>;
  private resolveEnded?: (lost: ConnectionLost) => void;
  private lost: ConnectionLost | undefined;
  private readonly sent = new Map<number, PendingOperation>();
  private readonly queued = new Set<PendingOperation>();
  private readonly framer = new Framer((contents) => this.receive(readMessage(contents)));
  private lastId = 0;
  private chunksReceived = 0;

  constructor(
    private readonly socket: Socket,
    private readonly options: ConnectionOptions,
  ) {
    this.ended = new Promise((resolve) => (this.resolveEnded = resolve));
    socket.on('data', this.onData);
    socket.on('error', (error) => this.destroy(error));
    socket.on('end', () => this.destroy(new Error('the server closed the connection')));
    socket.on('close', () => this.destroy(new Error('the connection closed')));
  }

  get isOpen(): boolean {
    return !this.lost;
  }

  get security(): ConnectionSecurity | undefined {
    return this.options.security;
  }

  get lifetimeMs(): number | undefined {
    return this.options.lifetimeMs;
  }

  /** Resolves with the server's result, whatever its code. */
  send(request: LdapRequest, sendOptions: SendOptions = {}): Promise<LdapResult> {
    const { listener } = this.options;
    if (!listener) return this.enqueue(request, sendOptions);
    const startedAt = performance.now();
    let entries = 0;
    const onMessage = (message: LdapMessage): void => {
      if (message.tag === RESPONSE.entry) entries++;
      sendOptions.onMessage?.(message);
    };
    const report = (outcome: LdapResult | Error): void =>
      listener(request, { outcome, entries, milliseconds: performance.now() - startedAt, sendOptions });
    const result = this.enqueue(request, { ...sendOptions, onMessage });
    result.then(report, report);
    return result;
  }

  private enqueue(request: LdapRequest, { signal, onMessage, persistent }: SendOptions): Promise<LdapResult> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.lost) throw this.lost;
      if (this.queued.size >= MAX_QUEUED) {
        throw new DirgraphError(
          'OVERLOADED',
          'Too many operations are waiting for the directory. Try again shortly.',
        );
      }
      const id = this.nextId();
      const operation: PendingOperation = {
        id,
        bytes: encodeRequest(id, request),
        responseTag: request.responseTag,
        signal,
        onMessage,
        persistent,
        resolve,
        reject,
        stopListening: onAbort(signal, (reason) => {
          // slapd counts Abandon requests as pending operations too, and drops the connection after a burst of them.
          if (request.neverAbandon && this.sent.has(id)) reject(reason);
          else this.abandon(operation, reason);
        }),
      };
      this.queued.add(operation);
      this.sendQueued();
    });
  }

  /** Hands the socket over for TLS or a security layer. Any further plaintext that has arrived is discarded unread. */
  detachSocket(): Socket {
    this.socket.off('data', this.onData);
    return this.socket;
  }

  close(): void {
    if (this.lost) return;
    this.write(encodeUnbind(this.nextId()));
    this.socket.uncork();
    this.destroy(new Error('the gateway closed the connection'));
  }

  private readonly onData = (chunk: Buffer): void => {
    this.chunksReceived++;
    try {
      const { securityLayer } = this.options;
      if (securityLayer) securityLayer.decode(chunk, this.framer);
      else this.framer.push(chunk);
    } catch (error) {
      this.destroy(error as Error);
    }
  };

  private receive(message: LdapMessage): void {
    // The only unsolicited notification in use is the notice of disconnection (RFC 4511, 4.4.1).
    if (message.id === 0)
      throw new Error(`the server closed the connection with ${describeResult(readResult(message))}`);
    const operation = this.sent.get(message.id);
    // Responses may still arrive for an abandoned operation (RFC 4511, section 4.11).
    if (!operation) return;
    if (hasMoreToFollow(message)) return operation.onMessage?.(message);
    const result = readResult(message);
    if (message.tag !== operation.responseTag && result.code === 0) {
      throw new MalformedMessage('the answer to another kind of request');
    }
    this.removeOperation(operation);
    operation.resolve(result);
    this.sendQueued();
  }

  private sendQueued(): void {
    if (this.sent.size >= this.options.inFlight) return;
    for (const operation of this.queued) {
      // The operation's abort listener is about to reject it, and will then call this method again.
      if (operation.signal?.aborted) return;
      this.queued.delete(operation);
      this.sent.set(operation.id, operation);
      const chunksAtSend = this.chunksReceived;
      if (!operation.persistent) {
        operation.timer = setTimeout(() => this.onTimeout(operation, chunksAtSend), this.options.timeout);
      }
      this.write(operation.bytes);
      if (this.sent.size >= this.options.inFlight) return;
    }
  }

  private onTimeout(operation: PendingOperation, chunksAtSend: number): void {
    const message = `The directory did not answer within ${this.options.timeout} ms. Narrow the search, or raise ldap.timeout.`;
    this.abandon(operation, new DirgraphError('TIMEOUT', message));
    // If nothing at all has arrived since the operation was sent, assume that the connection is dead. A frozen
    // server, or a firewall that has dropped the connection's state, never closes the socket.
    if (this.chunksReceived === chunksAtSend) this.close();
  }

  private abandon(operation: PendingOperation, reason: Error): void {
    if (this.sent.has(operation.id)) this.write(encodeAbandon(this.nextId(), operation.id));
    this.removeOperation(operation);
    operation.reject(reason);
    this.sendQueued();
  }

  private removeOperation(operation: PendingOperation): void {
    clearTimeout(operation.timer);
    operation.stopListening();
    this.sent.delete(operation.id);
    this.queued.delete(operation);
  }

  private destroy(cause: Error): void {
    if (this.lost) return;
    this.lost = new ConnectionLost(cause);
    this.socket.destroy();
    this.options.securityLayer?.release();
    for (const operation of [...this.sent.values(), ...this.queued]) {
      this.removeOperation(operation);
      operation.reject(this.lost);
    }
    this.resolveEnded?.(this.lost);
  }

  private write(bytes: Buffer): void {
    corkForTick(this.socket);
    try {
      this.socket.write(this.options.securityLayer?.encode(bytes) ?? bytes);
    } catch (error) {
      this.destroy(error as Error);
    }
  }

  private nextId(): number {
    do this.lastId = (this.lastId % MAX_MESSAGE_ID) + 1;
    while (this.sent.has(this.lastId));
    return this.lastId;
  }
}

function encodeRequest(id: number, request: LdapRequest): Buffer {
  try {
    return encodeMessage(id, request);
  } catch (error) {
    if (!(error instanceof InvalidAsn1Error)) throw error;
    throw new DirgraphError('LIMIT_EXCEEDED', 'The LDAP request would exceed 16 MB. Ask for less at once.');
  }
}
