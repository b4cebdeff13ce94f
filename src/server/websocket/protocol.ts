/** The WebSocket handshake, by `ws`, and the graphql-ws protocol, by its own package. Neither runs any GraphQL here. */
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { type ExecutionResult, GraphQLSchema, parse } from 'graphql';
import type { WebSocket } from 'ws';
import { libraries } from '../../graphql/libraries/index.js';
import { MASKED, maskErrors } from '../pipeline/errors.js';
import { CLOSE_CODES, type SocketConnection, OperationFailed } from './connection.js';
import { startFlowControl } from './flow-control.js';
import type { WebSocketServices } from './operation.js';

export interface Protocol {
  /** Completes the handshake. It answers a malformed one with 400, and then does not call `onOpen`. */
  accept(request: IncomingMessage, socket: Duplex, head: Buffer, onOpen: (socket: WebSocket) => void): void;
  /** Passes the socket's messages to the connection, and sends its responses. */
  serve(socket: WebSocket, connection: SocketConnection): void;
}

/** How long a client has to send `connection_init`. It may be fetching a token first. */
const INIT_TIMEOUT_MS = 10_000;

/** `ws` reads its limit as a 32-bit integer, and takes zero for no limit. */
const MAX_MESSAGE_BYTES = 2 ** 31 - 1;

export async function loadProtocol({ settings, log }: WebSocketServices): Promise<Protocol> {
  // PERF: imported at the first upgrade, so that no command starts slower. The comment makes Next.js leave `ws` out
  // of its bundle, where its optional native modules do not resolve.
  const [{ WebSocketServer }, { handleProtocols, makeServer }] = await Promise.all([
    import(/* webpackIgnore: true */ 'ws'),
    libraries.loadGraphqlWs(),
  ]);
  const handshakes = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false, // flow-control.ts answers pings
    handleProtocols,
    maxPayload: Math.min(Math.max(settings.limits.body, 1), MAX_MESSAGE_BYTES),
  });
  // graphql-ws wants a parsed document, to choose between `execute` and `subscribe`. The pipeline parses the real one.
  const placeholders = { schema: new GraphQLSchema({}), document: parse('{ __typename }') };
  const server = makeServer<Record<string, unknown>, SocketConnection>({
    connectionInitWaitTimeout: INIT_TIMEOUT_MS,
    onConnect: ({ extra, connectionParams }) => extra.initialize(connectionParams),
    onSubscribe: ({ extra }, _id, payload) => ({ ...placeholders, rootValue: extra.open(payload) }),
    execute: ({ rootValue }) => rootValue as AsyncIterable<ExecutionResult>,
    // The pipeline has formatted the errors already, which graphql-ws would otherwise try to do.
    onNext: (_context, _id, _payload, _args, response) => response,
    onError(_context, _id, _payload, [error]) {
      // graphql-ws may have imported the app's graphql 17, where it is named `cause`.
      const cause: unknown = error?.originalError ?? error?.cause;
      return cause instanceof OperationFailed ? cause.errors : maskErrors([cause], log);
    },
  });

  return {
    accept: (request, socket, head, onOpen) => handshakes.handleUpgrade(request, socket, head, onOpen),
    serve(socket, connection) {
      const fail = (error: unknown): void => {
        log.error({ err: error }, 'Unexpected error');
        connection.close(CLOSE_CODES.internalError, MASKED.message);
      };
      const onClose = server.opened(
        {
          protocol: socket.protocol,
          send: startFlowControl(socket),
          close: (code, reason) => connection.close(code ?? CLOSE_CODES.badRequest, reason ?? ''),
          onMessage(handle) {
            socket.on('message', (data: Buffer) => {
              // Once the socket is closing, a mutation would run with no way to report its result.
              if (!connection.isOpen) return;
              handle(data.toString()).catch((error: unknown) => {
                if (isInvalidMessage(error))
                  connection.close(CLOSE_CODES.badRequest, 'Invalid message received');
                else fail(error);
              });
            });
          },
        },
        connection,
      );
      // `ws` has closed the socket by then, with the code for a malformed frame or one beyond limits.body.
      socket.on('error', (error) => log.debug(`A WebSocket failed: ${error.message}`));
      socket.once('close', (code, reason) => void onClose(code, reason.toString()).catch(fail));
    },
  };
}

/** graphql-ws throws for a message that only a server may send, and for a ping that nests too deeply to be echoed. */
function isInvalidMessage(error: unknown): boolean {
  if (error instanceof RangeError) return true;
  return error instanceof Error && error.message.startsWith('Unexpected message of type');
}
