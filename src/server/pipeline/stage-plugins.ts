/** Calls the stages from Yoga's hooks. `yoga.ts` puts these plugins in order. */
import {
  type DocumentNode,
  type ExecutionArgs,
  type GraphQLSchema,
  OperationTypeNode,
  type Source,
  type ValidationRule,
} from 'graphql';
import type { GraphQLParams as YogaParams } from 'graphql-yoga';
import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import { isMap } from '../../config/layer.js';
import { wrapAddedResolvers } from './added-resolvers.js';
import {
  createServerContext,
  EXCHANGE,
  type ExchangeRequest,
  type BuiltInPlugin,
  OPERATION,
  operationOf,
  type ServerContext,
} from './exchange.js';
import { executeWithinLimits, type Executor, fastExecutor, startSubscription } from './execution.js';
import { type RawOutcome, Rejection } from './format-response.js';
import { withoutDefer } from './incremental.js';
import type { RequestState } from './request-state.js';
import {
  checkOperationType,
  checkVariables,
  createContext,
  isLogin,
  LOGIN_REQUIRED,
  rejection,
  requireLogin,
  resolveQueryText,
  selectOperation,
  type StageServices,
  traceOperation,
  validateDocument,
} from './stages.js';
import type { GraphQLParams, GraphQLResponse } from './types.js';

/** Throws, because the hooks of later plugins would still run after `setResult`, and could replace the result. */
function rejectWith(response: GraphQLResponse | undefined): void {
  if (response) throw new Rejection(response);
}

/**
 * Fills Yoga's server context from the request's exchange.
 * PERF: Yoga would copy a context that is passed to `handleRequest`, one property descriptor at a time.
 */
export function useServerContext(): BuiltInPlugin {
  return {
    onRequest({ request, serverContext }) {
      Object.assign(serverContext, createServerContext((request as ExchangeRequest)[EXCHANGE]));
    },
  };
}

export function useRequestState(): BuiltInPlugin {
  return {
    onParams({ params, setParams, context }) {
      const exchange = context[EXCHANGE];
      // PERF: not a spread. V8 makes a new hidden class each time a property is added to a spread copy.
      const request = Object.assign({}, exchange.request, { params, query: '' }) as RequestState;
      exchange.operations.push(request);
      context[OPERATION] = request;
      if (!isMap(params)) rejectWith(rejection('BAD_REQUEST', 'Each operation must be a JSON object.'));
      if (typeof (params.operationName ?? '') !== 'string')
        rejectWith(rejection('BAD_REQUEST', 'The operationName must be a string.'));
      // Yoga would look for an operation with the empty name.
      if (params.operationName === '') setParams({ ...params, operationName: undefined });
    },
  };
}

export function useQueryText(services: StageServices): BuiltInPlugin {
  return {
    onParams({ params, setParams, context }) {
      const request = operationOf(context);
      return andThen(resolveQueryText(request, services), (response) => {
        rejectWith(response);
        const { query } = request;
        if (query === '' || (query === params.query && !('documentId' in params))) return;
        // Yoga rejects any other parameter, such as the `documentId` that has named a trusted document.
        const { variables, operationName, extensions } = params;
        const known: YogaParams = { query, variables, operationName, extensions };
        setParams(services.trustedDocuments ? known : { ...params, query });
      });
    },
  };
}

export function useLoginOnly(services: StageServices): BuiltInPlugin {
  return { onParams: ({ context }) => rejectWith(requireLogin(operationOf(context), services)) };
}

function textOf(source: string | Source): string {
  return typeof source === 'string' ? source : source.body;
}

/** Takes the place of Yoga's cache of documents, which would keep those that hold passwords. */
export function useDocumentLimits({ documents }: StageServices): BuiltInPlugin {
  const parse = (source: string | Source): DocumentNode => documents.parse(textOf(source));
  const validate = (
    schema: GraphQLSchema,
    document: DocumentNode,
    rules?: readonly ValidationRule[],
  ): unknown => documents.validate(schema, document, rules);
  return {
    onParse({ params: { source }, setParseFn, context }) {
      // A plugin may have replaced the query since `useQueryText`.
      operationOf(context).query = textOf(source as string | Source);
      setParseFn(parse);
    },
    onValidate({ params, setValidationFn, context }) {
      const { query } = operationOf(context);
      try {
        // Here, so that the limits hold even if a later plugin replaces or skips validation.
        documents.measure(params.documentAST as DocumentNode);
      } catch (error) {
        documents.forget(query);
        throw error;
      }
      setValidationFn(validate);
      return ({ valid }) => {
        if (!valid) documents.forget(query);
      };
    },
  };
}

/** Runs as soon as the document is parsed, because Yoga would reject the same requests then, with other errors. */
export function useOperationChecks(services: StageServices): BuiltInPlugin {
  return {
    onSchemaChange({ schema }) {
      services.schema = schema as GraphQLSchema;
    },
    onParse: () => (parsed) => {
      if (!parsed.result || parsed.result instanceof Error) return;
      const request = operationOf(parsed.context);
      request.document = parsed.result as DocumentNode;
      request.params = parsed.context.params as GraphQLParams;
      const refusal = selectOperation(request) ?? checkOperationType(request, services);
      // An invalid document is reported as such, whatever else is wrong with it.
      if (refusal) rejectWith(validateDocument(request, services) ?? refusal);
      if (request.loginOnly && !isLogin(request, services)) rejectWith(LOGIN_REQUIRED);
    },
  };
}

export function useRequestContext(services: StageServices): BuiltInPlugin {
  return {
    onContextBuilding({ context, extendContext }) {
      const request = operationOf(context);
      traceOperation(request);
      checkVariables(request, services);
      return andThen(createContext(request, services), () =>
        extendContext(request.context.contextValue as Partial<ServerContext>),
      );
    },
  };
}

/** Takes the place of Yoga's `subscribe`, which would execute every event with the first event's permissions. */
export function useSubscriptions(services: StageServices): BuiltInPlugin {
  const subscribe = (args: ExecutionArgs): Promise<RawOutcome> =>
    startSubscription(operationOf(args.contextValue), services, args);
  return { onSubscribe: ({ setSubscribeFn }) => setSubscribeFn(subscribe) };
}

/** An extension's resolvers get a context of their own. This adds to it what the plugins have put in Yoga's. */
export function useExtensionContext(): BuiltInPlugin {
  function extend({ args: { contextValue } }: { args: { contextValue: object } }): void {
    const { context } = operationOf(contextValue);
    // In a batch, an operation's context inherits from the request's.
    const inherited = Object.getPrototypeOf(contextValue) as object | null;
    context.extraContext = Object.assign({}, inherited, contextValue, context.extraContext);
  }
  return { onExecute: extend, onSubscribe: extend };
}

export function useFastExecutor(services: StageServices): BuiltInPlugin {
  return {
    onExecute: ({ args, setExecuteFn }) =>
      setExecuteFn(fastExecutor(operationOf(args.contextValue), services)),
  };
}

export function useResolverWrappers(usesYogaExecutor: boolean): BuiltInPlugin {
  return { onSchemaChange: ({ schema }) => wrapAddedResolvers(schema as GraphQLSchema, usesYogaExecutor) };
}

/** Yoga's helpers return thenables that are no `Promise`. */
function toNativePromise<T>(value: T | PromiseLike<T>): MaybePromise<T> {
  return typeof (value as Partial<PromiseLike<T>>).then === 'function'
    ? Promise.resolve(value)
    : (value as T);
}

/** Wraps the executor that the plugins before it have chosen. */
export function useExecutionLimits(services: StageServices): BuiltInPlugin {
  return {
    onExecute({ args: { contextValue }, executeFn, setExecuteFn }) {
      const request = operationOf(contextValue);
      const execute: Executor = (args) => toNativePromise(executeFn(args) as RawOutcome);
      // A mutation's next field must not start before this one's result is complete, so it defers nothing.
      const isWhole = request.ignoresDefer || request.operation.operation === OperationTypeNode.MUTATION;
      setExecuteFn((args: ExecutionArgs) => {
        const given = isWhole ? { ...args, document: withoutDefer(args.document) } : args;
        return executeWithinLimits(request, services, given, execute);
      });
    },
  };
}
