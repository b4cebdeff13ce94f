/** Puts a gateway together: the runtime, the router around it, and the adapters for node:http and fetch. */
import type { RequestListener } from 'node:http';
import type { GraphQLSchema } from 'graphql';
import type { Logger } from 'pino';
import type { Settings } from '../config/settings.js';
import type { Extension } from '../graphql/extension/types.js';
import { toFetch, toListener } from './http/adapters.js';
import { withBasePath } from './http/base-path.js';
import { ConcurrencyLimiter } from './http/concurrency-limiter.js';
import { exposesCredentials, requireAuthBeyondLoopback } from './http/hosts.js';
import { createRouter } from './http/router.js';
import { createRequestLifecycle } from './http/request-lifecycle.js';
import { createLibrary } from './library/library.js';
import type { LocalApi } from './library/types.js';
import { createGraphQLServer } from './pipeline/graphql-server.js';
import type { UserPlugin } from './pipeline/yoga.js';
import { createMetrics } from './telemetry/metrics.js';
import { traceBackEnds, withTracing } from './telemetry/spans.js';
import { createRuntime, type GatewayRuntime } from './runtime.js';
import { createWebSocketTransport, type WebSocketTransport } from './websocket/transport.js';

export interface GatewayServer extends LocalApi {
  readonly schema: GraphQLSchema;
  readonly sdl: string;
  /** `peer` is the address at the other end of the socket, which `auth.header` and the rate limits need. */
  readonly fetch: (request: Request, peer?: string) => Promise<Response>;
  /** For `http.createServer`. */
  readonly listener: RequestListener;
  readonly upgrade: WebSocketTransport['upgrade'];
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
  plugins?: readonly UserPlugin[],
): GatewayServer {
  const metrics = createMetrics(runtime.telemetry);
  traceBackEnds(runtime.telemetry);
  const graphqlServer = createGraphQLServer(runtime, settings, log, plugins);
  const { pipeline } = graphqlServer;
  const limiter = new ConcurrencyLimiter(settings.limits);
  const lifecycle = createRequestLifecycle(
    createRouter(runtime, settings, log, { registry: metrics.registry, graphqlServer, limiter }),
    settings,
    log,
    metrics,
  );
  const handle = withBasePath(settings.server.basePath, withTracing(lifecycle.handle));
  const webSockets = createWebSocketTransport(
    { runtime, settings, log, pipeline, limiter, report: lifecycle.report },
    metrics.registry,
  );
  const library = createLibrary({ runtime, settings, log, pipeline });
  const drain = (): Promise<unknown> =>
    Promise.all([
      lifecycle.drain(SHUTDOWN_TIMEOUT_MS),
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
    close: () =>
      (closed ??= drain()
        .then(graphqlServer.close)
        .finally(() => runtime.close())),
  };
}

export async function openGateway(
  settings: Settings,
  log: Logger,
  additions: GatewayAdditions = {},
): Promise<GatewayServer> {
  requireAuthBeyondLoopback(settings);
  if (exposesCredentials(settings)) {
    log.warn(
      'Credentials will cross the network unencrypted. Set server.tls, or server.trustProxy behind a proxy that terminates TLS.',
    );
  }
  const runtime = await createRuntime(settings, log, additions.extend, additions.context);
  try {
    return createGatewayServer(runtime, settings, log, additions.plugins);
  } catch (error) {
    await runtime.close();
    throw error;
  }
}
