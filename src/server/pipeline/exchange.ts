/** What the gateway's own Yoga plugins share through Yoga's context. */
import { hash } from 'node:crypto';
import type { Plugin } from 'graphql-yoga';
import type { Caller } from '../../auth/caller.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { RequestState } from './request-state.js';
import type { GraphQLRequest, GraphQLResponse } from './types.js';

/** One call of Yoga: an HTTP request, or one operation from another transport. */
export interface Exchange {
  /** The authenticated request. Each operation gets a copy, with its own `params`. */
  request: GraphQLRequest;
  /** In the order of the batch, if it is one. */
  readonly operations: RequestState[];
  /** The number of operations, if the request is a batch. */
  batchSize?: number;
  /** What Yoga has serialized. Unset for a stream, and if a plugin has answered with a `Response`. */
  results?: readonly GraphQLResponse[];
  /** Set by the precheck, if an operation has passed it. */
  isAdmitted?: boolean;
  /** Gives Yoga's response the gateway's status and headers, before the user's plugins see it. */
  readonly finishResponse?: (response: Response) => MaybePromise<Response>;
}

/** What every hook of a user's plugin finds in its context. */
export interface PluginContext {
  /** Equal only for requests whose callers are the same, however they authenticated. A response cache keys by it. */
  readonly callerKey: string;
}

export const EXCHANGE = Symbol('exchange');
export const OPERATION = Symbol('operation');

export interface ServerContext extends PluginContext {
  readonly [EXCHANGE]: Exchange;
  [OPERATION]?: RequestState;
}

/** The only kind of `Request` that the gateway's Yoga handles. */
export interface ExchangeRequest extends Request {
  readonly [EXCHANGE]: Exchange;
}

export type BuiltInPlugin = Plugin<ServerContext, ServerContext>;

/** Roles can depend on a JWT's claims, so two tokens of one user may see different entries. */
function callerKeyOf({ key, claims }: Caller): string {
  return claims ? `${key} ${hash('sha256', JSON.stringify(claims), 'base64url')}` : key;
}

export function createServerContext(exchange: Exchange): ServerContext {
  return { [EXCHANGE]: exchange, callerKey: callerKeyOf(exchange.request.caller) };
}

/** Throws for an operation that a plugin has started by itself, because no stage has checked it. */
export function operationOf(context: unknown): RequestState {
  const operation = (context as Partial<ServerContext> | undefined)?.[OPERATION];
  if (operation) return operation;
  throw new Error(
    'A plugin ran an operation through getEnveloped, which skips the checks of onParams. Use gateway.execute.',
  );
}
