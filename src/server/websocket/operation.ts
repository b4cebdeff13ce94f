/** Runs one operation that arrived on a WebSocket as a request of its own: authenticated, limited, logged and counted. */
import type { SubscribePayload } from 'graphql-ws';
import type { Logger } from 'pino';
import type { Registry } from 'prom-client';
import { addressKeyOf, type Credentials } from '../../auth/caller.js';
import type { Settings } from '../../config/settings.js';
import { authenticate } from '../http/authenticate.js';
import type { ConcurrencyLimiter } from '../http/concurrency-limiter.js';
import { publicUrlOf } from '../http/forwarded.js';
import { isOn } from '../http/is-on.js';
import type { RequestLifecycle } from '../http/request-lifecycle.js';
import type { HttpRequest } from '../http/types.js';
import { maskErrors } from '../pipeline/errors.js';
import type { GraphQLParams, Pipeline, PipelineResult } from '../pipeline/types.js';
import type { InFlight } from '../reload/in-flight.js';
import type { GatewayRuntime } from '../runtime.js';
import { withTracing } from '../telemetry/spans.js';

/** What WebSockets share with HTTP, in one generation. */
export interface WebSocketServices {
  readonly runtime: GatewayRuntime;
  readonly settings: Settings;
  readonly log: Logger;
  readonly pipeline: Pipeline;
  readonly limiter: ConcurrencyLimiter;
  readonly inFlight: InFlight;
  readonly registry: Registry;
  readonly report: RequestLifecycle['report'];
}

export interface Operation {
  /** The upgrade request, with this operation's headers and controller. */
  readonly request: HttpRequest;
  readonly credentials: Credentials;
  readonly payload: SubscribePayload;
  /** It starts only once this has resolved. */
  readonly after?: Promise<unknown> | undefined;
}

/** For the log and the metrics: the status that HTTP would give an operation that is rejected with this code. */
const STATUS_BY_CODE: Partial<Record<string, number>> = {
  UNAUTHENTICATED: 401,
  PASSWORD_CHANGE_REQUIRED: 401,
  FORBIDDEN: 403,
  RATE_LIMITED: 429,
  INTERNAL_SERVER_ERROR: 500,
  DIRECTORY_UNAVAILABLE: 503,
  OVERLOADED: 503,
  TIMEOUT: 503,
};

/** Never rejects. An operation whose controller is already aborted does not run, and fails with the reason. */
export async function runOperation(
  operation: Operation,
  services: WebSocketServices,
): Promise<PipelineResult> {
  let result: PipelineResult = {};
  await withTracing(async (request) => {
    const startedAt = performance.now();
    result = await services.inFlight
      .track(authenticateAndRun(operation, services))
      .catch((error: unknown) => ({
        errors: maskErrors([error], services.log),
      }));
    const errorCodes =
      'errors' in result ? result.errors?.map(({ extensions }) => extensions.code) : undefined;
    const status = errorCodes && !('data' in result) ? (STATUS_BY_CODE[errorCodes[0] ?? ''] ?? 400) : 200;
    const response = { status, headers: {}, errorCodes };
    services.report({ ...request, method: 'WS' }, response, startedAt);
    return response;
  })(operation.request);
  return result;
}

async function authenticateAndRun(
  { request, credentials, payload, after }: Operation,
  { runtime: { authenticator }, settings, pipeline, limiter }: WebSocketServices,
): Promise<PipelineResult> {
  const { controller } = request;
  return limiter.runNextTick(addressKeyOf(credentials.client), payload.query.length, async () => {
    await after;
    controller.signal.throwIfAborted();
    const caller = await authenticate(request, credentials, authenticator);
    return pipeline({
      params: paramsOf(payload),
      caller,
      credentials,
      fresh: isOn(request.header('x-dirgraph-fresh')),
      explain: isOn(request.header('x-dirgraph-explain')),
      origin: publicUrlOf(request, settings.server),
      controller,
      loginOnly: !authenticator.isAllowed(caller),
    });
  });
}

/** Other members of the payload are ignored, as by any graphql-ws server. */
function paramsOf(payload: SubscribePayload & Pick<GraphQLParams, 'documentId'>): GraphQLParams {
  const { query, variables, operationName, documentId, extensions } = payload;
  // `extensions.headers` may hold a password, and plugins may log the parameters.
  const others = Object.entries(extensions ?? {}).filter(([name]) => name !== 'headers');
  return {
    // The protocol requires a query, so a client that names a trusted document sends an empty one.
    query: query === '' ? undefined : query,
    variables,
    operationName,
    extensions: Object.fromEntries(others),
    ...(documentId !== undefined && { documentId }),
  };
}
