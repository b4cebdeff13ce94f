/** Batches: several operations in one HTTP request. They run one after another, and share one request's limits. */
import type { GatewayRequestContext } from '../request-context.js';
import { responseError } from './errors.js';
import { EXCHANGE, type Exchange, type BuiltInPlugin, operationOf, type ServerContext } from './exchange.js';
import { Rejection } from './format-response.js';
import { limitExceeded, type Limits, maxTokens } from './limits.js';
import type { RequestState } from './request-state.js';
import { LOGIN_REQUIRED, rejection, type StageServices } from './stages.js';
import { abortAtTimeout } from './timeout.js';
import type { GraphQLResponse } from './types.js';

const NO_SUBSCRIPTIONS = responseError(
  'BAD_REQUEST',
  'A batch cannot hold a subscription. Send it by itself.',
);

function checkSize(size: number, { batch }: Limits): GraphQLResponse | undefined {
  if (batch === 0)
    return rejection(
      'BAD_REQUEST',
      'Batches are off. Send one operation in each request, or raise limits.batch.',
    );
  if (size === 0) return rejection('BAD_REQUEST', 'The batch is empty. Send at least one operation.');
  if (size <= batch) return undefined;
  const message = `The batch has ${size} operations, and the limit is ${batch}. Send fewer, or raise limits.batch.`;
  const extensions = { code: 'LIMIT_EXCEEDED', http: { status: 413 } };
  return { errors: [{ message, extensions }] };
}

/** `limits.batch`. It follows the user's plugins, which may parse batches of their own. */
export function useBatchSize({ limits }: StageServices): BuiltInPlugin {
  return {
    onRequestParse: ({ serverContext }) => ({
      onRequestParseDone({ requestParserResult: parsed }) {
        if (!Array.isArray(parsed)) return;
        const refusal = checkSize(parsed.length, limits);
        if (refusal) throw new Rejection(refusal);
        const exchange = serverContext[EXCHANGE];
        const { request } = exchange;
        const unsupportedOperations = { ...request.unsupportedOperations, subscription: NO_SUBSCRIPTIONS };
        exchange.request = { ...request, unsupportedOperations, ignoresDefer: true };
        exchange.batchSize = parsed.length;
      },
    }),
  };
}

/** `limits.requestsPerMinute`. Authentication has counted the request, which stands for its first operation. */
export function useBatchRateLimit({ runtime }: StageServices): BuiltInPlugin {
  return {
    onParams({ context }) {
      const { operations, request } = context[EXCHANGE];
      if (operations.length === 1 || !request.credentials) return undefined;
      return runtime.authenticator.countRequest(request.caller, request.credentials);
    },
  };
}

/** The operations before the running one that got as far as execution. */
function executedBefore({ operations }: Exchange): RequestState[] {
  return operations.slice(0, -1).filter((operation) => 'context' in operation);
}

function checkSharedCost(operations: readonly RequestState[], { documents, limits }: StageServices): void {
  const costs = operations.map(({ document }) => documents.measure(document));
  if (costs.reduce((sum, { aliases }) => sum + aliases, 0) > limits.aliases) {
    throw limitExceeded(
      `The batch has more than ${limits.aliases} aliases. Send this operation by itself, or raise limits.aliases.`,
    );
  }
  if (costs.reduce((sum, { size }) => sum + size, 0) > maxTokens(limits)) {
    throw limitExceeded(
      `With its fragments expanded, the batch has more than ${maxTokens(limits)} fields and values. Send this operation by itself, or raise limits.body.`,
    );
  }
}

/** With `actAs: user`, an operation must not bind with a password that an earlier one has replaced. */
function keepNewPassword(exchange: Exchange, context: GatewayRequestContext | undefined): void {
  const { request } = exchange;
  if (context?.caller.key === request.caller.key) exchange.request = { ...request, caller: context.caller };
}

/** Yoga would start a batch's operations together. This runs them in order, under one timeout. */
export function useBatchOrder({ limits }: StageServices): BuiltInPlugin {
  const queues = new WeakMap<Exchange, { last: Promise<unknown>; waiting: number; timer: NodeJS.Timeout }>();

  function enqueue(exchange: Exchange, run: () => unknown): Promise<void> {
    const queue = queues.get(exchange) ?? {
      last: Promise.resolve(),
      waiting: exchange.batchSize ?? 0,
      timer: abortAtTimeout(exchange.request.controller, limits),
    };
    queues.set(exchange, queue);
    const finished = queue.last.then(async () => {
      try {
        await run();
      } finally {
        keepNewPassword(exchange, exchange.operations.at(-1)?.context);
        if (--queue.waiting === 0) clearTimeout(queue.timer);
      }
    });
    queue.last = finished.catch(() => undefined);
    return finished;
  }

  return {
    instrumentation: {
      operation({ context }, run) {
        const exchange = (context as ServerContext)[EXCHANGE];
        return exchange.batchSize === undefined ? run() : enqueue(exchange, run);
      },
    },
  };
}

/** An operation starts with what the earlier ones have left of each limit, and not at all if one is used up. */
export function useBatchLimits(services: StageServices): BuiltInPlugin {
  return {
    onParams({ context }) {
      const exchange = context[EXCHANGE];
      if (exchange.batchSize === undefined) return;
      exchange.request.controller.signal.throwIfAborted();
      const previous = executedBefore(exchange).at(-1);
      if (!previous) return;
      if (previous.loginOnly) throw new Rejection(LOGIN_REQUIRED);
      if (previous.context.entryBudget < 0) throw previous.context.tooLargeError();
    },
    onValidate({ context }) {
      const exchange = context[EXCHANGE];
      if (exchange.batchSize !== undefined)
        checkSharedCost([...executedBefore(exchange), operationOf(context)], services);
    },
    onContextBuilding({ context }) {
      const exchange = context[EXCHANGE];
      const previous = exchange.batchSize === undefined ? undefined : executedBefore(exchange).at(-1);
      if (!previous) return;
      const request = operationOf(context);
      request.context.entryBudget = previous.context.entryBudget;
      request.responseBytes = previous.responseBytes;
    },
  };
}
