/** A generation: a runtime, and all that is built on it from one set of settings. A reload replaces the whole of it. */

import type { Logger } from 'pino';
import type { Settings } from '../../config/settings.js';
import { withBasePath } from '../http/base-path.js';
import { ConcurrencyLimiter } from '../http/concurrency-limiter.js';
import { createRequestLifecycle, type RequestLifecycle } from '../http/request-lifecycle.js';
import { createRouter } from '../http/router.js';
import type { HttpHandler } from '../http/types.js';
import { createGraphQLServer, type GraphQLServer } from '../pipeline/graphql-server.js';
import type { StageServices } from '../pipeline/stages.js';
import type { UserPlugin } from '../pipeline/yoga.js';
import type { GatewayRuntime } from '../runtime.js';
import { createMetrics } from '../telemetry/metrics.js';
import { traceBackEnds, withTracing } from '../telemetry/spans.js';
import type { WebSocketServices } from '../websocket/operation.js';
import { InFlight } from './in-flight.js';

export interface Generation extends WebSocketServices {
  readonly graphqlServer: GraphQLServer;
  readonly lifecycle: RequestLifecycle;
  readonly handle: HttpHandler;
}

export interface GenerationParts {
  readonly runtime: GatewayRuntime;
  readonly settings: Settings;
  readonly log: Logger;
}

/** What all of a gateway's generations share. */
export interface SharedParts {
  readonly plugins: readonly UserPlugin[] | undefined;
  /** The controllers of the HTTP responses that are streaming. */
  readonly streams: Set<AbortController>;
  readonly reloading: StageServices['reloading'];
}

export function createGeneration(
  { runtime, settings, log }: GenerationParts,
  { plugins, streams, reloading }: SharedParts,
): Generation {
  const metrics = createMetrics(runtime.telemetry);
  const { registry } = metrics;
  traceBackEnds(runtime.telemetry);
  const graphqlServer = createGraphQLServer(runtime, settings, log, { plugins, reloading });
  const limiter = new ConcurrencyLimiter(settings.limits);
  const inFlight = new InFlight();
  const router = createRouter(runtime, settings, log, { registry, graphqlServer, limiter });
  const lifecycle = createRequestLifecycle(router, settings, log, { metrics, streams, operations: inFlight });
  return {
    ...{ runtime, settings, log, registry, limiter, inFlight, graphqlServer, lifecycle },
    pipeline: graphqlServer.pipeline,
    report: lifecycle.report,
    handle: withBasePath(settings.server.basePath, withTracing(lifecycle.handle)),
  };
}
