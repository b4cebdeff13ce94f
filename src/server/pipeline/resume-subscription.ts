/** Starts a subscription so that it outlasts reloads. After each, it passes the new generation's checks again. */
import type { ExecutionArgs } from 'graphql';
import { DirgraphError } from '../../common/errors.js';
import type { ResolverContext } from '../../graphql/context.js';
import { childController, ResumableStream } from '../reload/resumable-stream.js';
import { identifyAgain } from '../request-options.js';
import { formatResponse, Rejection } from './format-response.js';
import type { RequestState } from './request-state.js';
import {
  createContext,
  LOGIN_REQUIRED,
  resolveQueryText,
  type StageServices,
  validateDocument,
} from './stages.js';
import { contextValueFor } from './subscriptions.js';
import { withTimeout } from './timeout.js';
import type { GraphQLResponse, PipelineResult } from './types.js';

const TRANSIENT_CODES = ['DIRECTORY_UNAVAILABLE', 'TIMEOUT', 'OVERLOADED'] as const;

/** What it takes to start a subscription again. It holds nothing of a generation, which would stay in memory with it. */
interface Subscription {
  readonly request: Omit<RequestState, 'context'> & {
    readonly context?: RequestState['context'] | undefined;
  };
  readonly args: Omit<ExecutionArgs, 'schema'> & { readonly schema: undefined };
}

export async function subscribeResumably(
  request: RequestState,
  services: StageServices,
  args: ExecutionArgs,
): Promise<PipelineResult> {
  const { signal } = request.controller;
  const { reloading } = services;
  if (!reloading) return services.subscribe(args, signal);
  const controller = childController(signal);
  const result = await services.subscribe(args, controller.signal);
  if (!('events' in result)) return result;
  const subscription = withoutGeneration(request, args);
  const events = new ResumableStream({
    listeners: reloading.listeners,
    signal,
    first: { events: result.events, controller },
    isOutdated: reloading.current() !== services,
    restart(next) {
      const current = reloading.current();
      return withTimeout(restart(subscription, next, current), next, current.limits);
    },
    fromError: (error) =>
      formatResponse({ errors: [error as Error] }, subscription.request.query, reloading.current()),
  });
  return { events };
}

function withoutGeneration(request: RequestState, args: ExecutionArgs): Subscription {
  const contextValue = args.contextValue as ResolverContext;
  return {
    request: { ...request, context: undefined },
    args: { ...args, schema: undefined, contextValue: { ...contextValue, dirgraph: undefined } },
  };
}

async function restart(
  { request: original, args }: Subscription,
  controller: AbortController,
  services: StageServices,
): Promise<AsyncIterable<GraphQLResponse>> {
  const { authenticator } = services.runtime;
  const caller = await identifyAgain(original, authenticator);
  if (!authenticator.isAllowed(caller)) throw toError(LOGIN_REQUIRED);
  const request = {
    ...original,
    caller,
    controller,
    params: { query: original.query },
    urlDocumentId: null,
  } as RequestState;
  const refusal = (await resolveQueryText(request, services)) ?? validateDocument(request, services);
  if (refusal) throw toError(refusal);
  await createContext(request, services);
  const contextValue = contextValueFor(request.context, args.contextValue as ResolverContext);
  const resumed = { ...args, schema: services.schema, contextValue };
  const result = await services.subscribe(resumed, controller.signal, { isResumed: true });
  if ('events' in result) return result.events;
  throw toError(result);
}

/** An outage becomes an error that the stream waits out. */
function toError(response: GraphQLResponse): Error {
  const [first] = response.errors ?? [];
  const code = TRANSIENT_CODES.find((each) => each === first?.extensions.code);
  return first && code ? new DirgraphError(code, first.message) : new Rejection(response);
}
