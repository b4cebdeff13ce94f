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
  const events = new ResumableStream({
    listeners: reloading.listeners,
    signal,
    first: { events: result.events, controller },
    isOutdated: reloading.current() !== services,
    restart(next) {
      const current = reloading.current();
      return withTimeout(restart({ ...request, controller: next }, current, args), next, current.limits);
    },
    fromError: (error) => formatResponse({ errors: [error as Error] }, request.query, reloading.current()),
  });
  return { events };
}

async function restart(
  original: RequestState,
  services: StageServices,
  args: ExecutionArgs,
): Promise<AsyncIterable<GraphQLResponse>> {
  const { authenticator } = services.runtime;
  const caller = await identifyAgain(original, authenticator);
  if (!authenticator.isAllowed(caller)) throw toError(LOGIN_REQUIRED);
  const request = { ...original, caller, params: { query: original.query }, urlDocumentId: null };
  const refusal = (await resolveQueryText(request, services)) ?? validateDocument(request, services);
  if (refusal) throw toError(refusal);
  await createContext(request, services);
  const contextValue = contextValueFor(request.context, args.contextValue as ResolverContext);
  const resumed = { ...args, schema: services.schema, contextValue };
  const result = await services.subscribe(resumed, request.controller.signal, { isResumed: true });
  if ('events' in result) return result.events;
  throw toError(result);
}

/** An outage becomes an error that the stream waits out. */
function toError(response: GraphQLResponse): Error {
  const [first] = response.errors ?? [];
  const code = TRANSIENT_CODES.find((each) => each === first?.extensions.code);
  return first && code ? new DirgraphError(code, first.message) : new Rejection(response);
}
