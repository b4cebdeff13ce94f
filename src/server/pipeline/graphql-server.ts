/** Puts together what runs a gateway's operations: Yoga, and the fast path where no user plugin is set. */
import type { GraphQLParams as YogaParams } from 'graphql-yoga';
import type { Logger } from 'pino';
import { OPERATOR } from '../../auth/caller.js';
import { andThen } from '../../common/maybe-promise.js';
import type { Settings } from '../../config/settings.js';
import type { GatewayRuntime } from '../runtime.js';
import { createServerContext, EXCHANGE, type Exchange } from './exchange.js';
import { formatResponse, isStream, type RawOutcome } from './format-response.js';
import { liftHttpExtensions, withoutHttpExtension } from './http-extensions.js';
import { createFastPipeline, isWellFormed } from './pipeline.js';
import { createStageServices, type StageServices } from './stages.js';
import type { GraphQLResponse, Pipeline, PipelineResult } from './types.js';
import { createPrecheckYoga, createStandardYoga, type UserPlugin, type Yoga } from './yoga.js';

export interface GraphQLServer {
  /** For a transport that has the operation's parameters already. It runs the user's plugins too. */
  readonly pipeline: Pipeline;
  /** For well-formed parameters, where no user plugin is set. Its responses keep `extensions.http`. */
  readonly fastPipeline: Pipeline;
  readonly services: StageServices;
  readonly yoga: Yoga;
  readonly precheck: Yoga;
  readonly hasUserPlugins: boolean;
  /** The Content-Type of Yoga's response to this Accept header. Empty if it accepts none of Yoga's types. */
  readonly negotiate: (accept: string) => Promise<string>;
  /** Runs the plugins' `onDispose` hooks. */
  readonly close: () => Promise<void>;
}

/** Runs Yoga's hooks from `onParams` to `onExecutionResult`: all but those that read or write HTTP. */
function createYogaPipeline(yoga: Yoga, services: StageServices): Pipeline {
  const { fetchAPI, getResultForParams } = yoga;
  return async (request) => {
    const exchange: Exchange = { request, operations: [] };
    let outcome: RawOutcome;
    try {
      const original = request.credentials?.request();
      // Always a POST: a WebSocket opens with a GET, over which Yoga would refuse a mutation.
      const init = { method: 'POST', headers: [...(original?.headers ?? [])] };
      const payload = {
        params: request.params as YogaParams,
        request: new fetchAPI.Request(original?.url ?? 'http://localhost/graphql', init),
      };
      const context = { ...createServerContext(exchange), waitUntil: yoga.waitUntil };
      outcome = (await getResultForParams(payload, context)) as RawOutcome;
    } catch (error) {
      outcome = { errors: [error instanceof Error ? error : new Error(String(error))] };
    }
    if (isStream(outcome)) return { events: outcome as AsyncIterable<GraphQLResponse> };
    return formatResponse(outcome, exchange.operations[0]?.query ?? '', services);
  };
}

function dropHttpExtensions(result: PipelineResult): PipelineResult {
  return 'events' in result ? result : withoutHttpExtension(liftHttpExtensions(result));
}

/** Yoga chooses the media type in the same way for every response, so this asks with a request that has no query. */
async function negotiate(precheck: Yoga, accept: string): Promise<string> {
  const controller = new AbortController();
  const request = { params: {}, caller: OPERATOR, fresh: false, explain: false, origin: '', controller };
  const probe = new precheck.fetchAPI.Request('http://localhost/graphql', { headers: { accept } });
  const response = await precheck.fetch(Object.assign(probe, { [EXCHANGE]: { request, operations: [] } }));
  // Read though it goes unused, or Yoga would keep pinging an event stream that has no reader.
  await response.text();
  return response.headers.get('content-type') ?? '';
}

export function createGraphQLServer(
  runtime: GatewayRuntime,
  settings: Settings,
  log: Logger,
  { plugins = [], reloading }: { plugins?: readonly UserPlugin[]; reloading: StageServices['reloading'] },
): GraphQLServer {
  const services = createStageServices(runtime, settings, log, { reloading });
  const yoga = createStandardYoga(services, plugins);
  const precheck = createPrecheckYoga(services);
  const hasUserPlugins = plugins.length > 0;
  const yogaPipeline = createYogaPipeline(yoga, services);
  const fastPipeline = createFastPipeline(services);
  return {
    pipeline(request) {
      const isFast = !hasUserPlugins && isWellFormed(request.params, services.trustedDocuments !== undefined);
      return andThen(isFast ? fastPipeline(request) : yogaPipeline(request), dropHttpExtensions);
    },
    fastPipeline,
    services,
    yoga,
    precheck,
    hasUserPlugins,
    negotiate: (accept) => negotiate(precheck, accept),
    close: async () => yoga.dispose(),
  };
}
