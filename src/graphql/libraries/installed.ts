/** Every value that we import from a package that itself imports graphql-js. Use them through index.ts. */
export { mapSchema, rewireTypes } from '@graphql-tools/utils';
export { useAPQ } from '@graphql-yoga/plugin-apq';
export { default as SchemaBuilder, PothosError } from '@pothos/core';
export { default as RelayPlugin } from '@pothos/plugin-relay';
export { createGraphQLError, createYoga, getSSEProcessor, processRegularResult } from 'graphql-yoga';

export const loadGraphqlWs = (): Promise<typeof import('graphql-ws')> => import('graphql-ws');
