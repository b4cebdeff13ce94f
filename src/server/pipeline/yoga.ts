/**
 * The standard path: GraphQL Yoga with the gateway's schema, in whose pipeline the stages are plugins. Read
 * `listPlugins` from top to bottom. See docs/internals/pipeline.md.
 */
import type { GraphQLSchema } from 'graphql';
import type { Plugin, YogaServerInstance } from 'graphql-yoga';
import { explainOtherCopy, requireOwnTypes } from '../../graphql/libraries/graphql-copies.js';
import { libraries } from '../../graphql/libraries/index.js';
import { useBatchLimits, useBatchOrder, useBatchRateLimit, useBatchSize } from './batches.js';
import { EXCHANGE, type BuiltInPlugin, type PluginContext, type ServerContext } from './exchange.js';
import {
  useAnyPath,
  useErrorMasking,
  useFinalResult,
  useHttpStatus,
  useMutationResult,
} from './result-plugins.js';
import {
  useDocumentLimits,
  useExecutionLimits,
  useExtensionContext,
  useFastExecutor,
  useLoginOnly,
  useOperationChecks,
  useQueryText,
  useRequestContext,
  useRequestState,
  useResolverWrappers,
  useServerContext,
  useSubscriptions,
} from './stage-plugins.js';
import type { StageServices } from './stages.js';

/** A Yoga or Envelop plugin. As in Yoga's own options, `object` admits one that is typed for another context. */
export type UserPlugin = Plugin<PluginContext, PluginContext> | object;

export type Yoga = YogaServerInstance<ServerContext, object>;

/** Rejects a schema that a user's plugin has built with another copy of graphql-js. */
function useOneGraphql(): BuiltInPlugin {
  return { onSchemaChange: ({ schema }) => requireOwnTypes(schema as GraphQLSchema, 'a plugin') };
}

/** Within each hook, plugins run in this order. The caller is authenticated before any of them. */
function listPlugins(services: StageServices, userPlugins: readonly UserPlugin[]): UserPlugin[] {
  const hasUserPlugins = userPlugins.length > 0;
  return [
    useServerContext(),

    // What the caller may run. These reject an operation before a user's plugin can answer it.
    useBatchOrder(services),
    useRequestState(),
    useBatchRateLimit(services),
    useQueryText(services), // trusted documents, or automatic persisted queries
    useLoginOnly(services),

    // What a user's plugin builds on, or replaces.
    useDocumentLimits(services), // tokens, depth and aliases
    useRequestContext(services), // permissions, and the directory as the caller sees it
    useBatchLimits(services),
    useSubscriptions(services),
    useErrorMasking(services), // codes, masking and password redaction
    useHttpStatus(),

    ...(hasUserPlugins
      ? [useOneGraphql(), ...userPlugins, useExtensionContext()]
      : [useFastExecutor(services)]),

    // What must hold for the request, document, executor and result that those plugins have left.
    useBatchSize(services),
    useOperationChecks(services),
    useResolverWrappers(hasUserPlugins),
    useExecutionLimits(services), // timeout, entry budget, response size, warnings and explain
    useFinalResult(services),
    useMutationResult(),
    useAnyPath(),
  ];
}

/** Stops where the user's plugins would begin, and answers with empty data. */
function listPrecheckPlugins(services: StageServices): BuiltInPlugin[] {
  const admit: BuiltInPlugin = {
    onParams({ setParamsHandler, context }) {
      setParamsHandler(() => {
        context[EXCHANGE].isAdmitted = true;
        return { data: {} };
      });
    },
  };
  return [
    useServerContext(),
    useRequestState(),
    useQueryText(services),
    useLoginOnly(services),
    admit,
    useHttpStatus(),
    useBatchSize(services),
    useFinalResult(services),
    useAnyPath(),
  ];
}

function create({ runtime, limits }: StageServices, plugins: UserPlugin[]): Yoga {
  return libraries.createYoga<ServerContext>({
    schema: runtime.schema,
    plugins,
    batching: { limit: limits.batch },
    // The plugins above do these.
    maskedErrors: false,
    parserAndValidationCache: false,
    // The router does these. Yoga's health check cannot be turned off, so it gets a path that no URL ends with.
    cors: false,
    graphiql: false,
    landingPage: false,
    healthCheckEndpoint: '\n',
    logging: false,
    multipart: false,
  });
}

export function createStandardYoga(services: StageServices, userPlugins: readonly UserPlugin[]): Yoga {
  try {
    return create(services, listPlugins(services, userPlugins));
  } catch (error) {
    throw explainOtherCopy(error, 'a plugin');
  }
}

/**
 * A Yoga that reads a request and checks who may run it, but runs no user plugin and no operation. A plugin can answer
 * in `onRequest`, before the operation is known, so a request that could be refused goes here first.
 */
export function createPrecheckYoga(services: StageServices): Yoga {
  return create(services, listPrecheckPlugins(services));
}
