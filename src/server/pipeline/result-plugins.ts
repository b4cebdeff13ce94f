/** The Yoga plugins that make a result fit to send. `yoga.ts` puts them in order. */
import { type ExecutionResult, OperationTypeNode } from 'graphql';
import { andThen } from '../../common/maybe-promise.js';
import { Json, printResponse } from '../../executor/json-writer.js';
import { libraries } from '../../graphql/libraries/index.js';
import { rootCause } from './errors.js';
import { withEventIds } from './event-ids.js';
import { EXCHANGE, type BuiltInPlugin, operationOf } from './exchange.js';
import {
  formatResponse,
  formatStream,
  isStream,
  type RawOutcome,
  type RawResult,
} from './format-response.js';
import { liftHttpExtensions } from './http-extensions.js';
import type { RequestState } from './request-state.js';
import { rejection, type StageServices } from './stages.js';
import type { GraphQLResponse } from './types.js';

const MALFORMED_URL = rejection('BAD_REQUEST', 'The variables or extensions in the URL are not JSON.');

/** As in Yoga, `onExecuteDone` sees the errors as they were thrown, and `onExecutionResult` sees them masked. */
export function useErrorMasking(services: StageServices): BuiltInPlugin {
  return {
    onExecutionResult(hook) {
      const outcome = hook.result as RawOutcome;
      const { query } = operationOf(hook.context);
      const masked = isStream(outcome)
        ? formatStream(outcome, query, services)
        : services.reloadHints.addTo(formatResponse(outcome, query, services));
      return andThen(masked, (result) => hook.setResult(result as ExecutionResult));
    },
  };
}

function print(response: GraphQLResponse): string {
  return printResponse(response).toString();
}

/** Masks what `useErrorMasking` cannot see: errors from before `onParams`, from it, and from later plugins. */
export function useFinalResult(services: StageServices): BuiltInPlugin {
  return {
    onResultProcess(hook) {
      const { result, serverContext } = hook;
      if (isStream(result)) {
        // Yoga sends a stream as server-sent events, unless the client also accepts a multipart response.
        if (!hook.request.headers.get('accept')?.includes('multipart/')) hook.setResult(withEventIds(result));
        return;
      }
      const exchange = serverContext[EXCHANGE];
      const isBatch = Array.isArray(result);
      exchange.results = ((isBatch ? result : [result]) as RawResult[]).map((raw, index) => {
        const operation = exchange.operations[index];
        if (!operation && rootCause(raw.errors?.[0]) instanceof SyntaxError) return MALFORMED_URL;
        const response = liftHttpExtensions(formatResponse(raw, operation?.query ?? '', services));
        // Yoga serializes a result with its `stringify`, if it has one.
        return response.data instanceof Json ? { ...response, stringify: print } : response;
      });
      hook.setResult((isBatch ? exchange.results : exchange.results[0]) as ExecutionResult);
    },
  };
}

function mayHaveWritten(request: Partial<RequestState>): boolean {
  return request.context !== undefined && request.operation?.operation === OperationTypeNode.MUTATION;
}

/**
 * Answers a mutation with JSON if the client accepts none of Yoga's types, as RFC 9110, section 12.5.1 allows. Yoga
 * finds that out only after execution, and its 406 would say that a write had failed when it was made.
 */
export function useMutationResult(): BuiltInPlugin {
  return {
    onResultProcess(hook) {
      if (!hook.resultProcessor && hook.serverContext[EXCHANGE].operations.some(mayHaveWritten))
        hook.setResultProcessor(libraries.processRegularResult, 'application/json');
    },
  };
}

export function useHttpStatus(): BuiltInPlugin {
  return {
    onResponse(hook) {
      const { response, serverContext } = hook;
      const finished = serverContext[EXCHANGE].finishResponse?.(response) ?? response;
      return andThen(finished, (settled) => hook.setResponse(settled));
    },
  };
}

/** Answers the request here, since Yoga's last `onRequest` hook answers 404 wherever the gateway is mounted under a prefix. */
export function useAnyPath(): BuiltInPlugin {
  return {
    async onRequest(hook) {
      hook.endResponse(await hook.requestHandler(hook.request, hook.serverContext));
    },
  };
}
