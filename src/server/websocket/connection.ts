/** One WebSocket: its credentials, the operations that run on it, and how it ends. */
import type { SubscribePayload } from 'graphql-ws';
import type { WebSocket } from 'ws';
import type { Credentials } from '../../auth/caller.js';
import { parseAuthorization } from '../../auth/headers.js';
import { ClientDisconnected } from '../http/adapters.js';
import { credentialsOf } from '../http/forwarded.js';
import { shuttingDown } from '../http/request-lifecycle.js';
import { DirgraphError, isCredentialsError } from '../../common/errors.js';
import { maskErrors, type ResponseError } from '../pipeline/errors.js';
import { withTimeout } from '../pipeline/timeout.js';
import type { GraphQLResponse, PipelineResult } from '../pipeline/types.js';
import { type Handshake, withMessageHeaders } from './headers.js';
import { type Operation, runOperation, type WebSocketServices } from './operation.js';

/** From RFC 6455, section 7.4, and the graphql-ws protocol. Its client reconnects after the first three only. */
export const CLOSE_CODES = {
  goingAway: 1001,
  tryAgainLater: 1013,
  forbidden: 4403,
  badRequest: 4400,
  unauthorized: 4401,
  internalError: 4500,
} as const;

/** How long a client has to answer the closing handshake. */
const CLOSE_TIMEOUT_MS = 1000;

/** A close frame's reason holds at most 123 bytes (RFC 6455, section 5.5). */
const MAX_REASON_BYTES = 123;

/** Thrown by an operation's stream, for the protocol's `error` message. */
export class OperationFailed extends Error {
  constructor(readonly errors: readonly ResponseError[]) {
    super('The operation failed.');
  }
}

export class SocketConnection {
  /** Resolves when the socket has closed. */
  readonly closed: Promise<void>;
  /** One object for all operations, so that a password is hashed once. */
  private credentials: Credentials;
  /** Whether the credentials named somebody at `connection_init`. */
  private wasIdentified = false;
  private readonly operations = new Set<AbortController>();
  /** Those of `operations` that have started a subscription. */
  private readonly subscriptions = new Set<AbortController>();
  /** Resolves once the subscriptions that have arrived so far are live, or have failed. */
  private subscriptionsStarted: Promise<unknown> | undefined;
  /** Set once the connection takes no more operations: the error for them, and how it will close. */
  private ending: { readonly error: DirgraphError; readonly code: number } | undefined;

  constructor(
    private readonly socket: WebSocket,
    private handshake: Handshake,
    private readonly currentServices: () => WebSocketServices,
    private readonly onIdleChange: (isIdle: boolean) => void,
  ) {
    this.credentials = credentialsOf(handshake, this.services.settings.server);
    this.closed = new Promise((resolve) => {
      socket.once('close', () => {
        const reason = new ClientDisconnected();
        for (const controller of [handshake.controller, ...this.operations]) controller.abort(reason);
        resolve();
      });
    });
  }

  private get services(): WebSocketServices {
    return this.currentServices();
  }

  get isOpen(): boolean {
    return this.socket.readyState === this.socket.OPEN;
  }

  /** Handles `connection_init`. Wrong credentials close the socket. Having none does not, as `login` needs none. */
  async initialize(params: Readonly<Record<string, unknown>> | undefined): Promise<boolean> {
    const { runtime, settings, limiter, log, inFlight } = this.services;
    try {
      for (const headers of [params?.headers, params])
        this.handshake = withMessageHeaders(this.handshake, headers, settings);
      this.credentials = credentialsOf(this.handshake, settings.server);
      const identified = limiter.run(() => runtime.authenticator.identify(this.credentials));
      const caller = await withTimeout(
        inFlight.track(Promise.resolve(identified)),
        this.handshake.controller,
        settings.limits,
      );
      this.wasIdentified = caller.kind !== 'anonymous';
      return true;
    } catch (error) {
      for (const { message, extensions } of maskErrors([error], log)) {
        const { client } = this.credentials;
        log.info({ client, errors: [extensions.code] }, 'WebSocket refused');
        this.close(this.closeCodeFor(extensions.code), `${extensions.code}: ${message}`);
      }
      return false;
    }
  }

  /** An operation's responses. It starts at the first `next`, and `return` cancels it even while it is waiting. */
  open(payload: SubscribePayload): AsyncIterableIterator<GraphQLResponse> {
    const controller = new AbortController();
    const responses = this.respond(payload, controller);
    return {
      [Symbol.asyncIterator]() {
        return this;
      },
      next: () => responses.next(),
      return() {
        controller.abort(new ClientDisconnected());
        return responses.return(undefined);
      },
    };
  }

  /**
   * Closes once the queries and mutations in flight have been answered. Subscriptions get no error, which would
   * stop their clients from subscribing again on another replica.
   */
  shutDown(): void {
    this.ending ??= { error: shuttingDown(), code: CLOSE_CODES.goingAway };
    this.closeIfFinished();
  }

  close(code: number, reason: string): void {
    if (this.socket.readyState === this.socket.CLOSED) return;
    this.socket.close(code, reason.replace(/[^\x20-\x7e]/g, '?').slice(0, MAX_REASON_BYTES));
    const timer = setTimeout(() => this.socket.terminate(), CLOSE_TIMEOUT_MS);
    void this.closed.then(() => clearTimeout(timer));
  }

  private async *respond(
    payload: SubscribePayload,
    controller: AbortController,
  ): AsyncGenerator<GraphQLResponse> {
    const operation = this.createOperation(payload, controller);
    if (this.ending) controller.abort(this.ending.error);
    this.operations.add(controller);
    this.onIdleChange(false);
    try {
      const result = await this.runInOrder(operation);
      if ('events' in result) {
        this.subscriptions.add(controller);
        this.closeIfFinished();
      }
      for await (const response of 'events' in result ? result.events : [result]) {
        if (controller.signal.reason instanceof ClientDisconnected) return;
        if (response.errors && !('data' in response) && !('hasNext' in response)) {
          if (operation.credentials === this.credentials)
            this.endIfUnauthenticated(response.errors, operation);
          throw new OperationFailed(response.errors);
        }
        yield response;
      }
    } finally {
      // A subscription counts towards limits.subscriptions until its signal aborts.
      controller.abort(new ClientDisconnected());
      this.operations.delete(controller);
      this.subscriptions.delete(controller);
      if (this.operations.size === 0) this.onIdleChange(true);
      this.closeIfFinished();
    }
  }

  /**
   * The protocol does not acknowledge a subscription. So a query or mutation waits for the subscriptions that were
   * sent before it, and a client that subscribes and then queries misses no change. The text is not parsed yet, and a
   * query that only contains the word does no harm.
   */
  private runInOrder(operation: Operation): Promise<PipelineResult> {
    const earlier = this.subscriptionsStarted;
    if (!/\bsubscription\b/.test(operation.payload.query))
      return runOperation({ ...operation, after: earlier }, this.services);
    const result = runOperation(operation, this.services);
    this.subscriptionsStarted = Promise.all([earlier, result]).then(() => undefined);
    return result;
  }

  private createOperation(payload: SubscribePayload, controller: AbortController): Operation {
    const { settings, log } = this.services;
    try {
      // GraphiQL sends the contents of its headers editor there.
      const handshake = withMessageHeaders(this.handshake, payload.extensions?.headers, settings);
      const credentials =
        handshake === this.handshake ? this.credentials : credentialsOf(handshake, settings.server);
      return { request: { ...handshake, controller }, credentials, payload };
    } catch (error) {
      throw new OperationFailed(maskErrors([error], log));
    }
  }

  /** The socket's credentials cannot be replaced, so once they have ended it closes, and the client can open another. */
  private endIfUnauthenticated([first]: readonly ResponseError[], { request }: Operation): void {
    if (!first || !isCredentialsError(first.extensions.code)) return;
    // A caller who sent no credentials may still log in. One whose session `authenticate` has forgotten is anonymous too.
    if (request.callerKey === 'anonymous' && !this.wasIdentified) return;
    const error = new DirgraphError('UNAUTHENTICATED', first.message);
    this.ending ??= { error, code: this.closeCodeFor(error.code) };
    for (const controller of this.subscriptions) controller.abort(error);
  }

  private closeIfFinished(): void {
    const { ending } = this;
    if (!ending) return;
    // An operation's last message is sent just after its stream ends.
    setImmediate(() => {
      const { operations, subscriptions } = this;
      const isRunning = (each: AbortController): boolean => !subscriptions.has(each) || each.signal.aborted;
      if (this.isOpen && ![...operations].some(isRunning))
        this.close(ending.code, `${ending.error.code}: ${ending.error.message}`);
    });
  }

  private closeCodeFor(errorCode: string): number {
    if (errorCode === 'BAD_USER_INPUT') return CLOSE_CODES.badRequest;
    if (errorCode === 'INTERNAL_SERVER_ERROR') return CLOSE_CODES.internalError;
    if (!isCredentialsError(errorCode)) return CLOSE_CODES.tryAgainLater;
    // A client may come back with a newer token, but repeating a wrong password could lock the account.
    const isPassword = parseAuthorization(this.credentials)?.scheme === 'basic';
    return isPassword ? CLOSE_CODES.unauthorized : CLOSE_CODES.forbidden;
  }
}
