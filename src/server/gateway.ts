/** Puts a gateway together: its generations, the transports that outlast them, and the adapters for node:http and fetch. */
import type { RequestListener } from 'node:http';
import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import { SetupError } from '../common/errors.js';
import type { Settings } from '../config/settings.js';
import type { Extension } from '../graphql/extension/types.js';
import { toFetch, toListener } from './http/adapters.js';
import { exposesCredentials, requireAuthBeyondLoopback } from './http/hosts.js';
import type { HttpHandler } from './http/types.js';
import { findAssignment } from './library/host-schema.js';
import { createLibrary } from './library/library.js';
import type { LocalApi } from './library/types.js';
import type { UserPlugin } from './pipeline/yoga.js';
import type { Generation } from './reload/generation.js';
import { Generations, type SettingsLoader } from './reload/generations.js';
import { createRuntime, type GatewayRuntime, type RetainedState } from './runtime.js';
import { createWebSocketTransport, type WebSocketTransport } from './websocket/transport.js';

export interface GatewayServer extends LocalApi {
  readonly schema: GraphQLSchema;
  readonly sdl: string;
  /** `peer` is the address at the other end of the socket, which `auth.header` and the rate limits need. */
  readonly fetch: (request: Request, peer?: string) => Promise<Response>;
  /** For `http.createServer`. */
  readonly listener: RequestListener;
  readonly upgrade: WebSocketTransport['upgrade'];
  /** Resolves when new requests use the loaded settings. If it rejects, the old ones stay in force. */
  readonly reload: (loadSettings: SettingsLoader) => Promise<void>;
  /** Ends subscriptions, lets the requests in flight finish while new ones get 503, then closes its connections. */
  close(): Promise<void>;
}

/** What an embedding application adds to a gateway. */
interface GatewayAdditions {
  readonly extend?: Extension | undefined;
  readonly context?: ((request: Request) => unknown) | undefined;
  readonly plugins?: readonly UserPlugin[] | undefined;
}

// Docker kills a container ten seconds after it asks it to stop.
const SHUTDOWN_TIMEOUT_MS = 8000;

/** Serves a runtime that is already open. Closing the gateway closes the runtime. */
export function createGatewayServer(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  additions: GatewayAdditions,
): GatewayServer {
  const generations = new Generations(
    { runtime, settings, log },
    { plugins: additions.plugins, openRuntime: (...args) => openRuntime(additions, ...args) },
  );
  const current = (): Generation => generations.current;
  const handle: HttpHandler = (request) => generations.current.handle(request);
  const webSockets = createWebSocketTransport(current, generations.listeners);
  const library = createLibrary(current, generations.listeners);
  const drain = (): Promise<unknown> =>
    Promise.all([
      generations.drain(SHUTDOWN_TIMEOUT_MS),
      webSockets.close(SHUTDOWN_TIMEOUT_MS),
      library.drain(SHUTDOWN_TIMEOUT_MS),
    ]);
  let closed: Promise<void> | undefined;
  return {
    ...library.api,
    get schema() {
      return library.schema();
    },
    get sdl() {
      return library.sdl();
    },
    fetch: toFetch(handle),
    listener: toListener(handle),
    upgrade: webSockets.upgrade,
    reload: (loadSettings) =>
      generations.reload((previous) => {
        requireNoAssignments(current().runtime.schema);
        return loadSettings(previous);
      }),
    close: () => (closed ??= drain().then(() => generations.close())),
  };
}

/** A resolver that the application has assigned may be a guard, so it must not be lost unnoticed. */
function requireNoAssignments(schema: GraphQLSchema): void {
  const name = findAssignment(schema);
  if (name === undefined) return;
  throw new SetupError(
    `A reload builds a new schema, which would lose the function that was assigned to ${name} in gateway.schema. Set it in extend or a plugin instead.`,
  );
}

async function openRuntime(
  { extend, context }: GatewayAdditions,
  settings: Settings,
  log: Logger,
  retained?: RetainedState,
): Promise<GatewayRuntime> {
  requireAuthBeyondLoopback(settings);
  if (exposesCredentials(settings)) {
    log.warn(
      'Credentials will cross the network unencrypted. Set server.tls, or server.trustProxy behind a proxy that terminates TLS.',
    );
  }
  return createRuntime(settings, log, extend, { createExtraContext: context, retained });
}

export async function openGateway(
  settings: Settings,
  log: Logger,
  additions: GatewayAdditions = {},
): Promise<GatewayServer> {
  const runtime = await openRuntime(additions, settings, log);
  try {
    return createGatewayServer(runtime, settings, log, additions);
  } catch (error) {
    await runtime.close();
    throw error;
  }
}
