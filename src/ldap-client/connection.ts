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

const MAX_MESSAGE_ID = 2 ** 31 - 1;
/** As many as one request may read, at the default `limits.entriesPerRequest`. */
const MAX_QUEUED = 100_000;

/** The connection ended before the answer came. The server may or may not have done the operation. */
export class ConnectionLost extends DirgraphError {
  /** `cause` is for the operator: it may name hosts. */
  constructor(override readonly cause: Error) {
    super(
      'DIRECTORY_UNAVAILABLE',
      cause instanceof MalformedMessage
        ? `The directory sent ${cause.message}, so the connection to it was dropped.`
        : 'The connection to the directory was lost. Try again shortly.',
    );
  }
}

/** Hears of each operation when it ends. */
export type OperationListener = (
  request: LdapRequest,
  end: { outcome: LdapResult | Error; entries: number; milliseconds: number; sendOptions: SendOptions },
) => void;

/** Where operations are sent. */
export type Channel = Pick<Connection, 'send'>;

interface ConnectionOptions {
  /** Milliseconds from sending an operation to its result. */
  readonly timeout: number;
  /** Further operations wait their turn here, as a server drops a client that leaves too many pending. */
  readonly inFlight: number;
  readonly listener?: OperationListener | undefined;
}

interface SendOptions {
  readonly signal?: AbortSignal | undefined;
  /** Takes each entry, reference and intermediate response as it arrives. */
  readonly onMessage?: ((message: LdapMessage) => void) | undefined;
  /** It is meant to go on for ever, so it has no timeout. */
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

/** One socket and the operations on it. Once lost it stays lost, so it can never come back unbound or in the clear. */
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
          // slapd counts abandons as pending too, so a burst of them could cost us the connection.
          if (request.neverAbandon && this.sent.has(id)) reject(reason);
          else this.abandon(operation, reason);
        }),
      };
      this.queued.add(operation);
      this.sendQueued();
    });
  }

  /** Gives the socket up to TLS. Whatever else has arrived in the clear is left behind, unread. */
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
      this.framer.push(chunk);
    } catch (error) {
      this.destroy(error as Error);
    }
  };

  private receive(message: LdapMessage): void {
    // The only unsolicited notification in use is the notice of disconnection (RFC 4511, 4.4.1).
    if (message.id === 0) throw new Error(`the server hung up with ${describeResult(readResult(message))}`);
    const operation = this.sent.get(message.id);
    // Answers may still come for an abandoned operation (4.11).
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
      // Its own listener is about to reject it.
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
    // A frozen peer or a firewall that forgot us never closes the socket.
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
    for (const operation of [...this.sent.values(), ...this.queued]) {
      this.removeOperation(operation);
      operation.reject(this.lost);
    }
    this.resolveEnded?.(this.lost);
  }

  private write(bytes: Buffer): void {
    corkForTick(this.socket);
    this.socket.write(bytes);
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
